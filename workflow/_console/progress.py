"""What a run says while it works. All of it goes to standard error, or to the notebook."""

import datetime
import time
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, Self

from rich import progress
from rich.console import Console

#: Where there is no terminal, as in a job's log, a line is written every so many seconds.
LINE_EVERY = 20.0
#: The time left is stated once this share of the cost is done, or so many seconds of it. The first
#: cells are the cheapest, and their time is mostly that of the workers' start.
LEAST_SHARE, LEAST_SECONDS = 0.01, 3.0


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """rich would end the program here."""
        self.quiet = True


_console = _Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(*lines: str) -> None:
    """Tell the user each of these."""
    with suppress(OSError):  # A log on a full disk must not stop the run.
        for line in lines:
            _console.print(line)


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class _Lines:
    """For a log, a pipe, or a terminal that cannot move its cursor."""

    def open(self, line: str) -> None:
        self._written = time.monotonic()

    def update(self, share: float, line: str) -> None:
        if time.monotonic() > self._written + LINE_EVERY:
            self._written = time.monotonic()
            note(line)

    def close(self, share: float, line: str) -> None:
        note(line)


class _TerminalBar:
    def open(self, line: str) -> None:
        columns = progress.BarColumn(), progress.TextColumn("{task.description}")
        self._bar = progress.Progress(
            *columns, console=_console, refresh_per_second=4, redirect_stdout=False
        )
        self._task = self._bar.add_task(line, total=1)
        self._bar.start()

    def update(self, share: float, line: str) -> None:
        self._bar.update(self._task, completed=share, description=line)

    def close(self, share: float, line: str) -> None:
        self.update(share, line)
        self._bar.stop()


class _NotebookBar:
    """One output that is rewritten in place. Unlike rich's bar, it needs no widgets."""

    def open(self, line: str) -> None:
        from IPython.display import DisplayHandle

        self._output, self._shown = DisplayHandle(), line
        self._output.display(self._mime_bundle(0, line), raw=True)

    def update(self, share: float, line: str) -> None:
        if line != self._shown:
            self._shown = line
            self._output.update(self._mime_bundle(share, line), raw=True)

    close = update

    @staticmethod
    def _mime_bundle(share: float, line: str) -> dict[str, str]:
        bar = f'<progress value="{share:.3f}" max="1"></progress>'
        return {"text/plain": line, "text/html": f"{bar} {line}"}


def _display() -> _Lines | _TerminalBar | _NotebookBar:
    if _console.is_jupyter:
        return _NotebookBar()
    return _TerminalBar() if _console.is_terminal and not _console.is_dumb_terminal else _Lines()


class Progress:
    """A bar that measures cost, not count. ``pieces`` is the number that the cut cells lack."""

    def __init__(self, costs: Mapping[Any, float], pieces: int = 0) -> None:
        self._costs, self._total = costs, sum(costs.values())
        self.done, self._spent = 0, 0.0
        self._pieces, self._pieces_done = pieces, 0
        #: The cost of the finished pieces of each cell that has not ended.
        self._spent_on: dict[Hashable, float] = {}
        self._began: float | None = None
        self._display = _display()

    def __enter__(self) -> Self:
        self._display.open(self._state()[1])
        return self

    def __exit__(self, *_: object) -> None:
        self._display.close(*self._state())

    @property
    def left(self) -> int:
        return len(self._costs) - self.done

    @property
    def seconds_left(self) -> float | None:
        if not self._began or self._spent <= min(LEAST_SHARE * self._total, LEAST_SECONDS):
            return None
        return max(time.monotonic() - self._began, 0) * max(self._total / self._spent - 1, 0)

    def advance(self, task: Hashable) -> None:
        self.done += 1
        self._spent += self._costs[task] - self._spent_on.pop(task, 0.0)

    def advance_by_piece(self, task: Hashable, cost: float) -> None:
        self._pieces_done += 1
        self._spent += cost
        self._spent_on[task] = self._spent_on.get(task, 0.0) + cost

    def show(self, has_workers: bool) -> None:
        """The clock starts with the first worker, so that time in the queue does not count."""
        if has_workers:
            self._began = self._began or time.monotonic()
            self._display.update(*self._state())

    def _state(self) -> tuple[float, str]:
        """The share of the cost that is done, and a line on the cells and the time left."""
        line, seconds = f"{self.done:,} of {len(self._costs):,} cells", self.seconds_left
        line += f", {self._pieces_done:,} of {self._pieces:,} pieces" if self._pieces else ""
        line += f", {clock(seconds)} left" if seconds is not None and self.left else ""
        return self._spent / self._total if self._total else 1.0, line
