"""The transitions stage: where the optimal path changes, as S(H) itself shows it.

Let x be the swept variable and y the other one of Lambda and H. Then y is the slope of a potential
Φ(x), which is S over H, and Lambda H - S over Lambda. Φ is analytic along one branch of paths. So
at each *gap* between two neighbouring points, the branch on either side is continued across it.
The gap holds a transition if each of the two contradicts the other, far beyond their errors.

The transition lies where the two have the same Φ. It is of first order if their slopes differ
there, and of second order if only their curvatures do.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from catalog._analysis.branch import UNBOUNDED, Branch, Potential
from catalog._analysis.consistency import problem_of, unless_mixed
from catalog._analysis.fitting import Curve, distinct
from catalog._analysis.phases import BROKEN, CENTRAL, UNKNOWN, phases
from catalog._dataset.attributes import described_parts, swept
from catalog._dataset.further import titled
from kpzsolve.arrays import Array

#: Two branches contradict each other if they are apart by this share of their error bars at both
#: ends of a gap, and the product of the two shares exceeds the second number. Less would find
#: transitions on coarser lattices, and would take more crossovers for them.
BOTH_ENDS, CONTRADICTION = 0.5, 100.0
#: No branch is trusted across a gap in which |Lambda|, or √S over H, grows by more than this. A
#: strong soliton's Φ is a polynomial, but for terms that are too small to see until it is weak.
WIDEST = 1.5
#: The order is 2 only if a jump in y is ruled out, down to this share of the branches' parting.
HIDDEN_JUMP = 0.05
#: A zero is sought so far beyond a gap, in shares of its width, since it may lie on a point.
OVERHANG = 0.02
#: It is narrowed down so many times, each on a grid of so many values.
ZOOMS, ZOOM_VALUES = 5, 101
#: A search takes so many points with error bars: two on each side of a gap.
POINTS = 4

_TITLES = {
    "H": "H at which the optimal path changes",
    "H_error": "absolute error of H",
    "order": "order of the transition: 1 if S(H) has a corner, and 2 if only its curvature jumps",
    "Lambda_below": "Lambda on the side of lower H",
    "Lambda_above": "Lambda on the side of higher H",
    "Lambda_error": "absolute error of Lambda on either side",
    "note": "why a number is missing or wide",
    "search_note": "where a transition may have been missed",
}
_NUMBERS = [name for name in _TITLES if not name.endswith("note")]


def transitions(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    curve = Curve.of(best, enough=0)
    curve = curve[distinct(getattr(curve, curve.swept))]
    x, phase = getattr(curve, curve.swept), phases(lattice, best, problem_of(lattice, best))
    phase = phase[np.searchsorted(best[curve.swept].values, x)]
    rows, doubt = list[dict](), unless_mixed(lattice, best, {"note": ""})["note"]
    if len(curve) < POINTS:
        doubt = f"it takes {POINTS} values of {curve.swept}, each on three grids that converge"
    elif not doubt:
        rows, unclear = _search(curve, phase)
        doubt = _too_coarse(x, unclear, curve.swept)
    values = {name: np.array([row[name] for row in rows], float) for name in _NUMBERS}
    notes = {"note": np.array([row["note"] for row in rows], object)}
    variables = titled(["transition"], values | notes, _TITLES)
    return xr.Dataset(variables | titled([], {"search_note": doubt}, _TITLES))


def is_worth_searching(lattice: xr.Dataset) -> bool:
    """Whether a report looks for transitions. For h(0,1) on the line over Lambda, it does not."""
    return swept(lattice) == "H" or bool(described_parts(lattice).keys() - {"initial"})


def _search(curve: Curve, phase: np.ndarray) -> tuple[list[dict], list[int]]:
    """The transitions, and the gaps that may hold another. Gap i lies between points i and i + 1.

    The clearest break is taken first, and no branch is then fitted across it.
    """
    potential, axis = Potential.of(curve), curve.swept
    strength = abs(curve.Lambda) if axis == "Lambda" else np.sqrt(abs(curve.S))
    size, known = potential.x.size, np.flatnonzero(phase != UNKNOWN)
    # Only the points of one minimum, or of one value of an order parameter, have a known phase.
    gaps = [i for i in range(size - 1) if not phase[i] == phase[i + 1] != UNKNOWN]
    changes = known[:-1][(phase[known[:-1]] == BROKEN) & (phase[known[1:]] == CENTRAL)]
    certain = [int(i) for i in changes if phase[i + 1] == CENTRAL]
    cuts = list(certain)
    branch = cache(lambda points: Branch(potential, points))

    def branches(gap: int) -> tuple[Branch, Branch]:
        first = max((cut + 1 for cut in cuts if cut < gap), default=0)
        last = min((cut for cut in cuts if cut > gap), default=size - 1)
        left, right = range(gap, first - 1, -1), range(gap + 1, last + 1)
        return branch(left[: Branch.MOST_POINTS]), branch(right[: Branch.MOST_POINTS])

    apart = cache(_bars_apart)
    while gaps := [gap for gap in gaps if gap not in cuts]:
        breaks = [np.prod(np.maximum(apart(*branches(gap)), 1)) for gap in gaps]
        if max(breaks) <= CONTRADICTION:
            break
        cuts.append(gaps[np.argmax(breaks)])
    rows, unclear = [], []
    for gap in sorted(cuts):
        bars = apart(*branches(gap))
        is_clear = gap in certain or (min(bars) > BOTH_ENDS and math.prod(bars) > CONTRADICTION)
        weaker, stronger = sorted(strength[gap : gap + 2])
        if is_clear and stronger <= WIDEST * weaker and (row := _located(*branches(gap), axis)):
            rows.append(row)
        elif gap in certain:
            rows.append(_somewhere(*branches(gap), potential.x[gap : gap + 2], axis))
        else:
            unclear.append(gap)
    return rows, unclear


def _bars_apart(left: Branch, right: Branch) -> tuple[float, float]:
    """At each end of their gap: how far Φ, its slope or its curvature differ, in error bars."""
    difference, error = _difference(left, right, np.array([left.end, right.end]))
    at_left, at_right = (abs(difference) / error).max(axis=0).tolist()
    return at_left, at_right


def _difference(left: Branch, right: Branch, x: Array) -> tuple[Array, Array]:
    """Of Φ, its slope and its curvature, as rows; and the errors of those."""
    (a, a_error), (b, b_error) = left.at(x), right.at(x)
    return b - a, a_error + b_error + np.finfo(float).tiny


def _located(left: Branch, right: Branch, axis: str) -> dict[str, Any] | None:
    """The transition between two branches. It is None if they do not meet within their gap."""
    width = right.end - left.end
    low, high = left.end - OVERHANG * width, right.end + OVERHANG * width
    # The best path is the lesser of two, so Lambda can only jump down with H, and H up with Lambda.
    sign = -1 if axis == "H" else 1

    def zero(derivative: int, low: float, high: float) -> Array | None:
        return _zero(lambda x: np.array(_difference(left, right, x))[:, derivative], low, high)

    crossing = zero(0, low, high)
    if (touching := zero(1, low, high)) is not None:
        (Phi, _, bend), (Phi_error, _, bend_error) = _difference(left, right, _across(touching))
        if (abs(Phi) <= Phi_error).any():
            # Branches that differ by δΦ there would cross at a distance of √(2 δΦ/bend).
            least_bend = (abs(bend) - bend_error).min()
            if 2 * (abs(Phi) + Phi_error).max() < least_bend * (HIDDEN_JUMP * width) ** 2:
                return _row(left, right, touching, axis, order=2)
            ends = np.append(touching, [] if crossing is None else crossing)
            return _somewhere(left, right, np.array([ends.min(), ends.max()]), axis)
        # The two may cross on both sides of this. Only on one side has the jump the right sign.
        crossing = zero(0, *((touching[1], high) if sign * bend[2] > 0 else (low, touching[0])))
    if crossing is None:
        return None
    (_, jump, _), (_, jump_error, _) = _difference(left, right, _across(crossing))
    if (sign * jump > jump_error).all():
        return _row(left, right, crossing, axis, order=1)
    return _somewhere(left, right, crossing, axis) if (sign * jump > -jump_error).any() else None


def _somewhere(left: Branch, right: Branch, interval: Array, axis: str) -> dict[str, Any]:
    """A transition whose order cannot be told."""
    note = f"the order is unknown; add values of {axis} near this one"
    return _row(left, right, interval, axis, math.nan) | {"note": note}


def _row(left: Branch, right: Branch, interval: Array, axis: str, order: float) -> dict[str, Any]:
    """The stage's variables for a transition whose x lies in this interval."""
    x = _across(interval)
    sides = []
    for values, errors in (left.at(x), right.at(x)):
        sides.append([(values[1] - errors[1]).min(), (values[1] + errors[1]).max()])
    lows, highs = np.transpose(sides)
    if axis == "Lambda":  # H rises with Lambda, so the gap's own two points bound it.
        least, most = np.subtract(*left.last_data[:, 1]), np.add(*right.last_data[:, 1])
        lows, highs = np.clip([lows, highs], least, most)
    lows, highs = np.where(highs - lows < UNBOUNDED, [lows, highs], math.nan)
    if order == 2:  # Both sides have the same y, so each bounds the other.
        lows, highs = np.full(2, lows.max()), np.full(2, highs.min())
    note = ""
    if axis == "H":
        H, Lambda, Lambda_error = interval, (lows + highs) / 2, abs(highs - lows).max() / 2
    else:
        H, Lambda, Lambda_error = np.array([lows[0], highs[1]]), x[[2, 2]], np.ptp(x) / 2
        if order == 1:
            note = "H jumps across this whole bar at one Lambda; a study over H looks inside it"
    numbers = H.mean(), np.ptp(H) / 2, order, *Lambda, Lambda_error
    return dict(zip(_NUMBERS, numbers, strict=True)) | {"note": note}


def _across(interval: Array) -> Array:
    """Five values from one end to the other."""
    return np.linspace(interval[0], interval[1], 5)


def _zero(function: Callable[[Array], Array], low: float, high: float) -> Array | None:
    """The least interval that holds every x at which a function may vanish, given its errors."""
    for _ in range(ZOOMS):
        x = np.linspace(low, high, ZOOM_VALUES)
        values, errors = function(x)
        signs = np.sign(values) * (abs(values) > errors)
        if not (steps := np.flatnonzero(signs[:-1] * signs[1:] <= 0)).size:
            return None
        low, high = x[steps[0]], x[steps[-1] + 1]
    return np.array([low, high])


def _too_coarse(x: Array, gaps: list[int], axis: str) -> str:
    """Words on these gaps, with neighbours joined."""
    if not gaps:
        return ""
    runs = np.split(gaps, np.flatnonzero(np.diff(gaps) > 1) + 1)
    where = ", and ".join(f"from {x[run[0]]:g} to {x[run[-1] + 1]:g}" for run in runs)
    return f"the values of {axis} are too far apart to tell a transition from a crossover {where}"
