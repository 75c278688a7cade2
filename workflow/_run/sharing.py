"""Solve each optimal path once, however many cells start from it.

F and the samples of every ε and seed start from the path of their problem and their Lambda. If
several of them are to be computed, the path is a task of its own. The driver sends its result on to
those cells, and drops it when they are done.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from kpzsolve.quantities import Point
from kpzsolve.tasks import Attempt, Call
from workflow._plan.work import Task


@dataclass(frozen=True, eq=False)
class SharedPath:
    """The task that solves the path from which all these cells start."""

    users: list[Task]


#: Whatever a worker is sent.
Job = Task | SharedPath


class Sharing:
    """Which jobs can be sent, and what each of them runs."""

    def __init__(self, costs: Mapping[Task, float]) -> None:
        users = defaultdict(list)
        for task in (task for task in costs if task.work.quantity.uses_path):
            labels = task.work.labels(task.cell).items()
            users[tuple(v for axis, v in labels if axis not in task.work.quantity.axes)].append(
                task
            )
        shared = [SharedPath(tasks) for tasks in users.values() if len(tasks) > 1]
        path_of = {task: path for path in shared for task in path.users}
        #: The jobs that wait for no other, in the order of the tasks.
        self.ready: list[Job] = list(dict.fromkeys(path_of.get(task, task) for task in costs))
        #: The seconds of each job. A path counts as all that waits for it.
        self.costs: dict[Job, float] = {
            path: sum(map(costs.__getitem__, path.users)) for path in shared
        }
        self.costs.update(costs.items())
        #: For each task whose path has been solved: that, and its share of the seconds.
        self._solved: dict[Job, tuple[Point, float]] = {}

    def urgency(self, job: Job) -> int:
        """H and S come first, then the cells whose path is waiting, and then new paths."""
        if isinstance(job, Task) and not job.work.quantity.uses_path:
            return 2
        return int(job in self._solved)

    def call(self, job: Job) -> Call:
        if isinstance(job, Task):
            return job.work.call(job.cell, self._solved[job][0] if job in self._solved else None)
        work, cell = job.users[0]
        with_prefactor = any(task.work.quantity.uses_prefactor for task in job.users)
        return work.guarded(cell, (Point.solved, (work.point(cell), with_prefactor)))

    def finish(self, job: Job, attempt: Attempt) -> tuple[list[tuple[Task, Attempt]], list[Task]]:
        """The tasks that this attempt ends, each with its outcome; and those that can now begin."""
        if isinstance(job, Task):
            _, seconds = self._solved.pop(job, (None, 0.0))
            return [(job, attempt._replace(seconds=attempt.seconds + seconds))], []
        share = attempt.seconds / len(job.users)
        if attempt.failure is not None:
            return [(task, attempt._replace(seconds=share)) for task in job.users], []
        self._solved.update(dict.fromkeys(job.users, (attempt.values["point"], share)))
        return [], job.users
