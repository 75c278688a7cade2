"""What a cluster needs of the driver's process: known settings, quiet logs and enough files."""

import copy
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import psutil

#: Libraries that log a traceback for each broken connection, which the run reports in one line.
NOISY = ("distributed", "tornado", "asyncio")
#: Open files that the driver needs for Dask and the store, and for each worker's pipe and sockets.
FILES, FILES_PER_WORKER = 40, 6
#: The soft limit is raised to this many times the need, where the hard limit allows.
HEADROOM = 8


class SharedSettings:
    """Dask's settings while any run is inside. Runs in threads may leave in any order."""

    def __init__(self, changes: dict[str, Any]) -> None:
        self._changes = changes
        self._lock, self._runs, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> dict[str, Any]:
        """Put Dask's defaults, with the changes, in place of the user's settings of a cluster."""
        settings = copy.deepcopy(dask.config.merge(*dask.config.defaults))
        dask.config.set(self._changes, config=settings)
        with self._lock:
            if not self._runs:
                ours = {key: settings[key] for key in ("distributed", "temporary-directory")}
                self._undo.enter_context(dask.config.set(copy.deepcopy(ours)))
            self._runs += 1
        return settings

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._undo.close()


@contextmanager
def quiet_logs() -> Iterator[None]:
    def drop(_: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] in NOISY:
                logger = logging.getLogger(name)
                logger.addFilter(drop)
                stack.callback(logger.removeFilter, drop)
        yield


def allow_files(workers: int) -> None:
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
