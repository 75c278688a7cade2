"""Keep a number of worker processes alive on this machine.

They are plain subprocesses. Dask's own supervisors use ``multiprocessing``, which runs the user's
script again and refuses a daemonic parent, and they give up on a worker that dies while it starts.
"""

import itertools
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from workflow._cluster import worker
from workflow._cluster.scheduler import dask_settings
from workflow._cluster.scripts import ENVIRONMENT

#: Seconds between checks for a dead worker, and so the least time between two starts of one.
POLL_SECONDS = 0.2
#: The exit statuses of a worker that was killed from outside. That is no failure to start.
KILLED = {-s for s in signal.Signals if re.fullmatch("SIG(KILL|TERM|INT|HUP|QUIT|USR.)", s.name)}
#: With no worker left, the run gives up once each has failed to start this many times in a row.
FAILED_STARTS = 3


class Processes:
    """``options`` are the arguments of Dask's ``Worker``. The logs are kept in ``scratch``."""

    def __init__(self, count: int, scratch: Path, options: dict[str, Any]) -> None:
        self.count, self._scratch, self._options = count, scratch, options
        self._names = map("local-{}".format, itertools.count())
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        #: How many workers have ended so far.
        self.ended = 0
        #: How many in a row could not start, and why the last of them could not.
        self._failed_starts, self.cause = 0, ""
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_alive, name="kpz-workers", daemon=True)
        self._thread.start()

    @property
    def cannot_start(self) -> bool:
        return self._failed_starts >= FAILED_STARTS * self.count

    def kill(self, names: Iterable[str]) -> None:
        for name in names:
            if process := self._running.get(name):
                process.kill()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self.kill(self._running)
        for process in self._running.values():
            process.communicate()

    def _keep_alive(self) -> None:
        while not self._closed.is_set():
            try:
                for name, process in list(self._running.items()):
                    if process.poll() is not None:
                        self._handle_ended(name)
                while len(self._running) < self.count:
                    self._start(next(self._names))
            except OSError as error:
                self._could_not_start(str(error))
            self._closed.wait(POLL_SECONDS)

    def _start(self, name: str) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("DASK_")}
        with (self._scratch / name).open("wb") as log:
            process = self._running[name] = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stderr=log,
                # Dask needs every worker to hash strings alike.
                env={"PYTHONHASHSEED": "1"} | environment | ENVIRONMENT,
            )
        assert process.stdin
        arguments = dask_settings(), self._options | {"name": name}
        with suppress(BrokenPipeError):  # It is dead already, as the next check will find.
            pickle.dump((sys.path, arguments), process.stdin)

    def _handle_ended(self, name: str) -> None:
        process, log = self._running.pop(name), self._scratch / name
        process.communicate()
        self.ended += 1
        output = log.read_text(errors="replace").strip()
        log.unlink()
        if worker.READY in output:
            self._failed_starts = 0
        elif process.returncode not in KILLED:
            last = output.rpartition("\n")[2]
            self._could_not_start(last or f"a worker ended with status {process.returncode}")

    def _could_not_start(self, cause: str) -> None:
        self.cause = cause
        self._failed_starts += 1
