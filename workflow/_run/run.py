"""A run: plan, solve what is missing, analyse, and report."""

import os
from typing import TYPE_CHECKING

import xarray as xr

from catalog import store
from workflow._cluster import killed_driver
from workflow._cluster.errors import thread_limit_explained
from workflow._console import interrupts, streams
from workflow._console.progress import note
from workflow._plan.plan import Plan, Source, resolve
from workflow._report import page

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: Source | None = None,
    output: str | os.PathLike[str] | None = None,
    client: "Client | str | None" = None,
    *,
    workers: int | None = None,
    retry: bool = False,
    report: bool = True,
) -> xr.Dataset:
    """Solve the cells of a study that ``output`` does not hold yet, and return the whole lattice.

    ``study`` is a ``Study`` or a file, by default the paper's, and ``output`` is by default
    ``results/<name>``. ``client`` is a Dask client or a scheduler's address. Without one, the run
    starts the study's own cluster, with ``workers`` processes if that is given.

    A cell with no answer raises nothing: see ``status`` and ``message``. One that failed is tried
    again by the next run, and one that did not converge only with ``retry``. That also
    replaces the cells that an earlier version may have got wrong, which every run names. Without
    ``report``, the analysis, the figures and the report are not written.

    A signal that would end the process stops the run cleanly, and raises ``KeyboardInterrupt``.
    """
    if client is not None and workers is not None:
        raise ValueError("workers is for a cluster that the run starts; yours has its own")
    study, folder = resolve(study, output, workers)
    with (
        interrupts.caught(),
        streams.ignoring_write_errors(),
        thread_limit_explained(),
        store.open_for_writing(folder, note) as writer,
    ):
        killed_driver.clear(folder)
        plan = Plan.make(study, writer.found, retry, own_cluster=client is None)
        if plan.found.damaged:
            note(plan.found.damage_report())
        note(plan.summary())
        with interrupts.deferred() as stop:
            plan.prepare(writer, solving=True)
            try:
                if plan.costs and not stop.asked:
                    from workflow._run.solve import (
                        solve,  # A run with nothing to do is spared Dask.
                    )

                    solve(plan, writer, client, page.prepare if report else None)
            finally:
                snapshot = writer.flush()
                plan.pieces.remove_recorded(published=True)
        lattice = store.to_dataset(snapshot)
        if report and not page.is_current(snapshot):
            with interrupts.deferred():  # zarr's threads would go on writing after a stop.
                page.write(snapshot, lattice)
    return lattice
