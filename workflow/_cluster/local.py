"""A cluster on this machine: single-threaded processes, on loopback, behind TLS."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from distributed import Client

from workflow._cluster.errors import ClusterError, explained
from workflow._cluster.pool import Pool
from workflow._cluster.processes import POLL_SECONDS, Processes
from workflow._cluster.scheduler import NO_WEB, TLS, own_scheduler, quiet_logs
from workflow._console import interrupts

#: A run gives up after this many seconds with no worker: they hang, or are killed as they start.
NO_WORKER_TIMEOUT = 600.0
#: Seconds for which the first cells wait for every worker, so that the longest are spread evenly.
START_SECONDS = 10.0
#: The keys that a worker is sent. They are plain text, which it can read before it imports Dask.
_WORKER_KEYS = ("require_encryption", "tls_ca_file", "tls_worker_cert", "tls_worker_key")


class _LocalPool(Pool):
    def __init__(self, client: Client, processes: Processes) -> None:
        super().__init__(client)
        self._processes = processes
        self._known: set[str] = set()

    def wait_for_workers(self, stop: interrupts.Stop) -> None:
        deadline = time.monotonic() + START_SECONDS
        while len(self.workers) < self._processes.count and time.monotonic() < deadline:
            if self._processes.ended or stop.asked:
                return
            time.sleep(POLL_SECONDS / 4)
            self._count_workers()

    def _supervise(self, done: int, left: int) -> None:
        # A worker that the scheduler has dropped may be frozen, and would never be replaced.
        self._processes.kill(self._known - self.workers.keys())
        self._known = set(self.workers)
        if not self.workers and self._processes.cannot_start:
            raise ClusterError(f"the local workers cannot start: {self._processes.cause}")
        super()._supervise(done, left)

    def _report_no_workers(self, seconds: float) -> None:
        if seconds > NO_WORKER_TIMEOUT:
            raise ClusterError(f"no local worker has come through its start in {seconds:.0f} s")
        super()._report_no_workers(seconds)


@contextmanager
def local(workers: int) -> Iterator[Pool]:
    with quiet_logs(), ExitStack() as stack:
        with explained("the local cluster cannot start"):
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            place = {"host": "127.0.0.1", "local_directory": scratch}
            client = stack.enter_context(own_scheduler(workers, **place))
            options = place | TLS | NO_WEB
            options |= {
                "scheduler_ip": client.cluster.scheduler_address,
                "security": {name: getattr(client.security, name) for name in _WORKER_KEYS},
                "nthreads": 1,
                "memory_limit": 0,
            }
            processes = Processes(workers, Path(scratch), options)
            stack.enter_context(closing(processes))
            pool = _LocalPool(client, processes)
            with interrupts.deferred() as stop:
                pool.wait_for_workers(stop)
        yield pool
