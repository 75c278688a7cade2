"""The limit of one refinement sequence, with an error and a verdict.

If the value on a grid of resolution n is f(n) = f(∞) + C n^-p, three grids give the order p. The
two finest, with r = n₃/n₂, then give Richardson's limit f(∞) = f₃ + (f₃ - f₂)/(r^p - 1).
A *gap* is the difference between the values on two successive grids.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from kpzsolve.arrays import Array, real_array

Verdict = Literal["converged", "converging", "oscillating", "diverging", "insufficient"]

#: Relative gaps below ROUNDING are noise. Below STALLED they are too, once they stop shrinking.
ROUNDING, STALLED = 2e-13, 3e-11
#: Grids this close, relatively, agree even if their gaps grow once: the first two met by chance.
#: A higher value would give a bar to more spectral sequences, and overlook more that diverge.
AGREEMENT = 1e-8
#: So do grids within this many times the error that an iteration leaves.
ITERATION_ERRORS = 20
#: Gaps that shrink faster than this power are taken for spectral, unless the power is steady.
SPECTRAL_ORDER = 5.0
#: Orders up to this are common. A higher one may be two terms cancelling, or a spectral error.
SECOND_ORDER = 2.2
#: Two observed orders confirm each other if they differ by less than this.
SECOND_ORDER_DRIFT, HIGH_ORDER_DRIFT = 0.15, 0.005
#: The share of Richardson's correction that stays in the error bar, however steady the order.
CORRECTION_SHARE = 0.2
#: An order this low cannot be told from a logarithm's divergence.
SLOWEST_ORDER = 0.1
#: An error bar is this many times the change that it is judged from.
SAFETY = 3.0
#: Two grids can agree by chance. The gap before theirs counts by this share.
CHANCE = 0.1
#: The safety factor of Roache's grid convergence index, for three grids.
INDEX_SAFETY = 1.25
#: An observed order is sought between these.
LEAST_ORDER, GREATEST_ORDER = 1e-6, 200.0


@dataclass(frozen=True)
class Extrapolation:
    """What ``extrapolate`` makes of a sequence."""

    #: The best estimate of the limit.
    value: float
    #: Its absolute error, or NaN where the sequence does not give one.
    error: float
    #: The observed order of convergence, or NaN.
    order: float
    #: converged, converging, oscillating, diverging or insufficient.
    verdict: Verdict


def extrapolate(resolutions: ArrayLike, values: ArrayLike) -> Extrapolation:
    """The limit of values computed on grids whose spacing is proportional to 1/resolution.

    The grids may come in any order and ratio, and values that are NaN are left out. Errors that
    fall as a power get Richardson's extrapolation. In every other case the value is the finest.

    >>> e = extrapolate([4, 2, 1], [0.97050, 0.96854, 0.96178])
    >>> print(f"{e.value:.5f} ± {e.error:.5f}, order {e.order:.3f}, {e.verdict}")
    0.97130 ± 0.00100, order 1.786, converging
    """
    n, f = real_array("resolutions", resolutions), real_array("values", values)
    if n.ndim != 1 or n.shape != f.shape:
        raise ValueError(
            f"resolutions and values must be two lists of one length, not {n.shape} and {f.shape}"
        )
    if not np.all((n > 0) & np.isfinite(n)) or np.unique(n).size < n.size:
        raise ValueError("the resolutions must be positive and distinct")
    order = np.argsort(n)
    known = order[np.isfinite(f[order])]
    return judge(n[known], f[known])


def judge(n: Array, f: Array, least_scale: float = 0.0, unconverged: float = 0.0) -> Extrapolation:
    """``extrapolate``, for finite values on ascending grids. Rounding is relative to the values,
    or to ``least_scale`` if they are a difference of larger terms. ``unconverged`` is the
    absolute error that the solver's iteration may leave in each value."""
    if f.size < 3:
        return too_few(f)
    finest, scale, gaps = float(f[-1]), max(abs(float(f[-1])), least_scale), np.diff(f)
    before, last = abs(gaps[-2:]).tolist()
    noise = ROUNDING * scale + unconverged
    if max(before, last) <= noise or (before / 2 <= last <= STALLED * scale >= before):
        return _settled(finest, n, max(before, last), noise)

    order = _order(n[-3:], before, last)
    earlier = _order(n[-4:-1], abs(gaps[-3]), before) if f.size > 3 else math.nan
    signs = np.sign(gaps[-3:])
    monotone = signs[-1] == signs[-2] and last > noise
    # Spectral errors change sign, and may fail to fall for one grid, which is called a pause.
    envelope = SAFETY * (_remainder(last, n, SPECTRAL_ORDER, least=1) + CHANCE * before) + noise
    paused = f.size > 3 and _order(n[-4:-1], abs(gaps[-3]), max(before, last)) > SPECTRAL_ORDER
    if monotone and order > SLOWEST_ORDER:
        correction = gaps[-1] / math.expm1(order * math.log(n[-1] / n[-2]))
        limit = finest + float(correction)
        steady = SECOND_ORDER_DRIFT if order <= SECOND_ORDER else HIGH_ORDER_DRIFT
        if signs[0] == signs[-1] and abs(order - earlier) < steady:
            previous = f[-2] + gaps[-2] / math.expm1(earlier * math.log(n[-2] / n[-3]))
            moved = _remainder(abs(limit - previous), n, order + 1)
            error = SAFETY * moved + CORRECTION_SHARE * abs(correction)
            return Extrapolation(limit, float(error) + noise, order, "converging")
        if order <= SPECTRAL_ORDER:
            # Roache's grid convergence index. One high order proves little, and may be luck.
            index = INDEX_SAFETY * _remainder(last, n, min(order, 2))
            by_chance = CHANCE * before * max(order - SECOND_ORDER, 0)
            error = index + by_chance + noise + paused * envelope
            # A pause is no power law, and to extrapolate it would spoil the finest value.
            return Extrapolation(finest if paused else limit, float(error), order, "converging")

    if last <= noise:
        return _settled(finest, n, last, SAFETY * CHANCE * before + noise)
    if order > SPECTRAL_ORDER or paused:
        return Extrapolation(
            finest, envelope, order if order > SPECTRAL_ORDER else math.nan, "converging"
        )
    if not monotone and (order > 0 or last <= before):
        swing = SAFETY * _remainder(max(before, last), n, SPECTRAL_ORDER, least=1)
        return Extrapolation(finest, swing + noise, math.nan, "oscillating")
    # Three gaps of one sign that never shrink are no chance, however small they are.
    drifting = f.size > 3 and abs(signs.sum()) == 3 and earlier <= SLOWEST_ORDER
    if max(before, last) <= AGREEMENT * scale + ITERATION_ERRORS * unconverged and not drifting:
        return _settled(finest, n, max(before, last), noise)
    turning = signs[-1] == -signs[-2] and last < 2 * before
    return Extrapolation(finest, math.nan, math.nan, "oscillating" if turning else "diverging")


def too_few(f: Array) -> Extrapolation:
    """Fewer than three grids give the finest value, and no error."""
    return Extrapolation(float(f[-1]) if f.size else math.nan, math.nan, math.nan, "insufficient")


def _settled(finest: float, n: Array, gap: float, floor: float) -> Extrapolation:
    """A converged value. Its tiny gap may still fall at a low order, and so add up to more."""
    hidden = SAFETY * _remainder(gap, n, SECOND_ORDER, least=1)
    return Extrapolation(finest, hidden + floor, math.nan, "converged")


def _remainder(gap: float, n: Array, order: float, least: float = 0.0) -> float:
    """The sum of all the gaps to come after this last one, and at least ``least`` times it."""
    return gap * max(1 / math.expm1(order * math.log(n[-1] / n[-2])), least)


def _order(n: Array, before: float, last: float) -> float:
    """The p for which an error n^-p leaves these two gaps between three grids, or 0."""
    if not before or not last:
        return GREATEST_ORDER if before else 0.0
    a, b = np.diff(np.log(n)).tolist()

    def excess(p: float) -> float:
        predicted = a * p + math.log(math.expm1(-a * p) / math.expm1(-b * p))
        return predicted - math.log(before) + math.log(last)

    if excess(LEAST_ORDER) >= 0:
        return 0.0
    if excess(GREATEST_ORDER) <= 0:
        return GREATEST_ORDER
    return float(brentq(excess, LEAST_ORDER, GREATEST_ORDER, xtol=1e-13))
