"""Solve a plan's cells on a cluster, and record each as it comes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING

from catalog.store import Writer
from workflow._cluster.errors import explained
from workflow._console import interrupts
from workflow._console.progress import Progress
from workflow._plan.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

    from workflow._cluster.pool import Pool


def solve(
    plan: Plan, writer: Writer, client: "Client | str | None", meanwhile: Callable[[], None] | None
) -> None:
    """``meanwhile`` is called once, when the workers have their first cells."""
    with explained("Dask cannot start; check its settings"):  # It acts on them as it is imported.
        from workflow._run.dispatch import Dispatcher

    with (
        interrupts.deferred() as stop,
        _pool(plan, client) as pool,
        Progress(plan.costs) as progress,
        closing(Dispatcher(plan.costs, pool).batches()) as batches,
    ):
        for finished in batches:
            for task, attempt in finished:
                progress.advance(task)
                for record in task.work.records(task.cell, attempt):
                    writer.record(record)
            if stop.asked:
                break
            if meanwhile:
                meanwhile()
                meanwhile = None
            writer.tend(progress.seconds_left)
            pool.maintain(progress.done, progress.left)
            progress.show(has_workers=bool(pool.workers))


def _pool(plan: Plan, client: "Client | str | None") -> AbstractContextManager["Pool"]:
    from dask.system import CPU_COUNT

    from workflow._cluster.batch import batch
    from workflow._cluster.local import local
    from workflow._cluster.pool import borrowed

    cluster = plan.study.cluster
    if client is not None:
        return borrowed(client)
    if cluster.kind == "local":
        return local(min(cluster.cores or CPU_COUNT, len(plan.costs)))
    return batch(cluster, plan.study.name, plan.found.folder)
