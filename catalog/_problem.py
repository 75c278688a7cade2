"""Which start a dataset is of, and so which theory it may be compared with.

xarray gives a joined dataset the attributes of its first part. So the attributes only name a
start, and the cells are checked against it.
"""

import json
import warnings
from contextlib import suppress
from typing import Any

import xarray as xr

from catalog._analysis import consistency
from catalog._analysis.fitting import UNIQUE
from kpzsolve import Initial, theory
from kpzsolve.methods import METHODS, choose_method

#: The lattice's own coordinates. A key of the start by such a name, like a table's x, is no axis.
_OWN = ("Lambda", "resolution", "t", "x", "node", "epsilon", "seed")


def start_of(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Initial | None:
    """The start that the dataset names, unless its cells are of another.

    ``best`` is the convergence stage's result, if that is at hand.
    """
    start, joined = named_start(lattice), is_joined(lattice)
    if not start or not (joined or is_stored(lattice)):
        return start
    if set(lattice.H.dims) - set(_OWN):
        return None
    best = lattice.kpz.convergence() if best is None else best
    if joined and theory.has_exact(start) and "kind" not in lattice.coords:
        return start if consistency.confirms(best, start) else None
    if not consistency.contradicts(best, start):
        return start
    if not joined:
        warnings.warn(
            f"the dataset names a {start.kind} start, but its H and S disagree with that start, so "
            "no theory is shown; studies that are joined keep only the attributes of the first",
            stacklevel=2,
        )
    return None


def solved_start(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Initial | None:
    """The dataset's start, if its tails and cumulants are known in closed form."""
    named = named_start(lattice)
    return start_of(lattice, best) if named and theory.has_exact(named) else None


def has_several_starts(lattice: xr.Dataset, best: xr.Dataset) -> bool:
    """Whether one slice holds cells of different starts, as a join along Lambda can give."""
    if not is_stored(lattice):
        return False
    if "order_parameter" in best:
        rough = best.order_parameter.notnull().values[best.S.notnull().values]
        if rough.any() and not rough.all():
            return True
    named, kinks = named_start(lattice), consistency.nonconvex(best)
    if (kinks >= UNIQUE).any():
        return True
    if (not named or theory.has_exact(named)) and consistency.several_solved_starts(best):
        return True
    if kinks.size:
        warnings.warn(
            f"the cells at Lambda = {kinks[0]:g} and at the next value cannot both be optimal "
            "paths of one start: either studies of different starts were joined, or one cell is "
            "only a local minimum; a fit across them does not hold",
            stacklevel=2,
        )
    return False


def is_stored(lattice: xr.Dataset) -> bool:
    """Whether the cells come from a study. A dataset that a user built is taken at its word."""
    return "study" in lattice.attrs or "residual" in lattice


def is_joined(lattice: xr.Dataset) -> bool:
    """Whether it has a dimension or a coordinate that the study of its attributes did not have."""
    varied = [key for key, value in _description(lattice).items() if isinstance(value, list)]
    return bool({*lattice.dims, *lattice.coords} - {*_OWN, *varied})


def named_start(lattice: xr.Dataset) -> Initial | None:
    """The start of the attributes, with the values that ``sel`` has chosen on the further axes.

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


def start_keys(lattice: xr.Dataset) -> list[str]:
    """The keys of the start that a further axis may be named after."""
    return [key for key in _description(lattice) if key not in _OWN]


def _description(lattice: xr.Dataset) -> dict[str, Any]:
    """A copy of the attribute ``initial``, which netCDF holds as JSON text."""
    stored = lattice.attrs.get("initial", {})
    with suppress(TypeError, ValueError):
        return dict(json.loads(stored) if isinstance(stored, str) else stored)
    return {}
