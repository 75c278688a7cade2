"""Send tasks to the workers, in the plan's order, and hand back what comes of them.

Dask spends about 4 ms on each call, so cheap tasks travel in groups.
"""

import heapq
import itertools
import math
import operator
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple

from distributed import Future, KilledWorker

from kpzsolve.tasks import Attempt, attempt_in_turn
from workflow._cluster.crashes import CrashTrials
from workflow._cluster.errors import ClusterError, explained
from workflow._cluster.pool import Pool
from workflow._plan.work import Task
from workflow._run.sharing import Job, Piece, Sharing, Urgency, task_of
from workflow._run.walltime import WalltimeWatch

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
#: A run stops when so many cells in a row have outlasted the walltime. Each has cost a whole job.
MOST_OUTLASTED = 3


class Batch(NamedTuple):
    """What has finished since the last batch."""

    #: The tasks that have ended, each with its outcome.
    tasks: list[tuple[Task, Attempt]]
    #: The pieces that have been stored.
    pieces: list[Piece]


class Backlog:
    """The jobs that are yet to be sent.

    They leave by their ``order``, the least first. Its first item is the negative of an urgency,
    and the jobs of a group agree in that.
    """

    def __init__(
        self,
        costs: Mapping[Job, float],
        ready: Iterable[Job],
        order: Callable[[Job], tuple[int, int]],
    ) -> None:
        self._costs, self._order, self._seconds = costs, order, 0.0
        self._waiting: list[tuple[int, int, int, Job]] = []
        self._alone, self._arrivals = deque[Job](), itertools.count()
        self.put(ready)

    def __bool__(self) -> bool:
        return bool(self._waiting or self._alone)

    @property
    def urgency(self) -> int:
        """That of the job that is first in line, or -1 if there is none."""
        return -self._waiting[0][0] if self._waiting else -1

    @property
    def has_split(self) -> bool:
        """Whether a job waits to be sent again alone."""
        return bool(self._alone)

    def groups(self, places: int, least_urgency: int = 0) -> Iterator[list[Job]]:
        """Groups shrink as the work runs out, so that there is one for each of so many places."""
        while self._alone:
            yield [self._alone.popleft()]
        while (urgency := self.urgency) >= least_urgency:
            group, room = list[Job](), min(GROUP_SECONDS, self._seconds / places)
            while self.urgency == urgency:
                if (cost := self._costs[self._waiting[0][-1]]) > room and group:
                    break
                group.append(heapq.heappop(self._waiting)[-1])
                room, self._seconds = room - cost, self._seconds - cost
            yield group

    def put(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            heapq.heappush(self._waiting, (*self._order(job), next(self._arrivals), job))
            self._seconds += self._costs[job]

    def split(self, group: list[Job]) -> None:
        """Send each of these again, alone."""
        self._alone.extend(group)

    def keep_only(self, is_needed: Callable[[Job], bool]) -> None:
        self._alone = deque(filter(is_needed, self._alone))
        self._waiting = sorted(entry for entry in self._waiting if is_needed(entry[-1]))
        self._seconds = sum(self._costs[entry[-1]] for entry in self._waiting)


class Dispatcher:
    def __init__(self, sharing: Sharing, pool: Pool, watch: WalltimeWatch | None) -> None:
        self._pool, self._sharing, self._trials = pool, sharing, CrashTrials[Job](pool)
        self._backlog = Backlog(sharing.costs, sharing.ready, sharing.order)
        self._flying: dict[Future, list[Job]] = {}
        self._finished: SimpleQueue[tuple[Future, list[Attempt] | Exception]] = SimpleQueue()
        self._names = zip(itertools.repeat(f"cell-{uuid.uuid4().hex}"), itertools.count())
        self._watch = watch
        #: The tasks that have outlasted the walltime since a job last succeeded, with the messages.
        self._outlasted: dict[Task, str] = {}

    def batches(self) -> Generator[Batch, None, None]:
        """It never waits long for a batch, which may be empty."""
        try:
            while self._backlog or self._trials or self._flying:
                self._stop_if_nothing_fits()
                self._fill()
                time.sleep(REST)
                finished = [self._finished.get() for _ in range(self._finished.qsize())]
                batch = Batch([], [])
                for job, attempt in [one for pair in finished for one in self._outcomes(*pair)]:
                    self._finish(job, attempt, batch)
                    if attempt.failure is None:
                        self._outlasted.clear()
                self._give_up_hopeless_jobs(batch)
                yield batch
        finally:
            for future in self._flying:
                future.release()

    def _finish(self, job: Job, attempt: Attempt, batch: Batch) -> None:
        if not self._sharing.is_needed(job):
            return
        ended, ready = self._sharing.finish(job, attempt)
        batch.tasks.extend(ended)
        self._backlog.put(ready)
        if isinstance(job, Piece) and attempt.failure is None:
            batch.pieces.append(job)
        elif isinstance(job, Piece):
            self._backlog.keep_only(self._sharing.is_needed)
            for future, group in list(self._flying.items()):
                if not any(map(self._sharing.is_needed, group)):
                    self._withdraw(future)

    def _withdraw(self, future: Future) -> list[Job]:
        future.release()
        return self._flying.pop(future)

    def _give_up_hopeless_jobs(self, batch: Batch) -> None:
        """Take back the jobs that are shown not to fit in the walltime, and end their tasks."""
        for key, message in (self._watch.hopeless_calls() if self._watch else {}).items():
            future = next((future for future in self._flying if future.key == key), None)
            if future is None:
                continue
            if len(group := self._withdraw(future)) > 1:
                self._backlog.split(list(filter(self._sharing.is_needed, group)))
            else:
                self._outlasted[task_of(group[0])] = message
                self._finish(group[0], Attempt({}, math.nan, message), batch)

    def _stop_if_nothing_fits(self) -> None:
        """Stop when a cell that was expected not to fit has not, or several others in a row.

        In the first case, all the cells that are left are expected to take at least as long.
        """
        expected = any(self._sharing.urgency(task) == Urgency.TOO_LONG for task in self._outlasted)
        if expected or len(self._outlasted) >= MOST_OUTLASTED:
            task, message = next(reversed(self._outlasted.items()))
            raise ClusterError(
                f"the run stops, since the cells that are left may fare as the {task} did: "
                f"{message}"
            )

    def _fill(self) -> None:
        self._pool.check()
        threads = max(sum(self._pool.workers.values()), 1)
        places = DEPTH * threads
        room = max(places - len(self._flying), 0)
        least = Urgency.TOO_LONG + (not self._only_too_long_is_left())
        groups = list(itertools.islice(self._backlog.groups(places, least), room))
        # The last group is the longest, as a rule. In its turn, it would keep the others waiting.
        last = groups.pop() if groups and threads > 1 and not self._backlog else None
        for _, alike in itertools.groupby(groups, lambda group: self._sharing.urgency(group[0])):
            self._send(list(alike))
        if last:
            self._send([last], out_of_turn=True)
        is_idle = self._trials and not self._flying
        if is_idle and (job := self._trials.next_trial()) and self._sharing.is_needed(job):
            self._send([[job]])

    def _only_too_long_is_left(self) -> bool:
        """Until then no such cell is sent, since it could keep a worker from those that fit."""
        if self._backlog.urgency > Urgency.TOO_LONG or self._backlog.has_split or self._trials:
            return False
        urgencies = (self._sharing.urgency(group[0]) for group in self._flying.values())
        return all(urgency == Urgency.TOO_LONG for urgency in urgencies)

    def _send(self, groups: list[list[Job]], out_of_turn: bool = False) -> None:
        """``out_of_turn``, they go before all the others of their urgency."""
        names = list(itertools.islice(self._names, len(groups)))
        # Inside a partial, the calls are not searched by Dask for tasks of its own.
        orders = [
            partial(attempt_in_turn, [self._sharing.call(job) for job in group], PATIENCE)
            for group in groups
        ]
        client = self._pool.client
        priority = URGENCY * self._sharing.urgency(groups[0][0]) - (
            0 if out_of_turn else names[0][1]
        )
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
        if future not in self._flying:  # It has been withdrawn.
            return []
        has_failed = future.status == "error"
        group = self._withdraw(future)
        if not isinstance(result, Exception):
            self._backlog.put(filter(self._sharing.is_needed, group[len(result) :]))
            return list(zip(group, result, strict=False))
        has_died = isinstance(result, KilledWorker)
        if not (has_died or has_failed):
            self._pool.check()
            with explained("the Dask cluster has dropped the work"):
                raise result
        if len(group) > 1:
            self._backlog.split(list(filter(self._sharing.is_needed, group)))
            return []
        if not has_died:
            message = f"the worker failed: {result!r}"
        elif self._trials.is_the_cause(group[0]):
            message = "its worker died at every try; is there too little memory?"
        else:
            return []
        return [(group[0], Attempt({}, math.nan, message))]
