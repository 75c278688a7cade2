"""What a dataset's attributes say of its problem and its method.

xarray gives a joined dataset the attributes of its first part, so they may not hold for every cell.
``catalog._analysis.consistency`` checks them against the cells.
"""

import json
from contextlib import suppress
from typing import Any

import xarray as xr

from kpzsolve import Flat, Problem
from kpzsolve.methods import METHODS, choose_method
from kpzsolve.quantities import Simulations
from kpzsolve.quantities.axes import every_own_dimension, flattened, keys_of, with_values

NO_PATHS = "the study only simulates, and has no paths; add Lambda or H to its file, and run it"


def named_problem(lattice: xr.Dataset) -> Problem | None:
    """The problem of the attributes, with the values that ``sel`` has chosen on the further axes.

    None if the dataset holds several problems, does not say, or names a kind not installed here.
    """
    parts = described_parts(lattice)
    for axis, (part, key) in problem_keys(lattice).items():
        if axis in lattice.dims or (axis in lattice.coords and lattice.variables[axis].ndim):
            return None
        if axis in lattice.coords:
            parts[part] = with_values(parts[part], {key: lattice.variables[axis].values.item()})
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        # A stored start holds its whole table. Foreign attributes must not make us open a file.
        if all(parts.values()) and "file" not in map(str.lower, parts["initial"]):
            problem = Problem.rebuild(parts)
            method = METHODS.get(lattice.attrs.get("method", ""))
            return (method or choose_method(None, problem, resolution_given=True)).pose(problem)
    return None


def named_setting(lattice: xr.Dataset) -> Problem | None:
    """The same, for the sake of its domain and its observable. An unknown start counts as flat."""
    return named_problem(lattice) or named_problem(lattice.assign_attrs(initial=Flat().describe()))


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
    parts = described_parts(lattice)
    # Studies may also be joined along the start's kind.
    return keys_of(parts) | ({"kind": ("initial", "kind")} if parts.get("initial") else {})


def own_coordinates() -> set[str]:
    """The coordinates that any study may have, whatever its problem."""
    return {"Lambda", "H", "t", "x", "node"} | every_own_dimension()


def has_paths(lattice: xr.Dataset) -> bool:
    """A study that only simulates has none."""
    return "S" in lattice.data_vars or Simulations.name("status") not in lattice.data_vars


def swept(dataset: xr.Dataset | xr.DataArray) -> str:
    """The name of whichever of Lambda and H had its values chosen. The other is then a variable."""
    return "H" if "H" in dataset.coords and "Lambda" not in dataset.coords else "Lambda"


def solved_for(dataset: xr.Dataset) -> str:
    """The other of the two."""
    return "Lambda" if swept(dataset) == "H" else "H"


def error_of(best: xr.Dataset, name: str) -> xr.DataArray:
    """The error of a variable of the convergence stage. That of the swept one is zero."""
    return 0 * best.S_error if name == swept(best) else best[f"{name}_error"]


def is_stored(lattice: xr.Dataset) -> bool:
    """Whether the cells come from a study. Otherwise a user built it, and its attributes hold."""
    return "study" in lattice.attrs or "residual" in lattice


def is_joined(lattice: xr.Dataset) -> bool:
    """Whether it has a dimension or a coordinate that the study of its attributes did not have."""
    parts, keys = described_parts(lattice), problem_keys(lattice)
    values = {axis: flattened(parts[part]).get(key) for axis, (part, key) in keys.items()}
    varied = {axis for axis, value in values.items() if isinstance(value, list)}
    return bool({*lattice.dims, *lattice.coords} - own_coordinates() - varied)
