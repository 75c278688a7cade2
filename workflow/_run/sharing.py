"""The jobs that make up a plan's cells, and which of them can be sent.

F and the samples of every ε and seed start from the path of their problem and their Lambda. If
several jobs need that path, it is a job of its own. The driver sends its result on to them, and
drops it when they are done. In a study over H, that path's Lambda also tells which of them are
within reach.

A cell that is cut has a job for each piece that is not stored yet. When all of them are stored, the
cell's own job joins them.
"""

import enum
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from kpzsolve.quantities import Point
from kpzsolve.tasks import Attempt, Call
from workflow._plan.plan import Plan
from workflow._plan.work import Task


@dataclass(frozen=True, eq=False)
class SharedPath:
    """The job that solves the path from which all these cells start."""

    users: list[Task]


@dataclass(frozen=True)
class Piece:
    """The job that computes one piece of a cell."""

    task: Task
    number: int


#: Whatever a worker is sent.
Job = Task | SharedPath | Piece


class Urgency(enum.IntEnum):
    """A job with a greater value goes first. What is begun is finished before more is begun."""

    #: A cell that may not fit in the walltime, and whatever serves only such cells.
    TOO_LONG = 0
    #: A path that only cut cells need.
    PATH_FOR_PIECES = 1
    PIECE = 2
    #: Any other shared path, or a cell that solves its own.
    NEW_PATH = 3
    #: A cell whose path is solved, or whose pieces are stored.
    PREPARED = 4
    #: H and S, and any other whole cell that rests on nothing.
    INDEPENDENT = 5


class Sharing:
    """Which jobs can be sent, and what each of them runs. By default it does all the tasks."""

    def __init__(self, plan: Plan, tasks: Iterable[Task] | None = None) -> None:
        self._plan = plan
        self._rank = {task: n for n, task in enumerate(plan.costs if tasks is None else tasks)}
        #: The finished pieces of each cut cell that has not ended.
        self._pieces = {task: dict(plan.cut[task]) for task in self._rank if task in plan.cut}
        #: For each task whose path has been solved: that, and its share of the seconds.
        self._solved: dict[Task, tuple[Point, float]] = {}
        #: The seconds of each job. A path counts as all that waits for it.
        self.costs: dict[Job, float] = {task: plan.costs[task] for task in self._rank}
        #: The number of cells and pieces that have ended, and of those that have not.
        self.done, self.left = 0, sum(max(self._lacking(task), 1) for task in self._rank)

        users = defaultdict(list)
        for task in (task for task in self._rank if _waits_for_path(task)):
            users[task.work.point_labels(task.cell)].append(task)
        shared = [
            SharedPath(own)
            for own in users.values()
            if len(own) > 1 or own[0] in plan.cut or own[0].work.awaits_Lambda
        ]
        self.costs |= {path: sum(plan.costs[task] for task in path.users) for path in shared}
        waiting = {task for path in shared for task in path.users}
        #: The jobs that wait for no other.
        self.ready: list[Job] = [*shared, *self._begin(t for t in self._rank if t not in waiting)]

    def urgency(self, job: Job) -> Urgency:
        task = task_of(job)
        if task in self._plan.too_long:
            return Urgency.TOO_LONG
        if isinstance(job, Piece):
            return Urgency.PIECE
        if isinstance(job, SharedPath):
            return Urgency.PATH_FOR_PIECES if task in self._plan.cut else Urgency.NEW_PATH
        if task in self._solved or task in self._plan.cut:
            return Urgency.PREPARED
        return Urgency.NEW_PATH if task.work.quantity.uses_path else Urgency.INDEPENDENT

    def order(self, job: Job) -> tuple[int, int]:
        """The job with the least value is sent first: by urgency, and then in the plan's order."""
        return -self.urgency(job), self._rank[task_of(job)]

    def is_needed(self, job: Job) -> bool:
        """Once one piece of a cell has failed, the others are not."""
        return not isinstance(job, Piece) or job.task in self._pieces

    def call(self, job: Job) -> Call:
        work, cell = task = task_of(job)
        if isinstance(job, SharedPath):
            with_prefactor = any(user.work.quantity.uses_prefactor for user in job.users)
            return work.call(cell, Point.solved, work.point(cell), with_prefactor)
        point = self._solved[task][0] if task in self._solved else work.point(cell)
        quantity, labels = work.quantity, work.own_labels(cell)
        if isinstance(job, Piece):
            return work.call(cell, quantity.compute_piece, point, job.number, **labels)
        if task in self._pieces:
            pieces = [self._pieces[task][number].values for number in range(work.pieces(cell))]
            return work.call(cell, quantity.join, point, pieces, **labels)
        return work.call(cell, quantity.compute, point, **labels)

    def finish(self, job: Job, attempt: Attempt) -> tuple[list[tuple[Task, Attempt]], list[Job]]:
        """The tasks that this attempt ends, each with its outcome; and the jobs that can now begin.

        A piece is stored here.
        """
        if isinstance(job, SharedPath):
            share = attempt.seconds / len(job.users)
            if attempt.failure is not None:
                return [self._end(task, attempt._replace(seconds=share)) for task in job.users], []
            point, ended = attempt.values["point"], []
            for task in job.users:
                if limit := task.work.limit_passed(point.problem, point.Lambda):
                    ended.append(self._end(task, Attempt({}, share, limit, out_of_reach=True)))
                else:
                    self._solved[task] = point, share
            return ended, self._begin(task for task in job.users if task in self._solved)
        if not self.is_needed(job):
            return [], []
        if not isinstance(job, Piece) or attempt.failure is not None:
            return [self._end(task_of(job), attempt)], []
        self._pieces[job.task][job.number] = self._plan.pieces.save(job.task, job.number, attempt)
        self.done += 1
        if not self._lacking(job.task):
            return [], [job.task]
        self.left -= 1
        return [], []

    def _lacking(self, task: Task) -> int:
        """The number of its pieces that are not stored."""
        return task.work.pieces(task.cell) - len(self._pieces[task]) if task in self._pieces else 0

    def _begin(self, tasks: Iterable[Task]) -> list[Job]:
        """The first jobs of these tasks: the pieces that each lacks, or else the task itself."""
        jobs: list[Job] = []
        for task in tasks:
            if not self._lacking(task):
                jobs.append(task)
                continue
            numbers = range(task.work.pieces(task.cell))
            pieces = [Piece(task, n) for n in numbers if n not in self._pieces[task]]
            self.costs |= dict.fromkeys(pieces, self._plan.costs[task] / len(pieces))
            jobs += pieces
        return jobs

    def _end(self, task: Task, attempt: Attempt) -> tuple[Task, Attempt]:
        """The task's outcome, with the seconds of its pieces and of its share of the path."""
        self.done, self.left = self.done + 1, self.left - max(self._lacking(task), 1)
        _, seconds = self._solved.pop(task, (None, 0.0))
        seconds += sum(piece.seconds for piece in self._pieces.pop(task, {}).values())
        return task, attempt._replace(seconds=attempt.seconds + seconds)


def _waits_for_path(task: Task) -> bool:
    return task.work.quantity.uses_path or task.work.awaits_Lambda


def task_of(job: Job) -> Task:
    """For a shared path, that is its first user in the plan's order."""
    if isinstance(job, SharedPath):
        return job.users[0]
    return job.task if isinstance(job, Piece) else job
