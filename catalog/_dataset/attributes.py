"""What a dataset's attributes say of its problem and its method.

xarray gives a joined dataset the attributes of its first part, so they may not hold for every cell.
``catalog._analysis.consistency`` checks them against the cells.
"""

import json
from contextlib import suppress
from typing import Any

import xarray as xr

from kpzsolve import Problem
from kpzsolve.methods import METHODS, choose_method
from kpzsolve.quantities import Quantity


def named_problem(lattice: xr.Dataset) -> Problem | None:
    """The problem of the attributes, with the values that ``sel`` has chosen on the further axes.

    None if the dataset holds several problems, does not say, or names a kind not installed here.
    """
    parts = described_parts(lattice)
    for axis, (part, key) in problem_keys(lattice).items():
        if axis in lattice.dims or (axis in lattice.coords and lattice.variables[axis].ndim):
            return None
        if axis in lattice.coords:
            parts[part][key] = lattice.variables[axis].values.item()
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        # A stored start holds its whole table. Foreign attributes must not make us open a file.
        if all(parts.values()) and "file" not in map(str.lower, parts["initial"]):
            problem = Problem.rebuild(parts)
            method = METHODS.get(lattice.attrs.get("method", ""))
            return (method or choose_method(None, problem, resolution_given=True)).pose(problem)
    return None


def described_parts(lattice: xr.Dataset) -> dict[str, dict[str, Any]]:
    """A copy of the keys of each part of the problem, as ``Problem.describe`` gave them.

    The line and h(0,1) have no attribute, and no entry here. A part that cannot be read is empty.
    """
    parts: dict[str, dict[str, Any]] = {name: {} for name in Problem.PARTS if name in lattice.attrs}
    for name in parts:
        with suppress(TypeError, ValueError):
            stored = lattice.attrs[name]  # netCDF holds it as JSON text.
            parts[name] = dict(json.loads(stored) if isinstance(stored, str) else stored)
    return parts


def problem_keys(lattice: xr.Dataset) -> dict[str, tuple[str, str]]:
    """Each key of the problem as (part, key), by the name that an axis of that key has.

    That is the key itself or, where that name is taken, ``<part>_<key>``, as in ``observable_x``.
    """
    keys, own = dict[str, tuple[str, str]](), own_coordinates()
    for part, description in described_parts(lattice).items():
        for key in description:
            is_taken = key in own or key in keys or f"{part}_{key}" in lattice.coords
            keys[f"{part}_{key}" if is_taken else key] = part, key
    return keys


def own_coordinates() -> set[str]:
    """The coordinates that any study may have, whatever its problem."""
    of_quantities = (quantity.axes for quantity in Quantity.kinds.values())
    return {"Lambda", "t", "x", "node"}.union(*of_quantities)


def is_stored(lattice: xr.Dataset) -> bool:
    """Whether the cells come from a study. Otherwise a user built it, and its attributes hold."""
    return "study" in lattice.attrs or "residual" in lattice


def is_joined(lattice: xr.Dataset) -> bool:
    """Whether it has a dimension or a coordinate that the study of its attributes did not have."""
    parts, keys = described_parts(lattice), problem_keys(lattice)
    varied = {axis for axis, (part, key) in keys.items() if isinstance(parts[part][key], list)}
    return bool({*lattice.dims, *lattice.coords} - own_coordinates() - varied)
