"""Solve a plan's cells on a cluster, and record each as it comes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from typing import TYPE_CHECKING

from catalog.store import Writer
from workflow._cluster.errors import explained
from workflow._console import interrupts
from workflow._console.progress import Progress
from workflow._plan.plan import Plan
from workflow._run.sharing import Sharing

if TYPE_CHECKING:
    from distributed import Client

    from workflow._cluster.pool import Pool
    from workflow._run.walltime import WalltimeWatch


def solve(
    plan: Plan, writer: Writer, client: "Client | str | None", meanwhile: Callable[[], None] | None
) -> None:
    """``meanwhile`` is called once, when the workers have their first cells."""
    with explained("Dask cannot start; check its settings"):  # It acts on them as it is imported.
        from workflow._run.dispatch import Dispatcher

    sharing = Sharing(plan)
    with (
        interrupts.deferred() as stop,
        _pool(plan, client, sharing.left) as pool,
        Progress(plan.costs, plan.pieces_left) as progress,
        closing(Dispatcher(sharing, pool, _watch(plan, pool, client)).batches()) as batches,
    ):
        for finished, pieces in batches:
            for piece in pieces:
                progress.advance_by_piece(piece.task, sharing.costs[piece])
            for task, attempt in finished:
                progress.advance(task)
                plan.record(writer, task, attempt)
            if stop.asked:
                break
            if meanwhile:
                meanwhile()
                meanwhile = None
            writer.tend(progress.seconds_left)
            plan.pieces.remove_recorded()
            pool.maintain(sharing.done, sharing.left)
            progress.show(has_workers=bool(pool.workers))


def _watch(plan: Plan, pool: "Pool", client: "Client | str | None") -> "WalltimeWatch | None":
    """Local workers have no walltime. The user's own may have one, though it is not known."""
    from workflow._run.walltime import WalltimeWatch

    is_local = client is None and not plan.walltime
    return None if is_local else WalltimeWatch(pool.client, plan.walltime)


def _pool(plan: Plan, client: "Client | str | None", calls: int) -> AbstractContextManager["Pool"]:
    from dask.system import CPU_COUNT

    from workflow._cluster.batch import batch
    from workflow._cluster.local import local
    from workflow._cluster.pool import borrowed

    cluster = plan.study.cluster
    if client is not None:
        return borrowed(client)
    if cluster.kind == "local":
        return local(min(cluster.cores or CPU_COUNT, calls))
    return batch(cluster, plan.study.name, plan.found.folder)
