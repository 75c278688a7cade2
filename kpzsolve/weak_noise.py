"""From an optimal path and its prefactor to probabilities, to order ε⁰. Arrays broadcast.

The noise is read in Itô's sense, so that the mean of exp(-H/2) is its value without noise. Then

    ln⟨exp(Lambda H/ε)⟩ = (Lambda H - S)/ε + F + O(ε).
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.elements.fixed import limits
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array, bare

#: In the body, the next order is the correction to the variance: up to this times ε.
BODY_NEXT_ORDER = 0.03
#: The share of P that a rival minimum may have at ``epsilon_limit``, if it is ten times as wide.
RIVAL_SHARE = 0.01
#: A next order above this is warned of, since P may then be off by a factor of 2.
LARGE_NEXT_ORDER = math.log(2)
#: The logarithms mean nothing if the next order hides the power of ten of P, unless it is still
#: below this share of the leading order S/ε, as it can be far out in a tail.
MOST_NEXT_ORDER, MOST_SHARE_OF_LEADING_ORDER = math.log(10), 0.1
#: They also mean nothing above this anharmonic term, at which the soft mode is far from Gaussian.
MOST_ANHARMONIC = 1.0

#: Why a number is in doubt, or is NaN, in the words of every warning and note.
LARGE = "the next order in epsilon may not be small, so no digit of the probability is sure"
UNKNOWN = "the next order in epsilon could not be estimated, so no digit of the probability is sure"
SPLITTING = "the best path is about to split, or to trade places with another"
SOFT = "the best path is about to split, or lies in a dip too shallow for a Gaussian"
STRONG = "the next order in epsilon is too large for the probability to mean anything"


class ExpansionWarning(UserWarning):
    """The weak-noise expansion is in doubt at this ε. Where it fails, its number is NaN."""


def prefactor_reach(initial: Initial | Problem) -> tuple[float, float]:
    """The least and the greatest Lambda at which F is computed, for a start or a problem."""
    if not (problem := Problem.of(initial)).is_height_on_line:
        low, high = limits.reach(problem)
        return max(low, -100), min(high, 200)
    return (-100, 1000) if problem.is_parabolic else (-60, 100 if problem.is_rough else 200)


def has_soft_mode(Lambda: float, problem: Initial | Problem | None) -> bool:
    """Whether the path can have a soliton whose starting point moves at little cost in action.

    With None for the problem, whether any path to h(0,1) at this Lambda can.
    """
    if problem is None:
        return Lambda < -WEAK
    return Problem.of(problem).may_have_rivals(Lambda) and not Problem.of(problem).is_parabolic


def checked_epsilon(epsilon: ArrayLike) -> Array:
    """``epsilon`` as an array, if all of it is positive and finite."""
    array = np.asarray(bare("epsilon", epsilon))
    if array.dtype.kind not in "iuf" or not np.all((array > 0) & (array < np.inf)):
        raise ValueError(f"epsilon must be positive and finite, not {epsilon!r}")
    return array.astype(float)


@ignoring_float_errors()
def log_density(
    S: ArrayLike, F: ArrayLike, dH_dLambda: ArrayLike, epsilon: ArrayLike, zero_modes: ArrayLike = 0
) -> Array:
    """ln P(H) = -S/ε + F - ½ ln(2πε |dH/dLambda|), less ½ ln ε for each zero mode."""
    variance = np.multiply(epsilon, np.abs(dH_dLambda)) * np.power(epsilon, zero_modes)
    return F - np.divide(S, epsilon) - np.log(2 * np.pi * variance) / 2


@ignoring_float_errors()
def log_tail(
    Lambda: ArrayLike, S: ArrayLike, skew: ArrayLike, epsilon: ArrayLike, zero_modes: ArrayLike = 0
) -> Array:
    """ln Prob(height ≥ H) if Lambda ≥ 0, and ln Prob(height ≤ H) if not.

    This is Barndorff-Nielsen's Φ(-r - ln(u/r)/r), with r = √(2S/ε) and u = |Lambda| exp(-F)
    √(dH/dLambda/ε), which holds through the body too. ``skew`` is the part of its second term that
    is free of ε: ln(u/r)/√(2S), with the sign of Lambda on the root. Each zero mode multiplies
    u by √ε.
    """
    shift = np.where(np.less(Lambda, 0), -1, 1) * np.sqrt(epsilon) * skew
    r = np.sqrt(2 * np.divide(S, epsilon))
    sliding = np.where(zero_modes, np.multiply(zero_modes, np.log(epsilon)) / (2 * r), 0)
    return log_ndtr(-r - shift - sliding)


@ignoring_float_errors()
def next_order(
    Lambda: ArrayLike,
    dF_dLambda: ArrayLike,
    dH_dLambda: ArrayLike,
    epsilon: ArrayLike,
    anharmonicity: ArrayLike = 0.0,
    epsilon_limit: ArrayLike = math.inf,
    problem: Problem | None = None,
) -> Array:
    """About how much the terms of order ε add to either logarithm, at most.

    One term is a soliton's, Lambda ε/384. Another, -ε F'²/(2H'), is from the shift of the saddle
    point by F. Neither is exact, so they are not trusted to cancel. Where a mode is soft, the
    second is a part of that mode's anharmonic term, ε times ``anharmonicity``, so the greater
    counts. A rival minimum's weight falls faster than ε below ``epsilon_limit``.

    In another ``problem`` than h(0,1) on the line, Lambda counts with the observable's weight. The
    noise acts twice as strongly at a wall, and σ² times as strongly in a start with σ > 1.
    """
    problem = problem or Problem()
    strength = (1 + bool(problem.domain.walls())) * max(problem.initial.roughness_variance(), 1)
    pulls = np.multiply.outer(Lambda, [patch.weight for patch in problem.patches])
    soliton = strength * np.copysign(abs(pulls).sum(-1), pulls.min(-1)) / 384
    shift = np.square(dF_dLambda) / np.abs(dH_dLambda) / 2
    shift = np.maximum(shift, anharmonicity) + np.divide(RIVAL_SHARE, epsilon_limit)
    greatest = np.maximum(soliton, shift - np.minimum(soliton, 0))
    return np.multiply(epsilon, greatest.clip(strength * BODY_NEXT_ORDER))


@ignoring_float_errors()
def judge(
    S: ArrayLike,
    epsilon: ArrayLike,
    order: ArrayLike,
    anharmonicity: ArrayLike = 0.0,
    epsilon_limit: ArrayLike = math.inf,
) -> tuple[NDArray[np.bool_], NDArray[np.str_]]:
    """Where the logarithms mean nothing; and the reason for that or for any doubt, or else "".

    ``order`` is the result of ``next_order``.
    """
    known = np.isfinite(order)
    most = np.maximum(MOST_NEXT_ORDER, MOST_SHARE_OF_LEADING_ORDER * np.divide(S, epsilon))
    failures = {
        SPLITTING: np.greater(epsilon, epsilon_limit),
        STRONG: known & np.greater(order, most),
        SOFT: known & (np.multiply(epsilon, anharmonicity) > MOST_ANHARMONIC),
    }
    reasons = failures | {UNKNOWN: ~known, LARGE: np.greater(order, LARGE_NEXT_ORDER)}
    reason = np.select(np.broadcast_arrays(*reasons.values()), list(reasons), "")
    return np.isin(reason, list(failures)), reason


def describe(
    reasons: NDArray[np.str_],
    Lambda: ArrayLike,
    epsilon: ArrayLike,
    order: ArrayLike,
    epsilon_limit: ArrayLike = math.inf,
) -> list[str]:
    """One clause for each reason that ``judge`` has found, with where it applies."""
    clauses = []
    for reason in filter(None, np.unique(reasons).tolist()):
        at, strengths, orders, limits = (
            np.broadcast_to(one, reasons.shape)[reasons == reason]
            for one in (Lambda, epsilon, order, epsilon_limit)
        )
        where = f"at {_span('Lambda', at)}"
        if reason == SPLITTING:
            remedy = f"so the weak-noise expansion needs epsilon below {limits.min():.2g}"
            clauses.append(f"{where} {reason}, {remedy}")
        else:
            size = f" (next_order reaches {orders.max():.2g})" if np.isfinite(orders).all() else ""
            clauses.append(f"{where} and {_span('epsilon', strengths)} {reason}{size}")
    return clauses


def _span(name: str, values: Array) -> str:
    low, high = f"{values.min():g}", f"{values.max():g}"
    return f"{name} = {low}" if low == high else f"some {name} from {low} to {high}"
