"""A cluster on this machine: single-threaded processes, on loopback, behind TLS."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, Security, SpecCluster

from workflow._cluster.errors import ClusterError, explained
from workflow._cluster.keys import new_keys
from workflow._cluster.pool import Pool
from workflow._cluster.processes import PATROL, Processes
from workflow._cluster.surroundings import SharedSettings, allow_files, quiet_logs
from workflow._console import interrupts

#: Dask opens an HTTP port even with no dashboard. It stays on loopback, and serves nothing.
NO_WEB: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_CHANGES = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's watches on itself take time from the solves, and nobody reads them.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
LOOPBACK = {"host": "127.0.0.1", "port": 0, "protocol": "tls://", **NO_WEB}
#: With no worker left, the run gives up once each has failed to start this many times in a row.
FALSE_STARTS = 3
#: It also gives up after this many seconds with none: they hang, or are all killed as they start.
DESERTED = 600.0
#: Seconds for which the first cells wait for every worker, so that the dearest are spread evenly.
GATHERING = 10.0
CANNOT_START = "the local cluster cannot start"

SETTINGS = SharedSettings(_CHANGES)


class _LocalPool(Pool):
    def __init__(self, client: Client, count: int, processes: Processes) -> None:
        super().__init__(client)
        self._count, self._processes = count, processes
        self._known: set[str] = set()

    def gather(self, stop: interrupts.Stop) -> None:
        deadline = time.monotonic() + GATHERING
        while len(self.workers) < self._count and time.monotonic() < deadline:
            if self._processes.ended or stop.asked:
                return
            time.sleep(PATROL / 4)
            self._take_census()

    def _supervise(self, done: int, left: int) -> None:
        # One that the scheduler has dropped may be frozen, and would hold its place for ever.
        self._processes.kill(self._known - self.workers.keys())
        self._known = set(self.workers)
        if not self.workers and self._processes.false_starts >= FALSE_STARTS * self._count:
            raise ClusterError(f"the local workers cannot start: {self._processes.cause}")
        super()._supervise(done, left)

    def _deserted(self, seconds: float) -> None:
        if seconds > DESERTED:
            raise ClusterError(f"no local worker has come through its start in {seconds:.0f} s")
        super()._deserted(seconds)


@contextmanager
def local(workers: int) -> Iterator[Pool]:
    with quiet_logs(), ExitStack() as stack:
        with explained(CANNOT_START):
            allow_files(workers)
            settings = stack.enter_context(SETTINGS)
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            security = new_keys()
            options = {"security": security, "local_directory": scratch, **LOOPBACK}
            head = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
            stack.enter_context(closing(head))
            client = stack.enter_context(closing(Client(head, set_as_default=False)))
            options = options | {
                "scheduler_ip": head.scheduler_address,
                "security": _worker_keys(security),
                "nthreads": 1,
                "memory_limit": 0,
            }
            processes = Processes(workers, Path(scratch), settings, options)
            stack.enter_context(closing(processes))
            pool = _LocalPool(client, workers, processes)
            with interrupts.deferred() as stop:
                pool.gather(stop)
        yield pool


def _worker_keys(security: Security) -> dict[str, Any]:
    """As plain text, which a worker can read before it imports Dask."""
    names = ("require_encryption", "tls_ca_file", "tls_worker_cert", "tls_worker_key")
    return {name: getattr(security, name) for name in names}
