"""Tell a cell that crashes its workers from one whose workers were killed by something else.

Dask gives up on a cell after several workers have died while they held it. Such a cell is then
tried alone. If its worker dies again, all workers are left idle for as long as that trial took, as
a control experiment. Only if none dies then, and the next trial kills its worker too, is the cell
recorded as failed.
"""

import time
from collections import Counter, deque
from typing import Generic, TypeVar

from workflow._cluster.errors import ClusterError
from workflow._cluster.pool import Pool
from workflow._console.progress import note

Job = TypeVar("Job")

#: Seconds after a crash in which a lost worker is still attributed to that crash.
SETTLING_SECONDS = 2.0
#: The longest control, in seconds. A longer one notices rarer kills, and wastes more time.
LONGEST_CONTROL = 120.0
#: After this many crashes of one cell with no conclusion, the run stops and leaves it pending.
MOST_TRIALS = 25


class CrashTrials(Generic[Job]):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: deque[Job] = deque()
        self._crashes: Counter[Job] = Counter()
        #: The cell that is being tried, since when, and whether no worker died in the control.
        self._in_trial: Job | None = None
        self._began, self._after_control = 0.0, False
        #: The start and the length of the control that is under way.
        self._control: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def is_the_cause(self, task: Job) -> bool:
        """Whether the cell is shown to have killed its workers. If not, it is kept for a trial."""
        if task != self._in_trial:
            self._waiting.append(task)
            return False
        if self._after_control:
            return True
        self._crashes[task] += 1
        if self._crashes[task] >= MOST_TRIALS:
            raise ClusterError(
                "something keeps ending the workers, even when they are idle; if they are batch "
                "jobs, is their walltime too short?"
            )
        now = time.monotonic()
        self._control = now + SETTLING_SECONDS, min(now - self._began, LONGEST_CONTROL)
        self._waiting.appendleft(task)
        return False

    def next_trial(self) -> Job | None:
        """The cell to send alone, if it is time for one. Call this when the workers are idle."""
        now, self._after_control = time.monotonic(), False
        if self._control:
            start, length = self._control
            if self._pool.last_loss > start:
                note("Workers are dying even when idle; their cells will be tried again")
                self._waiting.rotate(-1)
            elif not self._pool.workers:
                self._control = max(start, now), length
                return None
            elif now < start + length:
                return None
            else:
                self._after_control = True
        elif not self._pool.workers:
            return None
        self._in_trial, self._began, self._control = self._waiting.popleft(), now, None
        return self._in_trial
