"""Hand a whole run to the batch system, or show what a run would do."""

import datetime
import os
import uuid
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from catalog import disk, store
from catalog.store import Cell
from workflow._cluster import submissions
from workflow._cluster.cancelling import Canceller
from workflow._cluster.jobs import worker_names
from workflow._cluster.scripts import KEYS, LOGS, driver_script, worker_script
from workflow._cluster.systems import SYSTEMS, System
from workflow._console import interrupts
from workflow._console.progress import clock, note
from workflow._plan.plan import Plan, Source, resolve
from workflow._study import syntax
from workflow._study.cluster import seconds_of
from workflow._study.model import Study

MOST_LISTED = 12


@dataclass(frozen=True)
class Submission:
    """What ``submit`` has queued."""

    #: The batch system's id of the driver's job.
    job: str
    #: The driver's log.
    log: Path
    #: The study's folder.
    folder: Path


def submit(
    study: Source, output: str | os.PathLike[str] | None = None, *, retry: bool = False
) -> Submission:
    """Queue a job that runs the study, and return at once.

    The job reads a copy of the study, so the file may be edited while it waits.
    """
    study, folder = resolve(study, output)
    log = _driver_log(folder)
    script = _driver_script(study, folder, log, retry)
    with store.open_for_writing(folder, note) as writer:
        plan = Plan.make(study, writer.found, retry)
        plan.prepare(writer, solving=False)
        disk.write(log.with_suffix(".toml"), syntax.dump(plan.study.describe()).encode())
    cluster = study.cluster
    seconds = sum(plan.costs.values()) / (cluster.jobs * (cluster.cores or 1))
    if seconds > seconds_of(cluster.driver_walltime or cluster.walltime) / 2:
        note(f"This may take {clock(seconds)}. Raise driver_walltime, or submit again if it stops.")
    return Submission(_queue(SYSTEMS[cluster.kind], script, log, folder), log, folder)


def _queue(system: System, script: str, log: Path, folder: Path) -> str:
    """If this raises, even for a signal, the user learns no id, and so no job is left."""
    canceller, ids = Canceller(system), []
    try:
        with interrupts.shielded():
            ids.append(canceller.submit(script, log))
            submissions.record(folder, log, system.kind, ids[0], script)
    except BaseException:
        with interrupts.shielded():
            canceller.finish(ids)
        raise
    return ids[0]


def preview(study: Study, folder: Path, retry: bool, submitting: bool, own_cluster: bool) -> str:
    """The cells to solve, their cost and the job scripts. It writes nothing."""
    scripts = {}
    if submitting:
        scripts["driver"] = _driver_script(study, folder, _driver_log(folder), retry)
    if own_cluster and study.cluster.kind != "local":
        scripts[f"workers, {study.cluster.jobs} at a time"] = worker_script(
            study.cluster, study.name, next(worker_names()), "tls://SCHEDULER:PORT", folder / KEYS
        )
    plan = Plan.make(study, store.preview(folder), retry, own_cluster)
    lines = [plan.summary()]
    for work in plan.works:
        cells = [cell for own, cell in plan.costs if own is work]
        if cells and len(plan.works) > 1:
            lines.append(f"{work.quantity.noun.capitalize()}:")
        lines += _cell_lines(list(work.axes), cells)
    lines.append(f"About {sum(plan.costs.values()) / 3600:.2g} core-hours.")
    lines += [f"\nJob script ({role}):\n{script}" for role, script in scripts.items()]
    return "\n".join(lines)


def _cell_lines(axes: list[str], cells: list[Cell]) -> list[str]:
    """For each label of the last axis, the labels of the others that have cells to solve."""
    if axes[-1] in ("Lambda", "H"):
        listed = [
            f"{name} = {_listed(sorted(set(own)))}" for name, *own in zip(axes, *cells, strict=True)
        ]
        return [f"  {'; '.join(listed)}"] * bool(cells)
    by_last = defaultdict(list)
    for cell in cells:
        by_last[cell[-1]].append(cell)
    lines = []
    for last, some in sorted(by_last.items()):
        listed = [
            f"{name} = {_listed(sorted({cell[i] for cell in some}))}"
            for i, name in enumerate(axes[:-1])
        ]
        count = f" (cells: {len(some):,})" * (len(axes) > 2)
        lines.append(f"  {axes[-1]} {last}: {'; '.join(listed)}{count}")
    return lines


def _listed(values: list[float]) -> str:
    if len(values) > MOST_LISTED:
        return f"{len(values):,} values from {values[0]:g} to {values[-1]:g}"
    return ", ".join(f"{value:g}" for value in values)


def _driver_log(folder: Path) -> Path:
    """The driver's copy of the study lies beside it."""
    now = datetime.datetime.now()
    return folder / LOGS / f"driver_{now:%Y%m%d_%H%M%S}_{uuid.uuid4().hex[:4]}.log"


def _driver_script(study: Study, folder: Path, log: Path, retry: bool) -> str:
    if study.cluster.kind == "local":
        raise ValueError('submit needs a batch system; add kind = "slurm" under [cluster]')
    copy = log.with_suffix(".toml")
    arguments = ["run", str(copy), "--output", str(folder), *["--retry"] * retry]
    return driver_script(study.cluster, study.name, arguments, log)
