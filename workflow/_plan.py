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
from catalog import lattice, store
from catalog.store import Layout, Snapshot, StudyError
from workflow._study.model import SHIPPED, Study, check_size
from workflow._work import Paths, Task, Work

LIBRARIES = ("numpy", "scipy", "dask", "distributed", "xarray", "zarr")

Source = Study | str | os.PathLike[str]


@dataclass(frozen=True)
class Plan:
    study: Study
    #: What the folder holds, which is nothing if the study is new.
    found: Snapshot
    #: The cells that the study asks for. The folder may hold more.
    wanted: Layout
    works: tuple[Work, ...]

    @classmethod
    def make(cls, study: Study, found: Snapshot, retry: bool = False) -> "Plan":
        """It raises StudyError if the study does not belong in the folder.

        With ``retry``, cells that did not converge are tried again.
        """
        if found.attrs:
            _check_same_problem(study, found)
        subject = found.layout.subject or {
            "method": study.solver.name,
            "initial": study.initial.describe(),
            "margin": max(lattice.LEAST_MARGIN, *map(abs, study.initial.span(0))),
        }
        wanted = lattice.layout({}, study.Lambda, study.resolution, study.histories, subject)
        check_size(*found.layout.extended(wanted).shape(("Lambda", "resolution")))
        return cls(study, found, wanted, (Paths(study, wanted, found, retry),))

    @cached_property
    def costs(self) -> dict[Task, float]:
        """The tasks to do, the dearest first, each with a guess of its seconds."""
        costs = [
            (Task(work, cell), work.seconds(cell)) for work in self.works for cell in work.missing()
        ]
        return dict(sorted(costs, key=lambda item: -item[1]))

    def summary(self) -> str:
        cells = f"{len(self.costs):,} of {sum(map(len, self.works)):,} cells"
        return f"{self.study.name}: {cells} to solve, in {self.found.folder}"

    def attrs(self, solving: bool) -> dict[str, Any]:
        """The dataset's attributes from now on. A run is recorded only if it is ``solving``."""
        old = dict(self.found.attrs)
        if old and not self.costs:
            return old
        described = self.study.describe()
        return {
            "format_version": store.FORMAT_VERSION,
            **{key: described[key] for key in ("name", "method", "initial")},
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


def _check_same_problem(study: Study, found: Snapshot) -> None:
    old, new = found.attrs, study.describe()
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
