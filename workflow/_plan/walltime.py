"""The cells that may not finish in one batch job, as far as is known before the run."""

import math
from collections.abc import Mapping

from workflow._console.progress import clock
from workflow._plan.work import Task
from workflow._study.cluster import seconds_of

#: A cell may not fit if it is expected to take more than this share of the walltime. The rest is
#: for the job's start, and for the error of the estimate.
USABLE_SHARE = 0.8
#: The most cells that a message lists.
MOST_NAMED = 12


def outlasted(walltime: str) -> str:
    """The message of a cell that did not finish in a job of this walltime."""
    return f"it did not finish within the walltime of {walltime}; raise cluster.walltime"


def too_long(seconds: Mapping[Task, float], walltime: str) -> dict[Task, float]:
    """Those of the cells that may not fit, with the seconds of one piece, and the shortest first.

    ``seconds`` are those of the whole cells. A cell that has outlasted this walltime before has an
    infinite time.
    """
    limit, message, found = USABLE_SHARE * seconds_of(walltime), outlasted(walltime), {}
    failed = {work: work.failed_with(message) for work in {task.work for task in seconds}}
    for task, whole in seconds.items():
        if task.cell in failed[task.work]:
            found[task] = math.inf
        elif (each := whole / task.work.pieces(task.cell)) > limit:
            found[task] = each
    return dict(sorted(found.items(), key=lambda item: item[1]))


def report(cells: Mapping[Task, float], walltime: str) -> str:
    """Lines that name the cells of ``too_long``, and the remedy."""
    lines = [
        f"Cells that may not fit in the walltime of {walltime}: {len(cells):,}. They are tried "
        "last. To give them time, raise cluster.walltime."
    ]
    for task, seconds in list(cells.items())[:MOST_NAMED]:
        if math.isinf(seconds):
            lines.append(f"  {task}: it did not finish in an earlier run")
        else:
            each = " for each piece" * (task.work.pieces(task.cell) > 1)
            lines.append(f"  {task}: about {clock(seconds)}{each}")
    if len(cells) > MOST_NAMED:
        lines.append(f"  and {len(cells) - MOST_NAMED:,} more")
    return "\n".join(lines)
