"""A few numbers that change whenever a start does, however its code is written.

h(x,0) is probed wherever the solvers probe it, and between its named breaks. The values in each
stretch of x are summed with fixed random weights. A change at any one probe then moves that sum,
while the rounding of another machine's mathematical library stays far below ``TOLERANCE``.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from kpzsolve._problem.panels import gauss
from kpzsolve._problem.survey import HORIZON, PROBES
from kpzsolve.arrays import Array, real_array

if TYPE_CHECKING:
    from kpzsolve._problem.initial import Initial

# Fingerprints are stored with studies, so these constants are part of the stored format.
#: The ends of the stretches of x. More of them would locate a change better, and take more room.
EDGES = (-HORIZON, -32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32, HORIZON)
#: The probes are moved off the round numbers by this, since rounding decides a jump's value there.
SHIFT = 1e-9 * math.sqrt(2)
#: Larger heights, such as a wall's, count as this one.
HIGHEST = 1e100
#: Longer lists of breaks or knots are stored as their length and a weighted sum.
MOST_LISTED = 16
#: The values of Lambda at which ``symmetric`` is asked.
LAMBDAS = (-100.0, -30.0, -10.0, -3.0, -1.0, 1.0, 100.0)
#: The weights of the sums are these draws, moved away from zero to between 1 and 2 in size. NumPy
#: keeps ``RandomState`` the same in all versions.
_DRAWS = np.random.RandomState(0).uniform(-1, 1, PROBES.size)

#: Two numbers of a fingerprint are the same if they differ by less than this.
TOLERANCE = 1e-8


def take(start: "Initial", closed_forms: bool) -> dict[str, Any]:
    """Plain JSON. With ``closed_forms``, the start has its own formula for the noise-free H."""
    with np.errstate(all="ignore"):
        breaks = np.unique(real_array("named_breaks", start.named_breaks()))
        knots = np.unique(real_array("knots", start.knots()))
        between, _ = gauss(np.union1d(breaks, knots))
        x = np.append(PROBES[:-1] + SHIFT, between)
        terms = _weighted(np.broadcast_to(real_array("h(x,0)", start.height(x)), x.shape))
        stretch = np.searchsorted(EDGES[1:-1], x)
        return {
            "height": np.bincount(stretch, terms).tolist(),
            "named_breaks": _listed(breaks),
            "knots": _listed(knots),
            "rough": bool(start.rough),
            "age": None if start.age is None else min(float(start.age), HIGHEST),
            "symmetric": [bool(start.symmetric(Lambda)) for Lambda in LAMBDAS],
            "noise_free_H": float(start.noise_free_H()) if closed_forms else None,
        }


def changes(was: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Each difference between two fingerprints, in words."""
    found = []
    for name in ("named_breaks", "knots", "rough", "age", "noise_free_H"):
        old, new = was[name], now[name]
        # A formula may be added or removed, as the general method gives the same number.
        if not (_same(old, new) or (name == "noise_free_H" and None in (old, new))):
            found.append(f"its {name} was {_shown(old)}, and is now {_shown(new)}")
    # The probes follow the breaks and the knots, so the sums say nothing once those have moved.
    same_probes = all(_same(was[name], now[name]) for name in ("named_breaks", "knots"))
    moved = [
        ends
        for ends, old, new in zip(pairwise(EDGES), was["height"], now["height"], strict=True)
        if not _same(old, new)
    ]
    if moved and same_probes:
        found.insert(0, f"its height has changed between x = {moved[0][0]:g} and {moved[-1][1]:g}")
    # To declare a symmetry only saves work. To withdraw one means that it was wrongly imposed.
    if any(old and not new for old, new in zip(was["symmetric"], now["symmetric"], strict=True)):
        found.append("it was symmetric, and no longer is")
    return found


def _weighted(values: Array) -> Array:
    """The arcsinh makes the tolerance absolute for small values, and relative for large ones."""
    bounded = np.nan_to_num(np.clip(values, -HIGHEST, HIGHEST), nan=-HIGHEST)
    return np.arcsinh(bounded) * np.resize(_DRAWS + np.sign(_DRAWS), values.size)


def _listed(places: Array) -> Any:
    if places.size <= MOST_LISTED:
        return places.tolist()
    return {"count": places.size, "sum": float(_weighted(places).sum())}


def _same(old: Any, new: Any) -> bool:
    if type(old) is not type(new):
        return False
    if isinstance(old, dict):
        return all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float):
        return bool(np.isclose(old, new, rtol=1e-13, atol=TOLERANCE, equal_nan=True))
    return bool(old == new)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"a list of {value['count']:,} points"
    return "inf" if value == HIGHEST else str(value)
