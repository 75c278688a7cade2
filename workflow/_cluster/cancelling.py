"""Cancel the jobs that are given up on, and go on trying until the batch system has done it."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems import Phase, System
from workflow._cluster.systems.commands import MissingCommand
from workflow._console.progress import note

#: Seconds between tries while a run lasts.
RETRY = 10.0
#: Seconds before each try at its end. The batch system may be about to kill the driver.
LAST_TRIES = (0.0, 0.5, 1.5, 3.0)
#: Seconds for which a failed submission might yet turn up as a job.
LATE = 600.0


class Canceller:
    def __init__(self, system: System) -> None:
        self._system = system
        #: Of the jobs that are not yet known to be cancelled.
        self.ids: set[str] = set()
        #: When each script was submitted, of those that got no id.
        self._unanswered: dict[str, float] = {}
        self._next_try = 0.0
        self._trouble = ""

    def submit(self, script: str, log: Path) -> str:
        """A submission that fails, times out or is interrupted may still have made a job."""
        self._unanswered[script] = time.monotonic()
        id = self._system.submit(script, log)
        del self._unanswered[script]
        return id

    def cancel(self, ids: Iterable[str]) -> None:
        self.ids.update(ids)
        self._cancel()

    def tend(self) -> None:
        if (self.ids or self._unanswered) and time.monotonic() >= self._next_try:
            self._find()
            self._cancel()
            self._next_try = time.monotonic() + RETRY

    def finish(self, ids: Iterable[str] = ()) -> None:
        """Cancel these too, and name every job that may be left."""
        self.cancel(ids)
        started = time.monotonic()
        for pause in LAST_TRIES:
            time.sleep(pause)
            searched = self._find()
            self._cancel()
            if (searched and not self.ids) or time.monotonic() > started + RETRY:
                break
        if self.ids:
            left = ", ".join(sorted(self.ids))
            note(f"These jobs could not be cancelled; cancel them by hand: {left}. {self._trouble}")
        if not searched:
            names = ", ".join(map(self._system.name, self._unanswered))
            note(f"The queue cannot be read. If it holds a job named {names}, cancel it by hand.")
        self.ids.clear()
        self._unanswered.clear()

    def _find(self) -> bool:
        """Whether the queue could be searched for the jobs that have no id."""
        try:
            for script, submitted in list(self._unanswered.items()):
                self.ids.update(found := self._system.find(script))
                if found or time.monotonic() > submitted + LATE:
                    del self._unanswered[script]
        except MissingCommand:
            self._unanswered.clear()
        except ClusterError:
            return False
        return True

    def _cancel(self) -> None:
        if not self.ids:
            return
        try:
            self._system.cancel(sorted(self.ids))
        except ClusterError as error:
            self._trouble = str(error)
            with suppress(ClusterError):  # It may have failed only on jobs that had ended.
                states = self._system.states(sorted(self.ids))
                self.ids &= {id for id, state in states.items() if state.phase != Phase.FINISHED}
        else:
            self.ids.clear()
