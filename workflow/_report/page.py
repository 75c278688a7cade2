"""What is derived from a lattice: ``analysis.zarr``, the figures and ``report.html``."""

import base64
import hashlib
import html
import importlib
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

import kpzsolve
from catalog import disk, reporting
from catalog.lattice import RAW, counts, further_axes, given_axis, supplement_counts, supplements
from catalog.store import Snapshot
from kpzsolve.quantities import Paths, Prefactors, Samplings, Simulations
from kpzsolve.quantities.axes import own_axes
from workflow._console.progress import note
from workflow._report import figures, headline, moments, opening, status
from workflow._report.figures import FIGURES
from workflow._study import syntax

REPORT = "report.html"
#: Along further axes, the tables of convergence and of failures stop at about this many rows.
MOST_ROWS = 500
#: What ``write`` needs, and ``prepare`` loads while the workers solve.
SLOW_IMPORTS = (
    "dask.array",
    "matplotlib.figure",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
)
#: The quantities whose tables have ``samples``, each with the column that counts those drawn.
_DRAWN: dict[str, tuple[type[Samplings | Simulations], str]] = {
    Samplings.key: (Samplings, f"{RAW}samples"),
    Simulations.key: (Simulations, Simulations.name("samples")),
}


def is_current(snapshot: Snapshot) -> bool:
    """Whether this version has already derived everything from these very cells."""
    folder = snapshot.folder
    needed = (REPORT, f"{reporting.ANALYSIS}/zarr.json", FIGURES)
    if not all((folder / name).exists() for name in needed):
        return False
    kept = _meta(folder)
    return kept.get("fingerprint") == _fingerprint(snapshot) and "headline" in kept


def stored_headline(folder: Path) -> str:
    """The report's results as plain text. It keeps them, since the analysis can take seconds."""
    return _meta(folder)["headline"]


def prepare() -> None:
    """Load the libraries that ``write`` needs, which would otherwise keep idle cores waiting."""
    for module in SLOW_IMPORTS:
        with suppress(Exception):  # The figures say what is wrong with the user's matplotlib.
            importlib.import_module(module)


def write(snapshot: Snapshot, lattice: xr.Dataset) -> Path:
    """``lattice`` is the snapshot as a dataset. Returns the report's path."""
    folder, attrs = snapshot.folder, lattice.attrs
    stages, further = reporting.stages(lattice), reporting.further_axes(lattice)
    note(*reporting.store_stages(stages, folder))
    note(*reporting.set_aside_foreign_figures(folder / FIGURES, folder / REPORT))
    drawing = figures.draw(lattice, folder)
    note(*drawing.troubles)
    images = {
        name: base64.b64encode((folder / FIGURES / f"{name}.png").read_bytes()).decode()
        for name in drawing.drawn
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("workflow"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    best, simulated = stages.get("convergence"), stages.get("simulated")
    page = templates.get_template(REPORT).render(
        attrs=attrs,
        problem=opening.problem(lattice),
        findings=opening.findings(stages),
        is_papers_problem=not {"domain", "observable"} & attrs.keys(),
        further=further,
        has_paths=best is not None,
        **({} if best is None else _of_paths(stages)),
        moments=None if simulated is None else moments.table(simulated),
        simulation="" if simulated is None else moments.summary(simulated),
        swept=reporting.swept(lattice),
        counts=counts(snapshot),
        supplements={n: status.in_words(tally) for n, tally in supplement_counts(snapshot).items()},
        sampled=_sampled_rows(stages["sampled"]) if "sampled" in stages else None,
        sampling=headline.sampling(stages),
        within=status.within,
        headline_text=headline.text(stages),
        most_failures=MOST_ROWS if further or "sampled" in stages else None,
        failures=status.failures(lattice),
        figures=images,
        troubles=drawing.troubles,
        study=syntax.dump(_whole_study(snapshot)),
        # A report that lacks a figure is never current, so the next run tries again.
        fingerprint="" if drawing.troubles else _fingerprint(snapshot),
        with_error=reporting.with_error,
    )
    with disk.replacing(folder / REPORT) as draft:
        disk.write(draft, page.encode(errors="backslashreplace"))
    return folder / REPORT


def _of_paths(stages: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """What the template needs of the stages that a study has only if it has paths."""
    best = headline.as_shown(stages["convergence"])
    rows = [row for row in headline.rows(stages) if row.is_measured]
    return {
        "has_theory": any(row.theory for row in rows),
        "has_order": bool((best.order > 0).any()),
        "headline": rows,
        "negligible": headline.NEGLIGIBLE,
        "left_out": headline.left_out(best),
        "accuracy": headline.accuracy(best),
        "convergence": _tables(best),
    }


def _whole_study(snapshot: Snapshot) -> dict[str, Any]:
    """A study file's keys for all that the folder holds after any number of runs, but a cluster."""
    layout, attrs = snapshot.layout, snapshot.attrs
    labels = {name: axis.labels for name, axis in layout.axes.items()}
    study = {key: value for key, value in attrs["study"].items() if key != "cluster"}
    if given := given_axis(layout):
        study |= {axis: labels[axis] for axis in (given, *Paths.axes)} | {"method": attrs["method"]}
    study["histories"] = Paths.fields.keys() <= layout.variables.keys()
    if further_axes(layout):  # These attributes hold the labels of all runs.
        study |= {part: attrs[part] for part in kpzsolve.Problem.PARTS if part in attrs}
    for key in supplements(layout.variables):
        if key == Prefactors.key:
            study[key] = True
        elif key in _DRAWN:
            quantity, column = _DRAWN[key]
            drawn, names = np.nan_to_num(snapshot.columns[column]).max(), own_axes(quantity, labels)
            asked = study.get(key, {"samples": int(drawn) or quantity.samples})
            study[key] = asked | {axis: labels[name] for axis, name in names.items()}
        elif key not in study.get("quantities", ()):
            study["quantities"] = [*study.get("quantities", ()), key]
    return study


def _sampled_rows(sampled: xr.Dataset) -> list[dict[Any, Any]]:
    """The first points that have samples."""
    table = sampled.to_dataframe(list(sampled.note.dims)).reset_index()
    return table[table.samples > 0].head(MOST_ROWS).to_dict("records")


def _tables(best: xr.Dataset) -> list[tuple[str, Iterable[Any]]]:
    """The name and the rows of a few slices of the convergence stage."""
    most = min(headline.MOST_SLICES, max(MOST_ROWS // best.sizes[reporting.swept(best)], 1))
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
    """A hash of all that a report depends on: the cells, and the code that reads them."""
    state = kpzsolve.__version__, Samplings.revision, snapshot.fingerprint()
    return hashlib.sha256(repr(state).encode()).hexdigest()
