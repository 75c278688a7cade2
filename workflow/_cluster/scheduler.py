"""A Dask scheduler in the driver's process, with known settings, quiet logs and enough files."""

import copy
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, SpecCluster

from workflow._cluster.keys import new_keys

#: Dask opens an HTTP port even with no dashboard. It stays on loopback, and serves nothing.
NO_WEB: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
#: Where a run's settings differ from Dask's defaults.
_CHANGES = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's monitoring of itself takes time from the solves, and nobody reads it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
#: The scheduler and the local workers listen on any free port, behind TLS.
TLS = {"port": 0, "protocol": "tls://"}
#: Libraries that log a traceback for each broken connection, which the run reports in one line.
NOISY = ("distributed", "tornado", "asyncio")
#: Open files that the driver needs for Dask and the store, and for each worker's pipe and sockets.
FILES, FILES_PER_WORKER = 40, 6
#: The soft limit is raised to this many times the need, where the hard limit allows.
HEADROOM = 8


def dask_settings() -> dict[str, Any]:
    """Dask's defaults with our changes. None of the user's settings is among them."""
    settings = copy.deepcopy(dask.config.merge(*dask.config.defaults))
    dask.config.set(_CHANGES, config=settings)
    return settings


class _SharedSettings:
    """``dask_settings`` hold while any run is inside. Runs in threads may leave in any order."""

    def __init__(self) -> None:
        self._lock, self._runs, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                ours = {key: dask_settings()[key] for key in ("distributed", "temporary-directory")}
                self._undo.enter_context(dask.config.set(ours))
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._undo.close()


_SETTINGS = _SharedSettings()


@contextmanager
def own_scheduler(workers: int, **options: Any) -> Iterator[Client]:
    """A client of a new scheduler for so many workers. Its ``security`` holds the new TLS keys."""
    _allow_files(workers)
    with _SETTINGS:
        security = new_keys()
        scheduler = {"cls": Scheduler, "options": options | TLS | NO_WEB | {"security": security}}
        head = SpecCluster(scheduler=scheduler, security=security)
        with closing(head), closing(Client(head, set_as_default=False)) as client:
            yield client


@contextmanager
def quiet_logs() -> Iterator[None]:
    """In here, the NOISY libraries log nothing."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] in NOISY:
                logger = logging.getLogger(name)
                logger.addFilter(drop)
                stack.callback(logger.removeFilter, drop)
        yield


def _allow_files(workers: int) -> None:
    """Raise the soft limit on open files, or refuse now: Dask hangs if it runs out of them."""
    if sys.platform == "win32":
        return
    import resource

    needed = psutil.Process().num_fds() + FILES + FILES_PER_WORKER * workers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = sys.maxsize if hard == resource.RLIM_INFINITY else hard
    if most < needed:
        raise OSError(
            f"it needs {needed} open files, and the limit is {hard}; "
            "raise `ulimit -Hn`, or use fewer workers"
        )
    if soft != resource.RLIM_INFINITY and soft < (wanted := min(HEADROOM * needed, most)):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
