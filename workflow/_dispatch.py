"""Send cells to the workers, the dearest first, and hand back what comes of them."""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from functools import lru_cache, partial

from distributed import Future, KilledWorker, as_completed

import kpzsolve
from catalog._store.layout import TIMES, Key
from kpzsolve._cell import Cell, Outcome, Status, solve_cell
from workflow._cluster.errors import ClusterError
from workflow._cluster.pool import Pool
from workflow._plan import Plan

#: Cells in flight for each worker. More hide the driver's latency; fewer bound its memory.
DEPTH = 24
#: Seconds between batches. A batch costs Dask little more than one cell does.
REST = 0.1


class Dispatcher:
    def __init__(self, plan: Plan, pool: Pool) -> None:
        self._plan, self._pool = plan, pool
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
                time.sleep(REST)
                finished = self._finished.next_batch(block=False)
                yield [outcome for pair in finished if (outcome := self._outcome(*pair))]
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        room = DEPTH * max(sum(self._pool.workers.values()), 1) - len(self._flying)
        if keys := [self._waiting.popleft() for _ in range(min(room, len(self._waiting)))]:
            self._send(keys)
        if self._suspects and not self._flying:
            self._alone = True
            self._send([self._suspects.popleft()])

    def _send(self, keys: list[Key]) -> None:
        study = self._plan.study
        names = list(itertools.islice(self._names, len(keys)))
        x = [self._nodes(Lambda) if study.histories else None for Lambda, _ in keys]
        futures = self._pool.client.map(
            partial(solve_cell, study.initial, study.solver.name),
            *zip(*keys, strict=True),
            [TIMES] * len(keys),
            x,
            key=names,
            priority=-names[0][1],
        )
        self._flying.update(zip(futures, keys, strict=True))
        self._finished.update(futures)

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
