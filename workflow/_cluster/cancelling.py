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
RETRY_SECONDS = 10.0
#: Seconds before each try at the end of a run. The batch system may be about to kill the driver.
FINAL_PAUSES = (0.0, 0.5, 1.5, 3.0)
#: Seconds for which a failed submission might yet turn up as a job.
LATE_JOB_SECONDS = 600.0
#: Seconds for which a job that was listed as finished is watched, in case it is run again.
RERUN_SECONDS = 60.0


class Canceller:
    """Jobs are submitted through it too, so that it can find one whose id never came back."""

    def __init__(self, system: System) -> None:
        self._system = system
        #: Of the jobs that are not yet known to be cancelled.
        self.ids: set[str] = set()
        #: When each script was submitted, of those that got no id.
        self._unanswered: dict[str, float] = {}
        #: When each job was listed as finished, of those that are still watched.
        self._finished: dict[str, float] = {}
        self._next_try = 0.0
        self._error = ""

    def submit(self, script: str, log: Path) -> str:
        """A submission that fails, times out or is interrupted may still have made a job."""
        self._unanswered[script] = time.monotonic()
        id = self._system.submit(script, log)
        del self._unanswered[script]
        return id

    def watch(self, id: str) -> None:
        """Cancel this finished job if it comes back into the queue."""
        self._finished[id] = time.monotonic()

    def retry(self) -> None:
        """Call this often. It tries again when that is due."""
        if (self.ids or self._unanswered or self._finished) and time.monotonic() >= self._next_try:
            self._find_rerun()
            self._find_unanswered()
            self.cancel()
            self._next_try = time.monotonic() + RETRY_SECONDS

    def finish(self, ids: Iterable[str] = ()) -> None:
        """Cancel these too, and name every job that may be left."""
        self.cancel(ids)
        self._find_rerun()
        started = time.monotonic()
        for pause in FINAL_PAUSES:
            time.sleep(pause)
            searched = self._find_unanswered()
            self.cancel()
            if (searched and not self.ids) or time.monotonic() > started + RETRY_SECONDS:
                break
        if self.ids:
            left = ", ".join(sorted(self.ids))
            note(f"These jobs could not be cancelled; cancel them by hand: {left}. {self._error}")
        if not searched:
            names = ", ".join(map(self._system.name, self._unanswered))
            note(f"The queue cannot be read. If it holds a job named {names}, cancel it by hand.")
        self.ids.clear()
        self._unanswered.clear()
        self._finished.clear()

    def _find_rerun(self) -> None:
        with suppress(ClusterError):
            states = self._system.states(sorted(self._finished)) if self._finished else {}
            self.ids.update(id for id, state in states.items() if state.phase != Phase.FINISHED)
            self._finished = {
                id: since
                for id, since in self._finished.items()
                if id not in self.ids and time.monotonic() < since + RERUN_SECONDS
            }

    def _find_unanswered(self) -> bool:
        """Whether the queue could be searched for the jobs that have no id."""
        try:
            for script, submitted in list(self._unanswered.items()):
                self.ids.update(found := self._system.find(script))
                if found or time.monotonic() > submitted + LATE_JOB_SECONDS:
                    del self._unanswered[script]
        except MissingCommand:
            self._unanswered.clear()
        except ClusterError:
            return False
        return True

    def cancel(self, ids: Iterable[str] = ()) -> None:
        """Try once to cancel these jobs, and those that earlier tries have left."""
        self.ids.update(ids)
        if not self.ids:
            return
        try:
            self._system.cancel(sorted(self.ids))
        except ClusterError as error:
            self._error = str(error)
            with suppress(ClusterError):  # It may have failed only on jobs that had ended.
                states = self._system.states(sorted(self.ids))
                self.ids &= {id for id, state in states.items() if state.phase != Phase.FINISHED}
        else:
            self.ids.clear()
