"""Show how far long work has got, on the standard error stream."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

#: Into a pipe or a log, a line is written after each so many seconds.
PERIOD = 10.0

Item = TypeVar("Item")


def shown(items: Sequence[Item], doing: str = "sampling") -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        yield from track(items, doing, console=console, transient=True)
        return
    started = written = time.monotonic()
    for done, item in enumerate(items):
        if (now := time.monotonic()) - written > PERIOD and done:
            left, written = (now - started) * (len(items) / done - 1), now
            with suppress(OSError, ValueError):  # A closed stream must not cost the result.
                print(f"{doing}: {done / len(items):.0%}, about {left:.0f} s left", file=sys.stderr)
        yield item
