"""Find the minima of S - Lambda H on a coarse grid, for the finer grids to follow.

For Lambda > 0 there is one, and it is followed up from a small Lambda. For Lambda < 0 a soliton may
set out from any dip of the cost h(x,0) + x²/2, as blurred by the soliton's own width.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.ndimage import minimum_filter1d

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import SCAN, STEP
from kpzsolve._solver.elements.equations import Budget
from kpzsolve._solver.elements.minimum import Guess, LeftItsDip, Minimum, minimise
from kpzsolve._solver.elements.start import Setting
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array

#: Newton converges from a rough cloud up to this Lambda, and from one this many times smaller.
EASY, FACTOR = 20.0, 4.0
#: A step in Lambda that takes more work than this is refining the mesh for a poor guess, and is
#: replaced by two shorter steps.
STEP_SECONDS = 2.5
#: A dip is tried if its blurred cost is within this of the least. A soliton that sits in a narrow
#: dip gains more than the blurring tells, but less than this.
MARGIN = 4.0
MOST_DIPS = 12
#: A soliton that slides this many widths from its dip is bound for a lower one, which has its own.
LEASH = 4.0
#: Two minima are one if their feet are closer than this share of the soliton's width.
SAME = 0.02
#: A rough start's soliton that would set out within this distance of x = 0 is sought from there.
NEAR_AXIS = 1.8


def minima(Lambda: float, problem: Problem, degree: int, budget: Budget) -> list[Minimum]:
    """The distinct local minima that the search finds, the least first."""
    if Lambda >= -WEAK:
        return [_only_minimum(Lambda, problem, degree, budget)]
    if problem.is_rough:
        feet = [foot * (abs(foot) > NEAR_AXIS) for foot in problem.footholds(Lambda)]
    else:
        feet = _dips(Lambda, problem)
    first, *others = (Setting.around(Lambda, problem, foot) for foot in feet)
    found = [minimise(first, degree, budget)]
    for setting in others:
        with suppress(LeftItsDip):
            found.append(minimise(setting, degree, budget, leash=LEASH * setting.width))
    return distinct(found)


def distinct(found: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    for one in sorted(found, key=lambda minimum: minimum.objective):
        if all(abs(one.foot - other.foot) > SAME * one.setting.width for other in kept):
            kept.append(one)
    return kept


def _only_minimum(Lambda: float, problem: Problem, degree: int, budget: Budget) -> Minimum:
    log_weights = problem.landscape.log_weights
    weights = np.exp(log_weights - log_weights.max())
    steps = math.ceil(math.log(Lambda / EASY, FACTOR)) if Lambda > EASY else 0
    centre = float(weights @ SCAN / weights.sum())
    minimum = minimise(Setting.around(Lambda / FACTOR**steps, problem, centre), degree, budget)
    for step in reversed(range(steps)):
        minimum = _continued(minimum, Lambda / FACTOR**step, degree)
    if steps:  # A poor guess asks for elements that the minimum does not need.
        guess = Guess(minimum.equations, minimum.density, minimum.mu)
        return minimise(minimum.setting, degree, budget, guess)
    return minimum


def _continued(minimum: Minimum, Lambda: float, degree: int, tries: int = 2) -> Minimum:
    setting = minimum.setting.moved(Lambda, minimum.foot)
    budget = minimum.equations.budget
    try:
        with budget.limited_to(STEP_SECONDS if tries else math.inf):
            return minimise(setting, degree, budget, minimum)
    except ConvergenceError:
        if not tries:
            raise
    between = _continued(minimum, math.sqrt(Lambda * minimum.setting.Lambda), degree, tries - 1)
    return _continued(between, Lambda, degree, tries - 1)


def _dips(Lambda: float, problem: Problem) -> list[float]:
    """The start is weighted by sech(kappa x), and in a dip that holds the soliton by its square."""
    kappa = math.hypot(Lambda / 8, 1)
    log_weights = problem.landscape.log_weights
    dips: list[tuple[float, float]] = []
    for rate in (kappa, 2 * kappa):
        cost = _blurred_cost(log_weights, rate)
        lowest = np.flatnonzero(cost == minimum_filter1d(cost, 3))
        dips += [(cost[i] - cost.min(), SCAN[i]) for i in lowest if cost[i] < cost.min() + MARGIN]
    feet: list[float] = []
    for _, x in sorted(dips):
        if all(abs(x - foot) > max(0.5 / kappa, 2 * STEP) for foot in feet):
            feet.append(float(x))
    return feet[:MOST_DIPS]


def _blurred_cost(log_weights: Array, rate: float) -> Array:
    """-2 ln of the weights' sum under exp(-rate |x|), over all that is within the horizon."""
    ramp = rate * SCAN
    left = np.logaddexp.accumulate(log_weights + ramp) - ramp
    right = np.logaddexp.accumulate((log_weights - ramp)[::-1])[::-1] + ramp
    return -2 * np.logaddexp(left, np.append(right[1:] - rate * STEP, -np.inf))
