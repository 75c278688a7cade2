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

from catalog import store
from catalog._nodes import LEAST_MARGIN, NODES, TIMES, feet_of, nodes
from catalog.store import Axis, Layout, Snapshot, Variable

__all__ = [
    "LEAST_MARGIN",
    "PREFACTOR",
    "TIMES",
    "PrefactorStatus",
    "Status",
    "check_axis_name",
    "counts",
    "feet_of",
    "further_axes",
    "layout",
    "nodes",
    "open_study",
    "prefactor_counts",
    "with_prefactor",
]


class Status(enum.IntEnum):
    PENDING = 0
    CONVERGED = 1
    #: The solver gave up. The same version would give up again.
    NOT_CONVERGED = 2
    #: Anything else, such as a dead worker or too little memory.
    FAILED = 3


class PrefactorStatus(enum.IntEnum):
    """As ``Status``, for F alone."""

    PENDING = 0
    CONVERGED = 1
    NOT_CONVERGED = 2
    FAILED = 3
    #: Lambda is beyond the range in which F is computed. That is no failure.
    OUT_OF_REACH = 4


_COLUMNS = {
    "H": ("float64", "height h(0,1)"),
    "S": ("float64", "action"),
    "status": ("int8", "outcome of the solve"),
    "order_parameter": ("float64", "|h(+inf,0) - h(-inf,0)| of a stationary start"),
    "residual": ("float64", "relative size of the solver's last step"),
    "iterations": ("int64", "Newton steps or sweeps"),
    "seconds": ("float64", "time taken on one core, in seconds"),
    "message": ("str", "why the cell has no answer"),
    "solver_version": ("str", "version of kpzsolve that solved the cell"),
    "has_history": ("bool", "whether h and rho are stored"),
}
#: The prefactor's numbers, with their titles.
PREFACTOR = {
    "F": "prefactor: ln<exp(Lambda H/epsilon)> - (Lambda H - S)/epsilon",
    "F_error": "absolute error of F",
    "dH_dLambda": "slope of H against Lambda",
    "dH_dLambda_error": "absolute error of dH_dLambda",
    "skew": "shift of the tail probability's argument, over sqrt(epsilon)",
    "skew_error": "absolute error of skew",
    "epsilon_limit": "epsilon above which the weak-noise expansion fails",
}
_PREFACTOR_COLUMNS = {
    **{name: ("float64", title) for name, title in PREFACTOR.items()},
    "prefactor_status": ("int8", "outcome of the prefactor's solve"),
    "prefactor_seconds": ("float64", "time that the prefactor took on one core, in seconds"),
    "prefactor_message": ("str", "why the cell has no prefactor"),
}
_FIELDS = {"h": "optimal height h(x,t)", "rho": "optimal noise rho(x,t)"}
#: The variables of the convergence stage, on which the other stages build.
_DERIVED = {"H_error", "S_error", "order", "verdict", "order_parameter_error"}


def check_axis_name(name: str) -> None:
    """Refuse a name that the results reserve. Those of axes must differ by more than their case."""
    axes = {"lambda", "resolution", "t", "node", "manifest", "epsilon", "seed"}
    if (
        name in {*_COLUMNS, *_FIELDS, "x", *_DERIVED, *_PREFACTOR_COLUMNS}
        or name.casefold() in axes
    ):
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
    variables = _marked(_COLUMNS, cell, "status", Status)
    if histories:
        axes["t"], sizes["node"] = Axis(tuple(TIMES.tolist()), {"long_name": "time"}), NODES
        for name, title in _FIELDS.items():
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
    added = _marked(_PREFACTOR_COLUMNS, cell, "prefactor_status", PrefactorStatus)
    return dataclasses.replace(paths, variables={**paths.variables, **added})


def _marked(
    columns: Mapping[str, tuple[str, str]],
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


def prefactor_counts(snapshot: Snapshot) -> dict[str, int]:
    """The same for the prefactor. It is empty if the study has none."""
    marks = snapshot.columns.get("prefactor_status")
    return {} if marks is None else _tally(marks, PrefactorStatus)


def _tally(marks: np.ndarray, outcomes: type[enum.IntEnum]) -> dict[str, int]:
    return {outcome.name.lower(): int(np.sum(marks == outcome)) for outcome in outcomes}


def open_study(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every cell of a study that is finished by now, even while it runs.

    Nothing is written, and ``h`` and ``rho`` are read only for the cells that are used. The cells
    of a damaged file are pending, with a warning.
    """
    path = Path(folder).expanduser().absolute()
    snapshot = store.read(path.parent if path.name == "lattice.zarr" else path)
    if snapshot.damaged:
        warnings.warn(snapshot.damage_report(), stacklevel=2)
    return store.to_dataset(snapshot)
