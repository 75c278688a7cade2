"""The tail stage: S ≈ amplitude |H|^exponent, with both fitted freely.

    ln S = ln amplitude + exponent ln|H| + Σ c (ln|H|)^j / |H|^k

Since dS/dH = Lambda, each point also gives this curve's slope, Lambda H/S, with no differencing.
"""

import math

import numpy as np
import xarray as xr

from catalog._analysis.consistency import problem_with_theory, unless_mixed
from catalog._analysis.fitting import NO_GRID_ERROR, Curve, Fit, steadiest, thinned
from catalog._analysis.phases import common_sign, is_broken
from catalog._dataset.attributes import error_of, named_setting, swept
from catalog._dataset.further import titled
from kpzsolve import theory
from kpzsolve.arrays import Array

SIDES = {"negative": -1, "positive": 1}
#: A fit takes so many points with |H| above TAIL_BEGINS, and one of them above FAR_OUT.
POINTS, TAIL_BEGINS, FAR_OUT = 3, 8.0, 40.0
#: An exponent less certain than this is not reported.
LARGEST_ERROR = 0.5
#: How far the slopes Lambda H/S may miss the secants of ln S, beyond their own change.
SLOPE_TOLERANCE = 0.01
INTERMEDIATE = "this power holds only for a range of H; further out the ring's length changes it"

#: Three families of corrections. Each lists, order by order, the terms (k, j) that it adds.
FAMILIES: list[list[list[tuple[float, int]]]] = [
    [[(k, 0)] for k in range(1, 7)],
    [[(k, j) for j in range(k + 1)] for k in range(1, 5)],
    [[(k / 2, j) for j in range(k // 2 + 1)] for k in range(1, 7)],
]
#: The path's own lengths go as |H|^(±1/2). So if the problem has a length or a wall, half powers
#: lead, and a fit without them can be steady at a wrong exponent.
HALF_POWERS: list[list[list[tuple[float, int]]]] = [
    [[(k / 2, 0)] for k in range(1, 11)],
    FAMILIES[-1],
]

_TITLES = {
    "exponent": "limit of d ln S / d ln|H|",
    "exponent_error": "absolute error of the exponent",
    "amplitude": "limit of S / |H|^exponent",
    "amplitude_error": "absolute error of the amplitude",
    "local_exponent": "d ln S / d ln|H|",
    "local_exponent_error": "error of the local exponent",
}


def local_exponent(best: xr.Dataset) -> dict:
    """d ln S / d ln|H| = Lambda H/S at each Lambda but 0, as variables to add to ``best``."""
    H, S = best.H.where(best.H != 0), best.S.where(best.S > 0)
    value = (H * best.Lambda / S).transpose(*S.dims)
    error = abs(value) * (error_of(best, "H") / abs(H) + best.S_error / S)
    error += error_of(best, "Lambda") * abs(H) / S
    return titled(value.dims, {"local_exponent": value, "local_exponent_error": error}, _TITLES)


def tails(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    families = HALF_POWERS if _has_length(lattice) else FAMILIES
    rows = [_tail(best, sign, families) for sign in SIDES.values()]
    for sign, row in zip(SIDES.values(), rows, strict=True):
        if not row["note"] and _ends_too_soon(lattice, best, sign):
            row["note"] = INTERMEDIATE
    names = "exponent", "exponent_error", "amplitude", "amplitude_error", "note"
    values = {name: [row.get(name, math.nan) for row in rows] for name in names}
    values = unless_mixed(lattice, best, values)
    if (problem := problem_with_theory(lattice, best)) and (known := theory.known(problem).tails):
        for name in ("exponent", "amplitude"):
            values[f"{name}_theory"] = [getattr(known.get(one), name, math.nan) for one in SIDES]
    side = ("tail", np.array(list(SIDES), object), {"long_name": "sign of H"})
    return xr.Dataset(titled(["tail"], values, _TITLES), {"tail": side})


def _has_length(lattice: xr.Dataset) -> bool:
    """Whether the domain has an end, or the observable a width."""
    if not (problem := named_setting(lattice)):
        return False
    return bool(np.isfinite(problem.domain.extent).any() or np.ptp(problem.observed_range))


def _ends_too_soon(lattice: xr.Dataset, best: xr.Dataset, sign: int) -> bool:
    """Whether a ring will still change the power of this tail, beyond the study's last point."""
    problem, direction = named_setting(lattice), sign * common_sign(lattice)
    if not (problem and problem.domain.is_periodic and direction):
        return False
    # The noise fills the ring once h exceeds about length². A soliton forms below about -k², with
    # k = 2π/length, and at twice that it is narrower than the ring.
    length, height = np.ptp(problem.domain.extent), float((sign * best.H).max())
    crossover = length**2 if direction > 0 else 2 * (2 * math.pi / length) ** 2
    return bool(height < crossover * problem.total_weight)


def _tail(best: xr.Dataset, sign: int, families: list) -> dict:
    """The numbers of one tail that can be had, and a note on those that cannot."""
    far = ((sign * best.H >= TAIL_BEGINS) & (sign * best.Lambda > 0) & (best.S > 0)).values
    if (broken := far & is_broken(best)).any():
        far = broken
    curve = Curve.of(best.isel({swept(best): far}), POINTS).distinct()
    curve = curve[np.unique(abs(curve.H), return_index=True)[1]]
    if len(curve) < POINTS or abs(curve.H[-1]) < FAR_OUT:
        return {
            "note": f"the study does not reach this tail: it needs {POINTS} values of "
            f"{curve.swept} with |H| above {TAIL_BEGINS:g}, one of them above {FAR_OUT:g}"
        }
    fit = _fit(curve[thinned(np.log(abs(curve.H)))], families)
    if fit is None or not fit.error[1] < LARGEST_ERROR:
        return {
            "note": f"the points do not settle on a power; add values of {curve.swept} further out"
        }
    (log_amplitude, exponent), (log_error, exponent_error) = fit.value, fit.error
    found = {"exponent": exponent, "amplitude": math.exp(log_amplitude)}
    if not curve.has_errors:
        return found | {"note": NO_GRID_ERROR}
    error = found["amplitude"] * math.expm1(log_error)
    return found | {"exponent_error": exponent_error, "amplitude_error": error, "note": ""}


def _fit(curve: Curve, families: list) -> Fit | None:
    """ln amplitude and the exponent: the best family's, with an error that reaches the others'."""
    log_H = np.log(abs(curve.H))
    slope = curve.Lambda * curve.H / curve.S
    log_error = curve.S_error / curve.S + abs(slope) * curve.H_error / abs(curve.H)
    slope_error = abs(slope) * (log_error + curve.Lambda_error / abs(curve.Lambda))
    data, errors = np.array([np.log(curve.S), slope]), np.array([log_error, slope_error])
    # The fit uses both ln S and its slope, or else ln S alone.
    kinds = 2 if _slopes_agree(log_H, data[0], slope) else 1

    results, windows = [], [slice(first, None) for first in range(len(curve))]
    for family in families:
        design = _design(log_H, [term for order in family for term in order])[:kinds]
        terms = np.cumsum([2, *map(len, family)])  # The first two are the amplitude and exponent.
        if fit := steadiest(design, data[:kinds], errors[:kinds], terms, windows, slice(2)):
            results.append(fit)
    if not results:
        return None
    best, *others = sorted(results, key=lambda fit: fit.error[1])
    reach = [abs(other.value - best.value) - other.error for other in others]
    # The best of many fits may be steady by chance, so its error is at least the geometric mean
    # of its own and the second best's.
    mean = [np.sqrt(best.error * other.error) for other in others[:1]]
    return Fit(best.value, np.max([best.error, *reach, *mean], axis=0))


def _design(log_H: Array, terms: list[tuple[float, int]]) -> Array:
    """Each term's value and slope at each point: (2, point, term)."""
    one, u = np.ones_like(log_H), log_H - log_H[-1]
    columns = [(one, 0 * one), (log_H, one)]
    for k, j in terms:
        power = np.exp(-k * u)
        columns.append((power * u**j, power * (j * u ** max(j - 1, 0) - k * u**j)))
    return np.moveaxis(np.array(columns), 0, -1)


def _slopes_agree(log_H: Array, log_S: Array, slope: Array) -> bool:
    """Whether Lambda is dS/dH. In a dataset that a user built, it may be only a label."""
    secant = np.diff(log_S) / np.diff(log_H)
    allowed = abs(np.diff(slope)) + SLOPE_TOLERANCE
    return bool(np.median(abs(secant - (slope[1:] + slope[:-1]) / 2) - allowed) < 0)
