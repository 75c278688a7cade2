"""One run at a time on a study.

The kernel's file lock answers at once, and is released when its process ends. But on some file
systems such a lock holds on one host only, and some have none. So the holder also rewrites a
heartbeat file, ``.pulse``, every second. A run that finds one, and cannot tell from the lock that
its writer has ended, waits to see whether it changes. That needs no agreement between clocks.
"""

import dataclasses
import json
import os
import socket
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import filelock
import psutil

from catalog.store._errors import StudyError

LOCK, PULSE = ".lock", ".pulse"
#: Seconds between heartbeats, and without one before a run is taken to have ended.
BEAT, SILENCE = 1.0, 12.0
#: A mere look at a study waits this share of SILENCE for a pulse that is old by this host's clock.
SHORT_WATCH = 1 / 3


@dataclass(frozen=True)
class Pulse:
    """What the heartbeat file holds: which process runs the study, and when it last wrote."""

    host: str
    pid: int
    #: When the process began, which tells it from a later one with its pid.
    born: float
    time: float
    seconds_left: float | None = None

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"

    @property
    def owner(self) -> tuple[str, int, float]:
        return self.host, self.pid, self.born


def live_run(folder: Path) -> Pulse | None:
    """The run that holds the study, if any. This takes no lock.

    The pulse of a run on another host is watched until it changes, which takes about a second. If
    that run was killed, the answer takes several seconds.
    """
    if (pulse := _read(folder)) is None:
        return None
    if (alive := _is_alive_here(pulse)) is not None:
        return pulse if alive else None
    seems_old = abs(time.time() - pulse.time) > 5 * SILENCE
    return _next_pulse(folder, pulse, SILENCE * (SHORT_WATCH if seems_old else 1))


def _is_alive_here(pulse: Pulse) -> bool | None:
    """Whether its writer lives, or None if this host's list of processes cannot tell."""
    if pulse.host != socket.gethostname():
        return None
    try:
        process = psutil.Process(pulse.pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # A different start means another process with that pid, or that the clock has been set.
        return True if abs(process.create_time() - pulse.born) < 2 else None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def _next_pulse(folder: Path, first: Pulse, seconds: float) -> Pulse | None:
    """The pulse that follows ``first``, if one comes in so many seconds."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(BEAT / 4)
        if (pulse := _read(folder)) not in (first, None):
            return pulse
    return None


class RunLock:
    """Holds the study within a ``with`` block. ``seconds_left`` is written with each heartbeat."""

    def __init__(self, folder: Path) -> None:
        self.seconds_left: float | None = None
        self._folder = folder
        self._mine = Pulse(socket.gethostname(), os.getpid(), psutil.Process().create_time(), 0)
        self._done = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            locked = self._take_file_lock(stack)
            self._wait_for_silence(locked)
            try:
                self._write_pulse()
            except PermissionError:  # The pulse is that of a colleague's dead run.
                (self._folder / PULSE).unlink(missing_ok=True)
                self._write_pulse()
            if not locked:  # Of two runs that start together, the later to write keeps the study.
                time.sleep(BEAT / 2)
                if other := self._other_holder():
                    raise self._refusal(other)
            stack.callback(self._remove_pulse)
            thread = threading.Thread(target=self._keep_writing_pulse, daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._done.set)
            self._release = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._release.close()

    def check(self) -> None:
        """Raise if this run was silent for so long that another took its place."""
        if other := self._other_holder():
            raise StudyError(f"{other} has taken over {self._folder}, so this run stops")

    def _other_holder(self) -> Pulse | None:
        """The pulse in the folder, if another process wrote it."""
        pulse = _read(self._folder)
        return pulse if pulse and pulse.owner != self._mine.owner else None

    def _take_file_lock(self, stack: ExitStack) -> bool:
        """False if the file system has no locks, or the lock file is a colleague's."""
        lock = filelock.FileLock(self._folder / LOCK, timeout=0, fallback_to_soft=False)
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise self._refusal(_read(self._folder)) from None
        except OSError:
            return False
        return True

    def _wait_for_silence(self, locked: bool) -> None:
        """Return once any earlier run is known to have ended, and raise if it has not."""
        first = _read(self._folder)
        if not first or (locked and first.host == self._mine.host and not _is_alive_here(first)):
            return
        if holder := _next_pulse(self._folder, first, SILENCE):
            raise self._refusal(holder)

    def _refusal(self, holder: Pulse | None) -> StudyError:
        return StudyError(
            f"{self._folder} is in use: {holder or 'another process'} is already running this "
            "study. Wait for it, or stop it"
        )

    def _write_pulse(self) -> None:
        """It is written in place at one length, which works on a full disk and over NFS."""
        pulse = dataclasses.replace(self._mine, time=time.time(), seconds_left=self.seconds_left)
        (self._folder / PULSE).touch()
        with (self._folder / PULSE).open("r+b") as stream:
            stream.write(json.dumps(dataclasses.asdict(pulse)).encode().ljust(512))

    def _keep_writing_pulse(self) -> None:
        while not self._done.wait(BEAT) and not self._other_holder():
            with suppress(OSError):
                self._write_pulse()

    def _remove_pulse(self) -> None:
        if not self._other_holder():
            (self._folder / PULSE).unlink(missing_ok=True)


def _read(folder: Path) -> Pulse | None:
    with suppress(OSError, ValueError, TypeError):
        return Pulse(**json.loads((folder / PULSE).read_bytes()))
    return None
