"""A path's h and rho as a study stores them: at given x, or at nodes fitted to the path."""

import numpy as np

from kpzsolve._path.path import Path
from kpzsolve.arrays import Array
from kpzsolve.quantities.nodes import LEAST_MARGIN, NODES, TIMES, spread

#: So many nodes are spread evenly at first. With fewer, a narrow feature might never be noticed.
EVEN = 65
#: At most so many walls and observed points are nodes, each with neighbours at these distances.
MOST_MARKS, NEIGHBOURS = 12, np.array([-0.2, -0.05, 0.05, 0.2])
#: Each round halves so many intervals. More would take fewer rounds, and place the nodes less well.
HALVED_AT_ONCE = 24
#: No interval below this length is halved, so that a jump does not draw all the nodes.
SHORTEST = 1e-3


def history(path: Path, t: Array, x: Array) -> dict[str, Array]:
    """h and rho over t and x."""
    return {"h": path.h(x, t[:, None]), "rho": path.rho(x, t[:, None])}


def history_on_own_nodes(path: Path) -> dict[str, Array]:
    """x, h and rho. Nodes are added where straight lines between them fit h and rho worst."""
    x = _first_nodes(path)
    fields = history(path, TIMES, x)
    while x.size < NODES:
        # Where a field is straight, as rho is on a uniform path, the longest intervals go first.
        misfit = np.maximum(*(_misfit(x, field) for field in fields.values())) + 1e-9 * np.diff(x)
        misfit[np.diff(x) < SHORTEST * min(np.ptp(x), 1)] = 0
        worst = np.sort(np.argsort(-misfit, kind="stable")[: min(HALVED_AT_ONCE, NODES - x.size)])
        middles = (x[worst] + x[worst + 1]) / 2
        added, x = history(path, TIMES, middles), np.insert(x, worst + 1, middles)
        fields = {name: np.insert(fields[name], worst + 1, added[name], axis=1) for name in fields}
    return {"x": x, **fields}


def _first_nodes(path: Path) -> Array:
    """They span a finite domain, or else the path, and mark the walls and what is observed."""
    problem, (low, high) = path.problem, path.domain.extent
    if np.isinf(high - low):
        strengths = [
            sum(extreme(path.Lambda * patch.weight, 0) for patch in problem.patches)
            for extreme in (min, max)
        ]
        # A wall acts as a mirror, which doubles the strength.
        reach = LEAST_MARGIN + max(spread((1 + len(path.domain.walls())) * s) for s in strengths)
        places = [*problem.span(strengths[0]), *problem.observed_range]
        low = low if np.isfinite(low) else min(places) - reach
        high = high if np.isfinite(high) else max(places) + reach
    observed = [end for patch in problem.patches for end in (patch.left, patch.right)]
    marks = np.array([*dict.fromkeys([*path.domain.walls(), 0.0, *observed])][:MOST_MARKS])
    x = np.unique(np.clip([low, high, *marks], low, high))
    for more in (*(marks[:, None] + NEIGHBOURS).clip(low, high), np.linspace(low, high, EVEN)):
        is_new = abs(more[:, None] - x).min(1) > SHORTEST * min(high - low, 1)
        x = np.union1d(x, more[is_new])
    return x


def _misfit(x: Array, field: Array) -> Array:
    """For each interval, the greatest error of a straight line, as a share of the field's range.

    That error is the interval's length squared, times the second derivative, over 8.
    """
    field = np.where(np.isfinite(field), field, np.nan)
    lengths = np.diff(x)
    second = 2 * abs(np.diff(np.diff(field) / lengths)) / (lengths[1:] + lengths[:-1])
    ranges = np.fmax.reduce(field, axis=1) - np.fmin.reduce(field, axis=1)
    # Each time counts by its own range, unless that is small beside the field just before the end.
    scale = np.fmax(ranges, 1e-2 * np.fmax.reduce(abs(field[-2]))) + np.finfo(float).tiny
    second = np.pad(np.nan_to_num(second / scale[:, None]).max(0), 1, mode="edge")
    return lengths**2 * np.maximum(second[1:], second[:-1]) / 8
