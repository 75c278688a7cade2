"""What is derived from a lattice: ``analysis.zarr``, the figures and ``report.html``."""

import base64
import hashlib
from pathlib import Path

import jinja2
import xarray as xr

import kpzsolve
from catalog import disk
from catalog._analysis import stored
from catalog._digits import with_error
from catalog._problem import solved_start, start_of
from catalog.lattice import counts
from catalog.store import Snapshot
from workflow import _figures, _headline, _status
from workflow._figures import FIGURES
from workflow._progress import note
from workflow._study import syntax

REPORT = "report.html"


def is_current(snapshot: Snapshot) -> bool:
    """Whether this version has already derived everything from these very cells."""
    folder = snapshot.folder
    needed = (REPORT, f"{stored.ANALYSIS}/zarr.json", FIGURES)
    if not all((folder / name).exists() for name in needed):
        return False
    return _fingerprint(snapshot).encode() in (folder / REPORT).read_bytes()


def write(snapshot: Snapshot, lattice: xr.Dataset) -> Path:
    """``lattice`` is the snapshot as a dataset. Returns the report's path."""
    folder, layout, attrs = snapshot.folder, snapshot.layout, lattice.attrs
    stages = stored.stages(lattice)
    stored.store(stages, folder)
    figures = _figures.draw(lattice, folder)
    for trouble in figures.troubles:
        note(trouble)
    images = {
        name: base64.b64encode((folder / FIGURES / f"{name}.png").read_bytes()).decode()
        for name in figures.drawn
    }
    # The whole lattice, which later runs may have extended, and nothing of anyone's cluster.
    study = {key: value for key, value in attrs["study"].items() if key != "cluster"}
    study |= {axis: layout.axes[axis].labels for axis in ("Lambda", "resolution")}
    study["histories"] = "h" in layout.variables
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("workflow"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template(REPORT).render(
        attrs=attrs,
        start=start_of(lattice) or attrs["initial"]["kind"],
        has_theory=bool(solved_start(lattice)),
        counts=counts(snapshot),
        headline=_headline.rows(stages),
        accuracy=_headline.accuracy(stages["convergence"]),
        convergence=stages["convergence"].to_dataframe().itertuples(),
        failures=_status.failures(lattice),
        figures=images,
        troubles=figures.troubles,
        study=syntax.dump(study),
        # A report that lacks a figure is never current, so the next run tries again.
        fingerprint="" if figures.troubles else _fingerprint(snapshot),
        with_error=with_error,
    )
    with disk.replacing(folder / REPORT) as draft:
        disk.write(draft, page.encode(errors="backslashreplace"))
    return folder / REPORT


def _fingerprint(snapshot: Snapshot) -> str:
    state = kpzsolve.__version__, snapshot.fingerprint()
    return hashlib.sha256(repr(state).encode()).hexdigest()
