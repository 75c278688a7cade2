"""How far studies have got. This only reads, and works during a run."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import xarray as xr

from catalog import faults
from catalog.lattice import Status, counts, supplement_counts, supplements
from catalog.store import StudyError, is_study, live_run, read, to_dataset
from kpzsolve import Problem
from kpzsolve.quantities.axes import every_own_dimension
from workflow._cluster import submissions
from workflow._console.progress import clock

#: The text names at most so many failed cells, and so many damaged files.
MOST_FAILURES, MOST_DAMAGED = 20, 5
#: A list of studies waits for the pulses of so many at once.
WATCHED_AT_ONCE = 32
#: It does not look in zarr stores, or in what a run has set aside.
_NO_STUDIES = re.compile(r"\.zarr$|^study\.kept-\d{8}-")


def status(folder: Path) -> dict[str, Any]:
    """A study's state, as ``kpz status --json`` prints it."""
    return _status(folder, _runner(folder))


def _runner(folder: Path) -> dict[str, Any]:
    """Which process runs the study, and for how long yet. Finding out can take some seconds."""
    run = live_run(folder)
    return {"running": str(run) if run else None, "seconds_left": run.seconds_left if run else None}


def _status(folder: Path, runner: dict[str, Any]) -> dict[str, Any]:
    snapshot = read(folder, thorough=True)
    attrs, lattice = snapshot.attrs, to_dataset(snapshot)
    tallies = {"cells": counts(snapshot), **supplement_counts(snapshot)}
    has_work = any(tally["pending"] for tally in tallies.values())
    return {
        "folder": str(folder),
        "name": attrs["name"],
        **{name: attrs[name]["kind"] for name in Problem.PARTS if name in attrs},
        **({"method": attrs["method"]} if "method" in attrs else {}),
        "axes": {name: len(axis) for name, axis in snapshot.layout.axes.items() if name != "t"},
        **tallies,
        **runner,
        "queued": [] if runner["running"] else submissions.queued(folder, has_work),
        "damaged": sorted(snapshot.damaged),
        "failures": failures(lattice),
        "faults": [fault._asdict() for fault in faults.find(lattice)],
    }


def failures(lattice: xr.Dataset) -> list[dict[str, Any]]:
    """The cells that were tried, and have no answer; first the paths, then each other quantity."""
    found = []
    prefixes = [""] * ("status" in lattice) + [f"{key}_" for key in supplements(lattice.data_vars)]
    for prefix in prefixes:
        outcomes = xr.Dataset({name: lattice[prefix + name] for name in ("status", "message")})
        cells = outcomes.to_dataframe(list(outcomes.status.dims)).reset_index()
        cells = cells[cells.status.isin([Status.NOT_CONVERGED, Status.FAILED])]
        names = [prefix + Status(code).name.lower() for code in cells.status]
        found += cells.assign(status=names).to_dict("records")
    return found


def every_status(root: Path) -> Iterator[dict[str, Any]]:
    """Of each study under a folder. One that cannot be read has only ``folder`` and ``error``."""
    with ThreadPoolExecutor(WATCHED_AT_ONCE) as pool:
        runners = {place: pool.submit(_runner, place) for place in _folders(root)}
        for place, runner in runners.items():
            try:
                if is_study(place):
                    yield _status(place, runner.result())
            except (StudyError, OSError) as error:
                yield {"folder": str(place), "error": str(error)}


def _folders(root: Path) -> Iterator[Path]:
    """Each folder once: under its own name if it lies in ``root``, or else under a link's."""
    trees, seen = [root], set()
    for tree in trees:
        for place, children, _ in os.walk(tree):
            folder, real = Path(place), Path(place).resolve()
            if real in seen:
                children.clear()
                continue
            seen.add(real)
            children[:] = sorted(name for name in children if not _NO_STUDIES.search(name))
            links = (folder / name for name in children if os.path.islink(folder / name))  # noqa: PTH114
            trees += [link for link in links if link.resolve() not in real.parents]
            yield folder


def one_line(state: dict[str, Any]) -> str:
    if "error" in state:
        return f"{state['folder']}: {state['error']}"
    named = (f"{name}: {in_words(tally)}" for name, tally in _supplements(state).items())
    cells = "; ".join(filter(None, [in_words(state["cells"]), *named]))
    cells += f"; {len(state['faults']):,} may be wrong" * bool(state["faults"])
    kinds = (state[key] for key in (*Problem.PARTS, "method") if key in state)
    about = f"{state['name']} ({', '.join(kinds)})"
    activity = ", running" * bool(state["running"]) + ", queued" * bool(state["queued"])
    return f"{state['folder']}: {about}: {cells}{activity}"


def _supplements(state: dict[str, Any]) -> dict[str, dict[str, int]]:
    """The counts of each quantity besides the paths."""
    return {n: v for n, v in state.items() if isinstance(v, dict) and n not in ("axes", "cells")}


def in_words(tally: dict[str, int]) -> str:
    """Such as "2 pending, 10 converged"."""
    return ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in tally.items() if n)


def in_full(state: dict[str, Any]) -> str:
    lines = [one_line(state)]
    lines.append("Axes: " + " x ".join(f"{name} ({n:,})" for name, n in state["axes"].items()))
    if state["running"]:
        left = "unknown" if state["seconds_left"] is None else clock(state["seconds_left"])
        lines.append(f"It is run by {state['running']}. Time left: {left}")
    elif state["queued"]:
        lines += [
            f"It was submitted as job {job['job']}, whose state is {job['state']}"
            for job in state["queued"]
        ]
    elif any(tally["pending"] for tally in (state["cells"], *_supplements(state).values())):
        lines.append("No run is under way. `kpz run` solves the pending cells that its file lists.")
    if state["damaged"]:
        files = ", ".join(state["damaged"][:MOST_DAMAGED])
        lines.append(f"Damaged or missing, which a run repairs: {files}")
    lines += failure_lines(state["failures"])
    if state["faults"]:
        lines.append(faults.report([faults.Fault(**fault) for fault in state["faults"]]))
    return "\n".join(lines)


def failure_lines(cells: list[dict[str, Any]]) -> list[str]:
    lines = []
    for cell in cells[:MOST_FAILURES]:
        place = ", ".join([*(f"{name} = {cell[name]:g}" for name in _axes(cell)[0]), within(cell)])
        lines.append(f"  {place}: {cell['status']}: {cell['message']}")
    if more := cells[MOST_FAILURES:]:
        lines.append(f"  and {len(more):,} more, which `kpz status --json` lists")
    return lines


def within(cell: dict[str, Any]) -> str:
    """A failed cell's labels on its quantity's own axes, such as "resolution 32"."""
    return ", ".join(f"{name} {cell[name]}" for name in _axes(cell)[1])


def _axes(cell: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The axes of a failed cell's problem and its Lambda or H, and those of its quantity."""
    axes = [name for name in cell if name not in ("status", "message")]
    if given := [name for name in ("H", "Lambda") if name in axes]:
        end = axes.index(given[0]) + 1
    else:
        end = len({*axes} - every_own_dimension())
    return axes[:end], axes[end:]
