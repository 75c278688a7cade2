"""Every signal that would end the process becomes one KeyboardInterrupt, at a clean moment.

The *host* is the program that calls us, and may have handlers of its own. Signals come in bursts:
a dropped ssh sends two, and a batch system several. Only the first counts, so that the rest cannot
abort the clean-up. The exception is a user who presses Ctrl-C again.
"""

import atexit
import math
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

_NAMES = "HUP INT QUIT ABRT TERM USR1 USR2 ALRM VTALRM PROF XCPU POLL PWR STKFLT BREAK"
#: Those that end a process by default, but for the processor's faults, from which none returns.
FATAL: tuple[int, ...] = (
    *(getattr(signal, f"SIG{name}") for name in _NAMES.split() if hasattr(signal, f"SIG{name}")),
    *range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1),
)
#: Seconds within which a second SIGINT is the first one again, passed on by a wrapper.
REPEAT_SECONDS = 0.5


class Stop:
    """The handler. ``asked`` says whether a signal has come. See ``deferred`` for the delay."""

    def __init__(self) -> None:
        self.asked = self.is_deferred = False
        #: When Ctrl-C was last pressed.
        self._ctrl_c = math.inf

    def __call__(self, number: int, _: object) -> None:
        first, self.asked, again = not self.asked, True, False
        if number == signal.SIGINT:
            again = time.monotonic() > self._ctrl_c + REPEAT_SECONDS
            if again or self._ctrl_c == math.inf:
                self._ctrl_c = time.monotonic()
        if again or (first and not self.is_deferred):
            raise KeyboardInterrupt


@contextmanager
def caught(exiting: bool = False) -> Iterator[Stop]:
    """In here a signal raises KeyboardInterrupt, unless it is ignored or has the host's handler.

    With ``exiting``, the process ends after a stop, and the rest of the burst must not kill it.
    """
    handlers = _handlers()
    stop = next((h for h in handlers.values() if isinstance(h, Stop)), None) or Stop()
    taken = _handled_in_c()
    free = [
        number
        for number, handler in handlers.items()
        if handler is signal.default_int_handler
        or (handler is signal.SIG_DFL and number not in taken)
    ]
    with ExitStack() as restore:
        try:
            _install(stop, free, restore)
            yield stop
        except Exception:
            # The same signal may have killed the workers; what follows from that is not the cause.
            if not stop.asked:
                raise
        finally:
            if exiting and stop.asked:
                restore.pop_all()
                for number in free:  # Python's last steps would put back the default.
                    atexit.register(signal.signal, number, signal.SIG_IGN)
    if stop.asked:
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[Stop]:
    """As ``caught``, but a signal raises only at the end. A repeated Ctrl-C raises at once."""
    with caught() as stop:
        before, stop.is_deferred = stop.is_deferred, True
        try:
            yield stop
        finally:
            stop.is_deferred = before


@contextmanager
def shielded() -> Iterator[None]:
    """For what must not be left half done. Every handler, even the host's, waits for the end."""
    handlers = {number: handler for number, handler in _handlers().items() if callable(handler)}
    arrived: list[int] = []
    try:
        with ExitStack() as restore:
            _install(lambda number, _: arrived.append(number), list(handlers), restore)
            yield
    finally:
        for number in arrived:
            handlers[number](number, None)


def _handlers() -> dict[int, Any]:
    """Each fatal signal's handler. It is empty off the main thread, which alone gets signals."""
    in_main = threading.current_thread() is threading.main_thread()
    return {number: signal.getsignal(number) for number in FATAL if in_main}


def _install(handler: Callable[[int, Any], None], numbers: list[int], restore: ExitStack) -> None:
    def put_back(number: int, before: Any) -> None:
        if signal.getsignal(number) is handler:  # Or else the host has since chosen another.
            signal.signal(number, before)

    for number in numbers:
        restore.callback(put_back, number, signal.getsignal(number))
        signal.signal(number, handler)


def _handled_in_c() -> set[int]:
    """Python does not know of a handler such as faulthandler's, or a profiler's. Linux does."""
    with suppress(OSError):
        if found := re.search(rb"SigCgt:\s*(\w+)", Path("/proc/self/status").read_bytes()):
            return {number for number in FATAL if int(found[1], 16) >> (number - 1) & 1}
    return set()
