"""What a study's cells hold, in the terms of ``catalog.store``.

The lattice's dimensions are the further axes, which are keys of the start, then Lambda and
resolution.
"""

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
    "TIMES",
    "Status",
    "check_axis_name",
    "counts",
    "feet_of",
    "further_axes",
    "layout",
    "nodes",
    "open_study",
]


class Status(enum.IntEnum):
    PENDING = 0
    CONVERGED = 1
    #: The solver gave up. The same version would give up again.
    NOT_CONVERGED = 2
    #: Anything else, such as a dead worker or too little memory.
    FAILED = 3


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
_FLAGS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
_FIELDS = {"h": "optimal height h(x,t)", "rho": "optimal noise rho(x,t)"}
#: The variables of the convergence stage, on which the other stages build.
_DERIVED = {"H_error", "S_error", "order", "verdict", "order_parameter_error"}
#: Names that are set aside for the prefactor of P.
_PREFACTOR = {"F", "dH_dLambda"}


def check_axis_name(name: str) -> None:
    """Refuse a name that the results reserve. Those of axes must differ by more than their case."""
    axes = {"lambda", "resolution", "t", "node", "manifest", "epsilon", "seed"}
    if name in {*_COLUMNS, *_FIELDS, "x", *_DERIVED, *_PREFACTOR} or name.casefold() in axes:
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
    variables = {
        name: Variable(cell, dtype, {"long_name": title}, mark="status")
        for name, (dtype, title) in _COLUMNS.items()
    }
    variables["status"] = Variable(cell, "int8", {**variables["status"].attrs, **_FLAGS})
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


def further_axes(stored: Layout) -> dict[str, Axis]:
    """The axes that are keys of the start."""
    axes = stored.axes_of("status") if stored.variables else {}
    return {name: axis for name, axis in axes.items() if name not in ("Lambda", "resolution")}


def counts(snapshot: Snapshot) -> dict[str, int]:
    """The number of cells of each status."""
    tally = np.bincount(snapshot.columns["status"].ravel(), minlength=len(Status))
    return {status.name.lower(): int(tally[status]) for status in Status}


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
