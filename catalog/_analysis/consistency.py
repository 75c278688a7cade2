"""Whether the best estimates of one slice can be of one start, and of the one that it names.

xarray gives a joined dataset the attributes of its first part, so the attributes may name another
start than that of the cells. These checks decide only whether a theory is shown and whether a fit
is made. They never choose the points of a fit.
"""

import functools

import numpy as np
import xarray as xr

from catalog._analysis.cumulants import noise_free_height
from catalog._analysis.fitting import Curve, thinned
from kpzsolve import Droplet, Flat, Initial, Stationary, theory
from kpzsolve.arrays import Array

SOLVED = (Flat(), Droplet(), Stationary())
#: Two values differ if they are this many error bars apart, and this share of their size.
BARS, SHARE = 10.0, 1e-5
#: A point belongs to a solved start if it is this many times nearer to it than to the others.
NEARER = 100.0
#: Each exact value takes some milliseconds, so at most this many points are compared.
MOST_POINTS = 24
#: The exact solutions are known for |Lambda| up to this, at least.
EXACT_RANGE = 1e5
#: The labels of a point that belongs to no solved start, and of one that is too rough to tell.
OTHER, UNDECIDED = len(SOLVED), -1


def contradicts(best: xr.Dataset, start: Initial) -> bool:
    """Whether some of these points cannot be of this start."""
    if theory.has_exact(start):
        return bool(_labels(best) - {SOLVED.index(start)})
    curve = Curve.of(best, enough=1)
    if not (len(curve) and curve.vouched):
        return False
    free_H, (measured, error) = start.noise_free_H(), noise_free_height(curve)
    # The noise-free height is the point Lambda = 0 and S = 0 of the curve.
    excess = curve.S - curve.Lambda * (curve.H - free_H)
    allowed = BARS * (curve.S_error + abs(curve.Lambda) * curve.H_error)
    differs = abs(measured - free_H) > BARS * error + SHARE * abs(free_H)
    return bool(differs or (excess > allowed + SHARE * abs(curve.Lambda * curve.H)).any())


def confirms(best: xr.Dataset, start: Initial) -> bool:
    """Whether the points show that they are of this start, which must have an exact solution."""
    return _labels(best) == {SOLVED.index(start)}


def several_solved_starts(best: xr.Dataset) -> bool:
    """Whether some points follow one exact solution, and others do not."""
    return len(_labels(best)) > 1


def nonconvex(best: xr.Dataset) -> Array:
    """Each Lambda whose point and the next cannot both be minima of S - Lambda H for one start.

    For two such minima, the slope of the chord of S(H) lies between their values of Lambda.
    """
    curve = Curve.of(best, enough=0)
    low, high = curve[:-1], curve[1:]
    size = np.maximum(abs(low.Lambda), abs(high.Lambda))
    allowed = BARS * (low.S_error + high.S_error + size * (low.H_error + high.H_error))
    allowed += SHARE * (low.S + high.S)
    rise, step = high.S - low.S, high.H - low.H
    return low.Lambda[(rise < low.Lambda * step - allowed) | (rise > high.Lambda * step + allowed)]


def _labels(best: xr.Dataset) -> set[int]:
    """The starts to which the points belong, each as its index in ``SOLVED`` or as ``OTHER``."""
    Lambda = best.Lambda.values
    values = np.array([best.H.values, best.S.values])
    errors = np.array([best.H_error.values, best.S_error.values])
    usable = np.flatnonzero((values != 0).all(0) & (values[1] > 0) & (abs(Lambda) <= EXACT_RANGE))
    labels = set()
    for i in usable[thinned(np.arange(usable.size, dtype=float), MOST_POINTS)]:
        gaps = abs(_exact(float(Lambda[i])) / values[:, i] - 1).max(axis=1)
        nearest, second = np.sort(gaps)[:2]
        if nearest > BARS * abs(errors[:, i] / values[:, i]).max() + SHARE:
            labels.add(OTHER)
        else:
            labels.add(int(gaps.argmin()) if NEARER * nearest < second else UNDECIDED)
    return labels - {UNDECIDED}


@functools.lru_cache(maxsize=1000)
def _exact(Lambda: float) -> Array:
    """H and S of each solved start."""
    return np.array([theory.exact(Lambda, start) for start in SOLVED])
