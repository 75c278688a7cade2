"""A cluster on this machine: single-threaded processes, on loopback, behind TLS."""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any
from unittest import mock

import dask
from distributed import Client, LocalCluster, Security

from workflow._cluster.errors import ClusterError
from workflow._cluster.pool import Pool
from workflow._cluster.scripts import ENVIRONMENT

#: Dask opens an HTTP port even with no dashboard. It stays on loopback, and serves nothing.
NO_WEB: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's watches on itself take time from the solves, and nobody reads them.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
#: A dead worker is restarted within seconds. After this long with none, the run gives up.
DESERTED = 100.0


class _LocalPool(Pool):
    def _deserted(self, seconds: float) -> None:
        if seconds > DESERTED:
            raise ClusterError("the local workers have died, and do not start again")
        super()._deserted(seconds)


@contextmanager
def local(workers: int) -> Iterator[Pool]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        stack.enter_context(mock.patch.dict(os.environ, ENVIRONMENT))
        # With this name, a worker does not run the user's script again, guarded or not.
        main = sys.modules["__main__"]
        stack.enter_context(mock.patch.object(main, "__spec__", ModuleSpec("__main__", None)))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        with _shielded():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                scheduler_port=0,
                protocol="tls://",
                security=Security.temporary(),
                dashboard_address=None,
                worker_dashboard_address=NO_WEB["dashboard_address"],
                scheduler_kwargs=NO_WEB,
                memory_limit=0,
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(closing(cluster))
        yield _LocalPool(stack.enter_context(closing(Client(cluster, set_as_default=False))))


@contextmanager
def _shielded() -> Iterator[None]:
    """Threads and processes that start in here are deaf to Ctrl-C, so the driver alone hears it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it unblocks the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
