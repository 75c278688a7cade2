"""What a study's cells hold, in the terms of ``catalog.store``.

The lattice's dimensions are the further axes, which are keys of the start, then Lambda and
resolution.
"""

import dataclasses
import enum
import os
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from catalog import faults, store
from catalog._columns import (
    FIELDS,
    PATH_COLUMNS,
    PREFACTOR_COLUMNS,
    RAW,
    SAMPLING_COLUMNS,
    Columns,
    Status,
    SupplementStatus,
)
from catalog._nodes import LEAST_MARGIN, NODES, TIMES, feet_of, nodes
from catalog.store import Axis, Layout, Snapshot, Variable

__all__ = [
    "LEAST_MARGIN",
    "RAW",
    "SUPPLEMENTS",
    "TIMES",
    "Status",
    "SupplementStatus",
    "check_axis_name",
    "counts",
    "feet_of",
    "further_axes",
    "layout",
    "nodes",
    "open_study",
    "supplement_counts",
    "with_prefactor",
    "with_sampling",
]


#: The key of each supplement in a study file, and its name where its cells are counted.
SUPPLEMENTS = {"prefactor": "prefactors", "sampling": "sampling"}
#: The variables of the convergence stage, on which the other stages build.
_DERIVED = {"H_error", "S_error", "order", "verdict", "order_parameter_error"}


def check_axis_name(name: str) -> None:
    """Refuse a name that the results reserve. Those of axes must differ by more than their case."""
    axes = {"lambda", "resolution", "t", "node", "manifest", "epsilon", "seed"}
    variables = {*PATH_COLUMNS, *FIELDS, "x", *_DERIVED, *PREFACTOR_COLUMNS, *SAMPLING_COLUMNS}
    variables |= {f"{key}_revision" for key in SUPPLEMENTS}
    if name in variables or name.casefold() in axes:
        raise ValueError(
            f"{name} cannot list several values, since a study's results reserve that name for "
            "a variable or an axis; rename the start's field"
        )


def layout(
    further: Mapping[str, Axis],
    Lambda: tuple[float, ...],
    resolution: tuple[int, ...],
    histories: bool,
    subject: Mapping[str, Any],
) -> Layout:
    """``subject`` holds the ``method``, the ``initial`` start, and the arguments of ``nodes``."""
    axes = {
        **further,
        "Lambda": Axis(Lambda, {"long_name": "Lagrange multiplier"}),
        "resolution": Axis(resolution, {"long_name": "grid resolution"}),
    }
    cell, sizes = tuple(axes), {}
    variables = _marked(PATH_COLUMNS, cell, "status", Status)
    if histories:
        axes["t"], sizes["node"] = Axis(tuple(TIMES.tolist()), {"long_name": "time"}), NODES
        for name, title in FIELDS.items():
            about = {"long_name": title}
            variables[name] = Variable(cell, "float64", about, "has_history", ("t", "node"))
        about = {"long_name": "position"}
        variables["x"] = Variable(("Lambda",), "float64", about, within=("node",), coordinate=True)
    # A folder may have histories that this layout does not ask for, and x must grow with it.
    x = partial(nodes, subject["margin"], feet=subject.get("feet", ()))
    return Layout(axes, variables, sizes, subject, {"x": x})


def with_prefactor(paths: Layout) -> Layout:
    """The layout with the prefactor's columns, over the same cells."""
    cell = paths.variables["status"].axes
    added = _supplement("prefactor", PREFACTOR_COLUMNS, cell)
    return dataclasses.replace(paths, variables={**paths.variables, **added})


def with_sampling(paths: Layout, epsilon: tuple[float, ...], seed: tuple[int, ...]) -> Layout:
    """The layout with the sampling's columns, which have these two axes in place of resolution."""
    axes = {
        "epsilon": Axis(epsilon, {"long_name": "noise strength"}),
        "seed": Axis(seed, {"long_name": "seed of an independent run"}),
    }
    cell = (*paths.variables["status"].axes[:-1], *axes)
    added = _supplement("sampling", SAMPLING_COLUMNS, cell)
    return dataclasses.replace(
        paths, axes={**paths.axes, **axes}, variables={**paths.variables, **added}
    )


def _supplement(key: str, columns: Columns, cell: tuple[str, ...]) -> dict[str, Variable]:
    if key in faults.REVISIONS:
        title = f"revision of the code that did the {key}, or 0 if it had none"
        columns = columns | {f"{key}_revision": ("int64", title)}
    return _marked(columns, cell, f"{key}_status", SupplementStatus)


def _marked(
    columns: Columns,
    cell: tuple[str, ...],
    mark: str,
    outcomes: type[enum.IntEnum],
) -> dict[str, Variable]:
    """Columns of a type and a title each. ``mark`` is the one among them that holds the outcome."""
    variables = {
        name: Variable(cell, dtype, {"long_name": title}, mark)
        for name, (dtype, title) in columns.items()
    }
    flags = {
        "flag_values": [int(outcome) for outcome in outcomes],
        "flag_meanings": " ".join(outcome.name.lower() for outcome in outcomes),
    }
    return variables | {mark: Variable(cell, "int8", {**variables[mark].attrs, **flags})}


def further_axes(stored: Layout) -> dict[str, Axis]:
    """The axes that are keys of the start."""
    axes = stored.axes_of("status") if stored.variables else {}
    return {name: axis for name, axis in axes.items() if name not in ("Lambda", "resolution")}


def counts(snapshot: Snapshot) -> dict[str, int]:
    """The number of cells of each status."""
    return _tally(snapshot.columns["status"], Status)


def supplement_counts(snapshot: Snapshot) -> dict[str, dict[str, int]]:
    """The same for each supplement that the study has."""
    return {
        name: _tally(snapshot.columns[f"{key}_status"], SupplementStatus)
        for key, name in SUPPLEMENTS.items()
        if f"{key}_status" in snapshot.columns
    }


def _tally(marks: np.ndarray, outcomes: type[enum.IntEnum]) -> dict[str, int]:
    return {outcome.name.lower(): int(np.sum(marks == outcome)) for outcome in outcomes}


def open_study(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every cell of a study that is finished by now, even while it runs.

    Nothing is written, and ``h`` and ``rho`` are read only for the cells that are used. The cells
    of a damaged file are pending, with a warning. Another warning names any cells that a fault of
    an earlier version may have made wrong.
    """
    path = Path(folder).expanduser().absolute()
    snapshot = store.read(path.parent if path.name == "lattice.zarr" else path)
    if snapshot.damaged:
        warnings.warn(snapshot.damage_report(), stacklevel=2)
    lattice = store.to_dataset(snapshot)
    if found := faults.find(lattice):
        warnings.warn(f"{snapshot.folder}: {faults.report(found)}", stacklevel=2)
    return lattice
