"""Send tasks to the workers, in the plan's order, and hand back what comes of them.

Dask spends about 4 ms on each call, so cheap tasks travel in groups.
"""

import itertools
import math
import operator
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from functools import partial
from queue import SimpleQueue

from distributed import Future, KilledWorker

from kpzsolve.tasks import Attempt, attempt_in_turn
from workflow._cluster.crashes import CrashTrials
from workflow._cluster.errors import explained
from workflow._cluster.pool import Pool
from workflow._plan.work import Task
from workflow._run.sharing import Job, Sharing

#: Groups in flight for each worker. More hide the driver's latency; fewer bound its memory.
DEPTH = 24
#: Seconds between batches. A batch costs Dask little more than one group does.
REST = 0.1
#: A group's estimated cost, in seconds. More spreads Dask's own cost; less is lost in a kill.
GROUP_SECONDS = 0.5
#: After so many seconds a worker hands back the rest of its group, which was misjudged.
PATIENCE = 2.0
#: One step of urgency outranks the order of sending, in a run of up to this many groups.
URGENCY = 10**9


class Backlog:
    """The tasks that are yet to be sent."""

    def __init__(self, costs: Mapping[Job, float], ready: Sequence[Job]) -> None:
        self._costs, self._seconds = costs, sum(costs[job] for job in ready)
        self._waiting, self._alone = deque(ready), deque[Job]()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._alone)

    def groups(self, places: int) -> Iterator[list[Job]]:
        """Groups shrink as the work runs out, so that there is one for each of so many places."""
        while self._alone:
            yield [self._alone.popleft()]
        while self._waiting:
            group, room = list[Job](), min(GROUP_SECONDS, self._seconds / places)
            while self._waiting and (not group or self._costs[self._waiting[0]] <= room):
                group.append(self._waiting.popleft())
                room -= self._costs[group[-1]]
                self._seconds -= self._costs[group[-1]]
            yield group

    def put_front(self, tasks: Sequence[Job]) -> None:
        self._waiting.extendleft(reversed(tasks))
        self._seconds += sum(self._costs[task] for task in tasks)

    def split(self, group: list[Job]) -> None:
        """Send each of these again, alone."""
        self._alone.extend(group)


class Dispatcher:
    def __init__(self, costs: Mapping[Task, float], pool: Pool) -> None:
        self._pool, self._sharing, self._trials = pool, Sharing(costs), CrashTrials[Job](pool)
        self._backlog = Backlog(self._sharing.costs, self._sharing.ready)
        self._flying: dict[Future, list[Job]] = {}
        self._finished: SimpleQueue[tuple[Future, list[Attempt] | Exception]] = SimpleQueue()
        self._names = zip(itertools.repeat(f"cell-{uuid.uuid4().hex}"), itertools.count())

    def batches(self) -> Generator[list[tuple[Task, Attempt]], None, None]:
        """The tasks that have finished since the last batch. It never waits long, even for none."""
        try:
            while self._backlog or self._trials or self._flying:
                self._fill()
                time.sleep(REST)
                finished = [self._finished.get() for _ in range(self._finished.qsize())]
                batch = []
                for outcome in (one for pair in finished for one in self._outcomes(*pair)):
                    ended, ready = self._sharing.finish(*outcome)
                    batch += ended
                    self._backlog.put_front(ready)
                yield batch
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        self._pool.check()
        places = DEPTH * max(sum(self._pool.workers.values()), 1)
        room = max(places - len(self._flying), 0)
        groups = list(itertools.islice(self._backlog.groups(places), room))
        for _, alike in itertools.groupby(groups, lambda group: self._sharing.urgency(group[0])):
            self._send(list(alike))
        if self._trials and not self._flying and (job := self._trials.next_trial()):
            self._send([[job]])

    def _send(self, groups: list[list[Job]]) -> None:
        names = list(itertools.islice(self._names, len(groups)))
        # Inside a partial, the calls are not searched by Dask for tasks of its own.
        orders = [
            partial(attempt_in_turn, [self._sharing.call(job) for job in group], PATIENCE)
            for group in groups
        ]
        client = self._pool.client
        priority = URGENCY * self._sharing.urgency(groups[0][0]) - names[0][1]
        with explained("the cells cannot be sent to the Dask scheduler"):
            futures = client.map(operator.call, orders, key=names, priority=priority)
        self._flying.update(zip(futures, groups, strict=True))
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

    def _outcomes(
        self, future: Future, result: list[Attempt] | Exception
    ) -> list[tuple[Job, Attempt]]:
        group, has_failed = self._flying.pop(future), future.status == "error"
        future.release()
        if not isinstance(result, Exception):
            self._backlog.put_front(group[len(result) :])
            return list(zip(group, result, strict=False))
        has_died = isinstance(result, KilledWorker)
        if not (has_died or has_failed):
            self._pool.check()
            with explained("the Dask cluster has dropped the work"):
                raise result
        if len(group) > 1:
            self._backlog.split(group)
            return []
        if not has_died:
            message = f"the worker failed: {result!r}"
        elif self._trials.is_the_cause(group[0]):
            message = "its worker died at every try; is there too little memory?"
        else:
            return []
        return [(group[0], Attempt({}, math.nan, message))]
