"""A table says nothing of h beyond its ends, so a path must set out from within them."""

import math

import numpy as np

from kpzsolve._problem.landscape import Landscape
from kpzsolve._problem.survey import HORIZON
from kpzsolve.arrays import Array

#: The share of rho(x, 0) that may lie beyond the table, where h is only a guess.
MOST_OUTSIDE = 1e-6
#: The error that is assumed for h there.
ERROR_OUTSIDE = 2.0
#: Centring is advised if the path sets out from further than this share of the table's length from
#: its middle.
OFF_CENTRE = 0.25


def error_beyond(rows: Array, landscape: Landscape, Lambda: float) -> float:
    """How far H may be off, because h is not known beyond the first and the last of these x."""
    edges = np.array([min(-HORIZON, rows[0]), *rows[[0, -1]], max(HORIZON, rows[-1])])
    error = landscape.effect(edges, np.array([ERROR_OUTSIDE, 0, ERROR_OUTSIDE]), Lambda)
    return min(error, 2 * ERROR_OUTSIDE * MOST_OUTSIDE)


def check_covers(rows: Array, x: Array, weight: Array, scale: float, unit: str | None) -> None:
    """Refuse a path that sets out from these x, with these weights, if it leaves the table.

    The message gives each x times ``scale``, which is the user's own x, with the name of its unit.
    """
    if weight[(x < rows[0]) | (x > rows[-1])].sum() <= MOST_OUTSIDE:
        return
    tail, first, last = MOST_OUTSIDE / 10, scale * rows[0], scale * rows[-1]
    low, high = scale * np.interp([tail, 1 - tail], np.cumsum(weight), x)
    digit = 10.0 ** math.floor(math.log10((high - low) / 5))
    low, high = digit * math.floor(low / digit), digit * math.ceil(high / digit)
    unit = f" {unit}" if unit else ""
    remedies = []
    if abs(low + high - first - last) / 2 > OFF_CENTRE * (last - first):
        remedies.append(
            "put the origin of x at the point of the scan that is observed, as Profile.centred() "
            "does for its middle (centred = true in a study, and --centred in a command)"
        )
    if high - low > last - first:
        remedies.append(f"give a table that is at least {high - low:g}{unit} long")
    raise ValueError(
        f"the table is too short: it covers x = {first:g} to {last:g}{unit}, and this path depends "
        f"on h(x,0) from about {low:g} to {high:g}{unit}; "
        + (", and ".join(remedies) or "add rows there, or move the origin with Profile.centred(at)")
    )
