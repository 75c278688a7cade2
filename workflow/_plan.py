"""What a run has to do: the study as asked for, less what its folder already holds."""

import datetime
import os
import platform
import socket
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import kpzsolve
from catalog._store.errors import StudyError
from catalog._store.layout import Key, Layout
from catalog._store.manifest import FORMAT_VERSION, Manifest, is_study
from catalog._store.snapshot import Snapshot, read_snapshot
from catalog._store.writer import check_writable, extended
from kpzsolve._cell import Cell, Status
from workflow._study.model import SHIPPED, Study, check_size

#: Roughly what a history adds to a cell's time, in seconds.
HISTORY_SECONDS = 0.2
#: The histories reach at least this far in x.
LEAST_MARGIN = 8.0
LIBRARIES = ("numpy", "scipy", "dask", "distributed", "xarray", "zarr")

Source = Study | str | os.PathLike[str]


@dataclass(frozen=True)
class Plan:
    study: Study
    #: What the folder holds: an empty lattice, if the study is new.
    found: Snapshot
    #: The lattice once it also holds the study's cells.
    layout: Layout
    #: Whether cells that did not converge are tried again.
    retry: bool

    @classmethod
    def make(cls, study: Study, folder: Path, retry: bool = False) -> "Plan":
        """This only reads. It raises StudyError if the study does not belong in the folder."""
        check_writable(folder)
        margin = max(LEAST_MARGIN, *map(abs, study.initial.span(0)))
        wanted = Layout(study.Lambda, study.resolution, study.histories, margin)
        if not is_study(folder):
            return cls(study, Snapshot(folder, Manifest(wanted, {}), {}, {}), wanted, retry)
        found = read_snapshot(folder, thorough=True)
        _check_same_problem(study, found)
        layout = extended(found.manifest.layout, wanted)
        check_size(len(layout.Lambda), len(layout.resolution))
        return cls(study, found, layout, retry)

    @property
    def keys(self) -> list[Key]:
        """The cells that the study asks for. The folder may hold more."""
        return [(Lambda, n) for Lambda in self.study.Lambda for n in self.study.resolution]

    @cached_property
    def costs(self) -> dict[Key, float]:
        """The cells to solve, the dearest first, each with a guess of its seconds."""
        study, solver = self.study, self.study.solver
        costs = {
            key: solver.seconds(key[0], study.initial, key[1]) + HISTORY_SECONDS * study.histories
            for key in self.keys
            if self._wants(self.found.cells.get(key) or Cell(*key))
        }
        return dict(sorted(costs.items(), key=lambda item: -item[1]))

    def attrs(self, solving: bool) -> dict[str, Any]:
        """The dataset's attributes from now on. A run is recorded only if it is ``solving``."""
        old = dict(self.found.manifest.attrs)
        if old and not self.costs:
            return old
        described = self.study.describe()
        return {
            "format_version": FORMAT_VERSION,
            **{key: described[key] for key in ("name", "method", "initial")},
            "study": described,
            "solver_version": kpzsolve.__version__,
            "runs": [*old.get("runs", []), *([_this_run()] if solving else [])],
        }

    def _wants(self, cell: Cell) -> bool:
        if cell.status == Status.CONVERGED:
            return self.study.histories and not cell.has_history
        return self.retry or cell.status != Status.NOT_CONVERGED


def resolve(
    source: Source | None, output: str | os.PathLike[str] | None, workers: int | None = None
) -> tuple[Study, Path]:
    """The study, which is by default the paper's, and its folder."""
    study = source if isinstance(source, Study) else Study.read(source or SHIPPED / "flat.toml")
    if workers is not None:
        study = study.model_copy(update={"cluster": study.cluster.with_workers(workers)})
    return study, Path(output or Path("results", study.name)).expanduser().absolute()


def _check_same_problem(study: Study, found: Snapshot) -> None:
    old, new = found.manifest.attrs, study.describe()
    was, now = old["initial"], new["initial"]
    differences = []
    if was["kind"] != now["kind"]:
        differences.append(f"its initial condition is {was['kind']}, not {now['kind']}")
    elif changed := [key for key in {**was, **now} if was.get(key) != now.get(key)]:
        key = changed[0]
        differences.append(
            f"its initial {was['kind']} has another table of values"
            if isinstance(was.get(key), list)
            else f"its initial {was['kind']} has {key} = {was.get(key)}, not {now.get(key)}"
        )
    if old["method"] != new["method"]:
        differences.append(f"its method is {old['method']}, not {new['method']}")
    if differences:
        raise StudyError(
            f"{found.folder} holds another study: {'; '.join(differences)}. Give this one another "
            "name, or another --output"
        )


def _this_run() -> dict[str, Any]:
    versions = {"kpzsolve": kpzsolve.__version__, "python": platform.python_version()}
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "host": socket.gethostname(),
        "versions": versions | {name: metadata.version(name) for name in LIBRARIES},
    }
