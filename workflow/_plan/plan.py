"""What a run has to do: the study as asked for, less what its folder already holds."""

import datetime
import os
import platform
import socket
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

import kpzsolve
from catalog import faults, lattice, reporting, store
from catalog.store import Layout, Snapshot, Writer
from kpzsolve.quantities.axes import own_axes
from kpzsolve.tasks import Attempt
from workflow._console.progress import note
from workflow._plan import walltime
from workflow._plan.folder import continued, wanted_layout
from workflow._plan.pieces import Pieces
from workflow._plan.starts import Starts
from workflow._plan.work import Task, Work
from workflow._study.model import SHIPPED, Study

LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")

Source = Study | str | os.PathLike[str]


@dataclass(frozen=True)
class Plan:
    study: Study
    #: What the folder holds, which is nothing if the study is new.
    found: Snapshot
    #: The cells that the study asks for. The folder may hold more.
    wanted: Layout
    works: tuple[Work, ...]
    starts: Starts
    pieces: Pieces
    #: That of the worker jobs, if the run submits any.
    walltime: str | None

    @classmethod
    def make(
        cls, study: Study, found: Snapshot, retry: bool = False, own_cluster: bool = True
    ) -> "Plan":
        """It raises StudyError if the study does not belong in the folder.

        With ``retry``, cells that did not converge are tried again, and those that a fault of an
        earlier version may have made wrong are replaced. Without ``own_cluster``, the workers are
        the user's, and the study's walltime does not hold for them.
        """
        asked, study = study, continued(study, found.attrs)
        wanted = wanted_layout(study, found)
        if study is not asked:
            note(
                f"This folder keeps its method, {study.solver.name}. To solve by "
                f"{asked.solver.name}, give another --output."
            )
        starts = Starts(study, found, wanted)
        quantities = study.stored(wanted.subject)
        works = tuple(Work(quantity, wanted, found, retry, starts) for quantity in quantities)
        limit = study.cluster.walltime if own_cluster and study.cluster.kind != "local" else None
        plan = cls(study, found, wanted, works, starts, Pieces(found.folder, starts), limit)
        starts.check(extending=bool(plan.costs))
        return plan

    @cached_property
    def costs(self) -> dict[Task, float]:
        """Each task with a guess of the seconds that it still needs, in the order of the work.

        Whole cells go first, quantity by quantity. Then come the cut ones, and last those that may
        not fit in the walltime.
        """
        seconds = dict(self._whole_seconds)
        for task, stored in self.cut.items():
            pieces = task.work.pieces(task.cell)
            seconds[task] = seconds.pop(task) * max(pieces - len(stored), 1) / pieces
        for task in self.too_long:
            seconds[task] = seconds.pop(task)
        return seconds

    @cached_property
    def cut(self) -> dict[Task, dict[int, Attempt]]:
        """The tasks that are cut into pieces, each with those of its pieces that are stored."""
        tasks = (task for task in self._whole_seconds if task.work.pieces(task.cell) > 1)
        return {task: self.pieces.stored(task) for task in tasks}

    @cached_property
    def too_long(self) -> dict[Task, float]:
        """The tasks that may not fit in the walltime, as ``walltime.too_long`` gives them."""
        return walltime.too_long(self._whole_seconds, self.walltime) if self.walltime else {}

    @cached_property
    def pieces_left(self) -> int:
        return sum(work.pieces(cell) - len(stored) for (work, cell), stored in self.cut.items())

    @cached_property
    def _whole_seconds(self) -> dict[Task, float]:
        return {Task(work, cell): s for work in self.works for cell, s in work.costs().items()}

    def summary(self) -> str:
        left = Counter(task.work for task in self.costs)
        cells = " and ".join(
            f"{left[work]:,} of {len(work):,} {work.quantity.noun}" for work in self.works
        )
        remarks = [remark for work in self.works for remark in work.remarks()]
        replaced = [fault for work in self.works for fault in work.replaced().values()]
        if replaced:
            remarks.append(
                f"Cells among them that are replaced, as they may be wrong: {len(replaced):,}."
            )
        gone = {*map(id, replaced)}
        if kept := [fault for fault in self.starts.faults if id(fault) not in gone]:
            remarks.append(faults.report(kept))
        if self.cut:
            stored = sum(map(len, self.cut.values()))
            remarks.append(
                f"Long cells that are cut into pieces: {len(self.cut):,}, with "
                f"{self.pieces_left:,} of {self.pieces_left + stored:,} pieces to compute."
            )
        if self.walltime and self.too_long:
            remarks.append(walltime.report(self.too_long, self.walltime))
        return "\n".join([f"{self.study.name}: {cells} to solve, in {self.found.folder}", *remarks])

    def prepare(self, writer: Writer, solving: bool) -> None:
        """Make room for the study's cells, and record those that need no worker."""
        writer.extend(self._layout(), self.attrs(solving))
        for work in self.works:
            for record in work.records_without_work():
                writer.record(record)
        self.pieces.remove_leftovers(self.works)

    def record(self, writer: Writer, task: Task, attempt: Attempt) -> None:
        """Store what came of a task. A cut cell that has no answer keeps its pieces."""
        for record in task.work.records(task.cell, attempt):
            writer.record(record)
        if task in self.cut and attempt.failure is None:
            self.pieces.mark_recorded(task)

    def _layout(self) -> Layout:
        """A folder gains this version's new columns and notes only when it has work for them."""
        if self.costs:
            return replace(self.wanted, notes=self.starts.notes())
        stored = self.found.layout.variables
        done = {work.status for work in self.works if work.status in stored}
        variables = {
            name: variable
            for name, variable in self.wanted.variables.items()
            if name in stored or variable.mark not in done
        }
        return replace(self.wanted, variables=variables)

    def attrs(self, solving: bool) -> dict[str, Any]:
        """The dataset's attributes that change. A run is recorded only if it is ``solving``."""
        old, described = self.found.attrs, self.study.describe()
        further = lattice.further_axes(self.found.layout.extended(self.wanted))
        parts = self.study.problems.describe({name: one.labels for name, one in further.items()})
        if old and not self.costs:
            return parts if further else {}
        return {
            "format_version": store.FORMAT_VERSION,
            **{key: described[key] for key in ("name", "method") if key in described},
            **parts,
            "study": described,
            "solver_version": kpzsolve.__version__,
            "runs": [*old.get("runs", []), *([_this_run()] if solving else [])],
        }


def resolve(
    source: Source | None, output: str | os.PathLike[str] | None, workers: int | None = None
) -> tuple[Study, Path]:
    """The study, which is by default the paper's, and its folder."""
    study = source if isinstance(source, Study) else Study.read(source or SHIPPED / "flat.toml")
    if workers is not None:
        study = study.model_copy(update={"cluster": study.cluster.with_workers(workers)})
    return study, Path(output or Path("results", study.name)).expanduser().absolute()


def asked_for(study: Study, results: xr.Dataset) -> xr.Dataset:
    """The cells that the study asks for, of all that its folder holds."""
    study = continued(study, results.attrs)
    quantities = study.stored()
    statuses = {"status", *(f"{key}_status" for key in lattice.supplements(results.data_vars))}
    others = statuses - {quantity.name("status") for quantity in quantities}
    labels = {axis: list(study.problems.labels(axis)) for axis in reporting.further_axes(results)}
    labels |= {study.given: list(study.H or study.Lambda)} if study.given else {}
    for one in quantities:
        names = own_axes(one, results.dims)
        labels |= {name: list(getattr(one, key)) for key, name in names.items()}
    return results.drop_vars(others, errors="ignore").sel(labels)


def _this_run() -> dict[str, Any]:
    versions = {"kpzsolve": kpzsolve.__version__, "python": platform.python_version()}
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "host": socket.gethostname(),
        "versions": versions | {name: metadata.version(name) for name in LIBRARIES},
    }
