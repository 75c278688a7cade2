"""Keep a number of worker processes alive on this machine.

They are plain subprocesses. Dask's nannies rest on ``multiprocessing``, which runs the user's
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
from workflow._cluster.scripts import ENVIRONMENT

#: Seconds between looks for a dead worker, and so the least time between two starts of one.
PATROL = 0.2
#: Signals that come from outside, and so say nothing against the worker that they end.
KILLS = {-s for s in signal.Signals if re.fullmatch("SIG(KILL|TERM|INT|HUP|QUIT|USR.)", s.name)}


class Processes:
    """``settings`` is the whole of a worker's Dask configuration, and ``options`` its arguments."""

    def __init__(
        self, count: int, scratch: Path, settings: dict[str, Any], options: dict[str, Any]
    ) -> None:
        self._count, self._scratch = count, scratch
        self._settings, self._options = settings, options
        self._names = map("local-{}".format, itertools.count())
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        #: How many workers have ended so far.
        self.ended = 0
        #: How many in a row could not start, and why the last of them could not.
        self.false_starts, self.cause = 0, ""
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._patrol, name="kpz-workers", daemon=True)
        self._thread.start()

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

    def _patrol(self) -> None:
        while not self._closed.is_set():
            try:
                for name, process in list(self._running.items()):
                    if process.poll() is not None:
                        self._examine(name)
                while len(self._running) < self._count:
                    self._start(next(self._names))
            except OSError as error:
                self._could_not_start(str(error))
            self._closed.wait(PATROL)

    def _start(self, name: str) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("DASK_")}
        with (self._scratch / name).open("wb") as log:
            process = self._running[name] = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stderr=log,
                # Dask counts on every worker's hashing alike.
                env={"PYTHONHASHSEED": "1"} | environment | ENVIRONMENT,
            )
        assert process.stdin
        orders = self._settings, self._options | {"name": name}
        with suppress(BrokenPipeError):  # It is dead already, as the next patrol will find.
            pickle.dump((sys.path, orders), process.stdin)

    def _examine(self, name: str) -> None:
        process, log = self._running.pop(name), self._scratch / name
        process.communicate()
        self.ended += 1
        words = log.read_text(errors="replace").strip()
        log.unlink()
        if worker.READY in words:
            self.false_starts = 0
        elif process.returncode not in KILLS:
            last = words.rpartition("\n")[2]
            self._could_not_start(last or f"a worker ended with status {process.returncode}")

    def _could_not_start(self, cause: str) -> None:
        self.cause = cause
        self.false_starts += 1
