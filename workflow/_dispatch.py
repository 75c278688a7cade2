"""Send cells to the workers, the dearest first, and hand back what comes of them."""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from functools import lru_cache

from distributed import Future, KilledWorker, as_completed

import kpzsolve
from catalog._store.layout import TIMES, Key
from kpzsolve._cell import Cell, Outcome, Status, solve_cell
from workflow._cluster.errors import ClusterError
from workflow._cluster.pool import Pool
from workflow._plan import Plan

#: Cells in flight for each worker. More hide the driver's latency; fewer bound its memory.
DEPTH = 8
#: Seconds of rest when nothing has finished.
REST = 0.01


class Dispatcher:
    def __init__(self, plan: Plan, pool: Pool) -> None:
        self._plan, self._pool, self._method = plan, pool, plan.study.solver.name
        self._waiting = deque(plan.costs)
        #: Cells whose worker died each time. Most are innocent, so each gets a turn alone.
        self._suspects: deque[Key] = deque()
        self._alone = False
        self._flying: dict[Future, Key] = {}
        self._finished = as_completed(loop=pool.client.loop, with_results=True, raise_errors=False)
        self._names = zip(itertools.repeat(f"cell-{uuid.uuid4().hex}"), itertools.count())
        self._nodes = lru_cache(maxsize=1024)(plan.layout.nodes)

    def batches(self) -> Generator[list[Outcome], None, None]:
        """The cells that have finished since the last batch. It never waits long, even for none."""
        try:
            while self._waiting or self._suspects or self._flying:
                self._fill()
                finished = self._finished.next_batch(block=False)
                if not finished:
                    time.sleep(REST)
                yield [outcome for pair in finished if (outcome := self._outcome(*pair))]
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        room = DEPTH * max(sum(self._pool.workers.values()), 1) - len(self._flying)
        for _ in range(min(room, len(self._waiting))):
            self._send(self._waiting.popleft())
        if self._suspects and not self._flying:
            self._alone = True
            self._send(self._suspects.popleft())

    def _send(self, key: Key) -> None:
        study = self._plan.study
        x = self._nodes(key[0]) if study.histories else None
        name = next(self._names)
        future = self._pool.client.submit(
            solve_cell, study.initial, self._method, *key, TIMES, x, key=name, priority=-name[1]
        )
        self._flying[future] = key
        self._finished.add(future)

    def _outcome(self, future: Future, result: object) -> Outcome | None:
        key = self._flying.pop(future)
        if isinstance(result, CancelledError):
            raise ClusterError(f"the Dask cluster has dropped the work: {result}")
        assert isinstance(result, tuple)
        if isinstance(result[0], Cell):
            return result
        error = result[1]
        if isinstance(error, KilledWorker) and not self._alone:
            self._suspects.append(key)
            return None
        killer = "its worker died at every try; is there too little memory?"
        message = killer if isinstance(error, KilledWorker) else f"the worker failed: {error!r}"
        return Cell(*key, Status.FAILED, message=message, solver_version=kpzsolve.__version__), None
