"""What is derived from a lattice: ``analysis.zarr``, the figures and ``report.html``."""

import base64
import hashlib
import html
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

import kpzsolve
from catalog import disk, reporting
from catalog.lattice import counts, prefactor_counts
from catalog.store import Snapshot
from workflow import _figures, _headline, _status
from workflow._figures import FIGURES
from workflow._progress import note
from workflow._study import syntax

REPORT = "report.html"
#: Along further axes, the tables of convergence and of failures stop at about this many rows.
MOST_ROWS = 500


def is_current(snapshot: Snapshot) -> bool:
    """Whether this version has already derived everything from these very cells."""
    folder = snapshot.folder
    needed = (REPORT, f"{reporting.ANALYSIS}/zarr.json", FIGURES)
    if not all((folder / name).exists() for name in needed):
        return False
    kept = _meta(folder)
    return kept.get("fingerprint") == _fingerprint(snapshot) and "headline" in kept


def headline(folder: Path) -> str:
    """The report's results as plain text. It keeps them, since the analysis can take seconds."""
    return _meta(folder)["headline"]


def write(snapshot: Snapshot, lattice: xr.Dataset) -> Path:
    """``lattice`` is the snapshot as a dataset. Returns the report's path."""
    folder, layout, attrs = snapshot.folder, snapshot.layout, lattice.attrs
    stages, further = reporting.stages(lattice), reporting.further_axes(lattice)
    for sentence in reporting.store_stages(stages, folder):
        note(sentence)
    for sentence in reporting.set_aside_foreign_figures(folder / FIGURES, folder / REPORT):
        note(sentence)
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
    if prefactors := prefactor_counts(snapshot):
        study["prefactor"] = True
    if further:
        study["initial"] = dict(attrs["initial"]) | {a: layout.axes[a].labels for a in further}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("workflow"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template(REPORT).render(
        attrs=attrs,
        start=reporting.start_of(lattice) or attrs["initial"]["kind"],
        further=further,
        has_theory="exponent_theory" in stages["tails"],
        counts=counts(snapshot),
        prefactors=_status.in_words(prefactors),
        has_order=bool((stages["convergence"].order > 0).any()),
        headline=_headline.rows(stages),
        headline_text=_headline.text(stages),
        left_out=_headline.left_out(stages["convergence"]),
        accuracy=_headline.accuracy(stages["convergence"]),
        convergence=_tables(stages["convergence"]),
        most_failures=MOST_ROWS if further else None,
        failures=_status.failures(lattice),
        figures=images,
        troubles=figures.troubles,
        study=syntax.dump(study),
        # A report that lacks a figure is never current, so the next run tries again.
        fingerprint="" if figures.troubles else _fingerprint(snapshot),
        with_error=reporting.with_error,
    )
    with disk.replacing(folder / REPORT) as draft:
        disk.write(draft, page.encode(errors="backslashreplace"))
    return folder / REPORT


def _tables(best: xr.Dataset) -> list[tuple[str, Iterable[Any]]]:
    """The name and the rows of a few slices of the convergence stage."""
    most = min(_headline.MOST_SLICES, max(MOST_ROWS // best.sizes["Lambda"], 1))
    return [
        (reporting.name_of(best, place), best.isel(place).to_dataframe().itertuples())
        for place in reporting.places(best, most)
    ]


def _meta(folder: Path) -> dict[str, str]:
    """The content of each of the report's <meta> tags, by its name."""
    page = (folder / REPORT).read_text(encoding="utf-8", errors="replace")
    tags = re.findall(r'<meta name="(\w+)" content="([^"]*)">', page)
    return {name: html.unescape(content) for name, content in tags}


def _fingerprint(snapshot: Snapshot) -> str:
    state = kpzsolve.__version__, snapshot.fingerprint()
    return hashlib.sha256(repr(state).encode()).hexdigest()
