"""Which start a dataset is of, and so which theory it may be compared with."""

import json
from contextlib import suppress
from typing import Any

import xarray as xr

from kpzsolve import Initial, theory
from kpzsolve.methods import METHODS, choose_method

#: The lattice's own coordinates. A key of the start by such a name, like a table's x, is no axis.
_OWN = ("Lambda", "resolution", "t", "x", "node", "epsilon", "seed")


def start_of(lattice: xr.Dataset) -> Initial | None:
    """The start, with the values that ``sel`` has chosen on the further axes.

    None if the dataset holds several starts, does not say, or names a kind not installed here.
    """
    description = _description(lattice)
    for key in start_keys(lattice):
        if key in lattice.dims or (key in lattice.coords and lattice.variables[key].ndim):
            return None
        if key in lattice.coords:
            description[key] = lattice.variables[key].values.item()
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        # A stored start is whole. Someone else's attributes must not send us to read a file.
        if description and "file" not in map(str.lower, description):
            start = Initial.rebuild(description)
            unnamed = choose_method(None, start, resolution_given=True)
            return METHODS.get(lattice.attrs.get("method", ""), unnamed).posed(start)
    return None


def solved_start(lattice: xr.Dataset) -> Initial | None:
    """The dataset's start, if its tails and cumulants are known in closed form."""
    start = start_of(lattice)
    return start if start and theory.has_exact(start) else None


def start_keys(lattice: xr.Dataset) -> list[str]:
    """The keys of the start that a further axis may be named after."""
    return [key for key in _description(lattice) if key not in _OWN]


def _description(lattice: xr.Dataset) -> dict[str, Any]:
    """A copy of the attribute ``initial``, which netCDF holds as JSON text."""
    stored = lattice.attrs.get("initial", {})
    with suppress(TypeError, ValueError):
        return dict(json.loads(stored) if isinstance(stored, str) else stored)
    return {}
