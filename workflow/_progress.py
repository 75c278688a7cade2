"""What a run says while it works. All of it goes to standard error."""

import datetime
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from rich import progress
from rich.console import Console

from catalog._store.layout import Key

#: Where there is no terminal, as in a job's log, a line is written every so many seconds.
LINE_EVERY = 20.0

_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(text: str) -> None:
    with suppress(OSError):  # A log on a full disk must not stop the run.
        _console.print(text)


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class Progress:
    """A bar that measures cost, not count: the dearest cells go first."""

    def __init__(self, costs: Mapping[Key, float]) -> None:
        self._costs, self._total = costs, sum(costs.values())
        self.done, self._spent = 0, 0.0
        self._began: float | None = None
        self._written = time.monotonic()
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}"),
            console=_console,
            disable=not (_console.is_terminal or _console.is_jupyter),
            refresh_per_second=4,
        )
        self._task = self._bar.add_task(self._line(), total=self._total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.disable:
            note(self._line())
        else:
            self._bar.update(self._task, completed=self._spent, description=self._line())
            self._bar.stop()

    @property
    def left(self) -> int:
        return len(self._costs) - self.done

    @property
    def seconds_left(self) -> float | None:
        if not (self._began and self.done):
            return None
        return max(time.monotonic() - self._began, 0) * max(self._total / self._spent - 1, 0)

    def advance(self, key: Key) -> None:
        self.done, self._spent = self.done + 1, self._spent + self._costs[key]

    def show(self, staffed: bool) -> None:
        """The clock starts with the first worker, since a wait in the queue tells of no pace."""
        if staffed and not self._began:
            self._began = time.monotonic()
        self._bar.update(self._task, completed=self._spent, description=self._line())
        if self._bar.disable and staffed and time.monotonic() > self._written + LINE_EVERY:
            self._written = time.monotonic()
            note(self._line())

    def _line(self) -> str:
        count, seconds = f"{self.done:,} of {len(self._costs):,} cells", self.seconds_left
        return f"{count}, {clock(seconds)} left" if seconds is not None and self.left else count
