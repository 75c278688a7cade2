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
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.minimum import DriftedTooFar, Guess, Minimum, minimise
from kpzsolve._solver.elements.start import FramedProblem
from kpzsolve._solver.soliton import blurred_cost, inverse_width

#: Up to the first Lambda, Newton's method converges from a rough guess. Above it, the path is
#: continued from a Lambda that is smaller by the second number, in as many steps as it takes.
DIRECT_UP_TO, LAMBDA_STEP = 20.0, 4.0
#: A step in Lambda that takes more work than this is refining the mesh for a poor guess, and is
#: replaced by two shorter steps.
STEP_SECONDS = 1.5
#: A dip is tried if its blurred cost is within this of the least. A soliton that sits in a narrow
#: dip gains more than the blurring tells, but less than this.
COST_MARGIN = 4.0
#: The most dips that are tried.
MOST_DIPS = 12
#: A soliton that moves this many widths from its dip is dropped. It is on its way to a lower dip,
#: which is tried anyway.
MAX_DRIFT_WIDTHS = 4.0
#: Two minima are one if their x0 are closer than this share of the soliton's width.
SAME_X0 = 0.02
#: A rough start's soliton that would set out within this distance of x = 0 is sought from there.
NEAR_AXIS = 1.8


def minima(Lambda: float, problem: Problem, degree: int, budget: Budget) -> list[Minimum]:
    """The distinct local minima that the search finds, the least first."""
    if not problem.may_have_rivals(Lambda):
        return [_only_minimum(Lambda, problem, degree, budget)]
    if problem.is_rough:
        starts = [x0 * (abs(x0) > NEAR_AXIS) for x0 in problem.footholds(Lambda)]
    else:
        starts = dips(Lambda, problem)
    first, *others = (FramedProblem.around(Lambda, problem, x0) for x0 in starts)
    found = [minimise(first, degree, budget)]
    for framed in others:
        with suppress(DriftedTooFar):
            found.append(minimise(framed, degree, budget, None, MAX_DRIFT_WIDTHS * framed.width))
    return distinct(found)


def distinct(found: list[Minimum]) -> list[Minimum]:
    """Each minimum once, the least first."""
    kept: list[Minimum] = []
    for one in sorted(found, key=lambda minimum: minimum.objective):
        if all(abs(one.x0 - other.x0) > SAME_X0 * one.framed.width for other in kept):
            kept.append(one)
    return kept


def _only_minimum(Lambda: float, problem: Problem, degree: int, budget: Budget) -> Minimum:
    log_weights = problem.landscape.log_weights
    weights = np.exp(log_weights - log_weights.max())
    steps = math.ceil(math.log(Lambda / DIRECT_UP_TO, LAMBDA_STEP)) if Lambda > DIRECT_UP_TO else 0
    centre = float(weights @ SCAN / weights.sum())
    first = FramedProblem.around(Lambda / LAMBDA_STEP**steps, problem, centre)
    minimum = minimise(first, degree, budget)
    for step in reversed(range(steps)):
        minimum = _continued(minimum, Lambda / LAMBDA_STEP**step, degree)
    if steps:  # The poor guesses added elements that the minimum does not need, so remesh.
        guess = Guess(minimum.equations, minimum.density, minimum.mu)
        return minimise(minimum.framed, degree, budget, guess)
    return minimum


def _continued(minimum: Minimum, Lambda: float, degree: int, tries: int = 2) -> Minimum:
    try:
        with minimum.equations.budget.limited_to(STEP_SECONDS if tries else math.inf):
            return minimum.continued(Lambda, degree, minimum.x0)
    except ConvergenceError:
        if not tries:
            raise
    between = _continued(minimum, math.sqrt(Lambda * minimum.framed.Lambda), degree, tries - 1)
    return _continued(between, Lambda, degree, tries - 1)


def dips(Lambda: float, problem: Problem) -> list[float]:
    """The local minima of the blurred cost, the lowest first.

    A free soliton weights the start by sech(kappa x), and one that a dip holds by its square.
    """
    kappa, log_weights = inverse_width(Lambda), problem.landscape.log_weights
    dips: list[tuple[float, float]] = []
    for rate in (kappa, 2 * kappa):
        cost = blurred_cost(log_weights, rate)
        excess, is_dip = cost - cost.min(), cost == minimum_filter1d(cost, 3)
        dips += [(excess[i], SCAN[i]) for i in np.flatnonzero(is_dip & (excess < COST_MARGIN))]
    starts: list[float] = []
    for _, x in sorted(dips):
        if all(abs(x - x0) > max(0.5 / kappa, 2 * STEP) for x0 in starts):
            starts.append(float(x))
    return starts[:MOST_DIPS]
