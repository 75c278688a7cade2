"""Tell a cell that kills its workers from one whose workers were killed by something else.

A suspect is a cell that Dask has given up on, after several workers died with it in hand. It gets
a turn alone. If that is fatal too, the workers are left idle for as long as the turn took, as a
control. Only if none dies then, and the next turn is fatal again, is the cell to blame.
"""

import time
from collections import Counter, deque
from typing import Generic, TypeVar

from workflow._cluster.errors import ClusterError
from workflow._cluster.pool import Pool
from workflow._console.progress import note

Job = TypeVar("Job")

#: Seconds after a fatal turn in which a lost worker is still put down to that turn.
AFTERMATH = 2.0
#: The longest control, in seconds. A longer one notices rarer kills, and wastes more time.
LONGEST_CONTROL = 120.0
#: After this many fatal turns of one cell with no verdict, the run stops and leaves it pending.
MOST_TURNS = 25


class Suspects(Generic[Job]):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: deque[Job] = deque()
        self._fatal_turns: Counter[Job] = Counter()
        #: The cell whose turn it is, when that began, and whether it follows a quiet control.
        self._turn: Job | None = None
        self._began, self._decisive = 0.0, False
        #: The start and the length of the control that is under way.
        self._control: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def is_guilty(self, task: Job) -> bool:
        """Call this when a cell's workers have died. A cell not found guilty is kept for a turn."""
        if task != self._turn:
            self._waiting.append(task)
            return False
        if self._decisive:
            return True
        self._fatal_turns[task] += 1
        if self._fatal_turns[task] >= MOST_TURNS:
            raise ClusterError("something keeps ending the workers, even when they are idle")
        now = time.monotonic()
        self._control = now + AFTERMATH, min(now - self._began, LONGEST_CONTROL)
        self._waiting.appendleft(task)
        return False

    def next_turn(self) -> Job | None:
        """The cell to send alone, if it is time for one. Call this when the workers are idle."""
        now, self._decisive = time.monotonic(), False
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
                self._decisive = True
        elif not self._pool.workers:
            return None
        self._turn, self._began, self._control = self._waiting.popleft(), now, None
        return self._turn
