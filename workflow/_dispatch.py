"""Send cells to the workers, the dearest first, and hand back what comes of them."""

import itertools
import math
import time
import uuid
from collections import deque
from collections.abc import Generator
from queue import SimpleQueue

from distributed import Future, KilledWorker

from kpzsolve.tasks import Attempt, attempt
from workflow._cluster.errors import explained
from workflow._cluster.pool import Pool
from workflow._cluster.suspects import Suspects
from workflow._plan import Plan
from workflow._work import Task

#: Cells in flight for each worker. More hide the driver's latency; fewer bound its memory.
DEPTH = 24
#: Seconds between batches. A batch costs Dask little more than one cell does.
REST = 0.1


class Dispatcher:
    def __init__(self, plan: Plan, pool: Pool) -> None:
        self._plan, self._pool = plan, pool
        self._waiting = deque(plan.costs)
        self._suspects = Suspects(pool)
        self._flying: dict[Future, Task] = {}
        self._finished: SimpleQueue[tuple[Future, Attempt | Exception]] = SimpleQueue()
        self._names = zip(itertools.repeat(f"cell-{uuid.uuid4().hex}"), itertools.count())

    def batches(self) -> Generator[list[tuple[Task, Attempt]], None, None]:
        """The cells that have finished since the last batch. It never waits long, even for none."""
        try:
            while self._waiting or self._suspects or self._flying:
                self._fill()
                time.sleep(REST)
                finished = [self._finished.get() for _ in range(self._finished.qsize())]
                yield [outcome for pair in finished if (outcome := self._outcome(*pair))]
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        self._pool.check()
        room = DEPTH * max(sum(self._pool.workers.values()), 1) - len(self._flying)
        if keys := [self._waiting.popleft() for _ in range(min(room, len(self._waiting)))]:
            self._send(keys)
        if self._suspects and not self._flying and (suspect := self._suspects.next_turn()):
            self._send([suspect])

    def _send(self, keys: list[Task]) -> None:
        names = list(itertools.islice(self._names, len(keys)))
        client = self._pool.client
        with explained("the cells cannot be sent to the Dask scheduler"):
            futures = client.map(
                attempt,
                [work.call(cell) for work, cell in keys],
                key=names,
                priority=-names[0][1],
            )
        self._flying.update(zip(futures, keys, strict=True))
        assert client.loop
        for future in futures:
            client.loop.add_callback(self._fetch, future)

    async def _fetch(self, future: Future) -> None:
        """Dask's ``as_completed`` never yields a result that is lost and then fails to recur."""
        try:
            result = await self._pool.client.gather(future, asynchronous=True)
        except Exception as error:
            result = error
        self._finished.put((future, result))

    def _outcome(self, future: Future, result: Attempt | Exception) -> tuple[Task, Attempt] | None:
        key, cell_failed = self._flying.pop(future), future.status == "error"
        future.release()
        if not isinstance(result, Exception):
            return key, result
        if isinstance(result, KilledWorker):
            if not self._suspects.is_guilty(key):
                return None
            message = "its worker died at every try; is there too little memory?"
        elif cell_failed:
            message = f"the worker failed: {result!r}"
        else:
            self._pool.check()
            with explained("the Dask cluster has dropped the work"):
                raise result
        return key, Attempt({}, math.nan, message)
