"""Refine the path and then the Riccati grid, extrapolate, and judge the error."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import tee

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import one_thread
from kpzsolve._prefactor.grid import Grid, Stretch
from kpzsolve._prefactor.mass_ladder import can_use_mass, needs_mass, refined_in_mass
from kpzsolve._prefactor.riccati import Riccati
from kpzsolve._prefactor.rough import over_the_start
from kpzsolve._problem import Problem
from kpzsolve._solver.background import Background, Rivals
from kpzsolve.arrays import Array
from kpzsolve.methods import choose_method
from kpzsolve.weak_noise import prefactor_reach

#: Nodes of the Riccati grid. Each rung costs about 1.7 times the last.
LADDER = (24, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256, 320)
#: The error of a grid is a series in 1/nodes, which begins with these powers.
POWERS = (3, 5)
#: On the gaps between limits: for a parabola, and for a start whose details blur that series.
SAFETY, SAFETY_OF_ANY_START = 2.0, 5.0
#: The domain's cut-off and the steps' iteration may each take this share of the goal.
SHARE = 0.01
#: This share of the goal is kept for them, and for a background whose own domain is too short.
RESERVE = 0.15
#: A ladder ends when its next grid would take more than this many steps times nodes³.
MOST_WORK = 2e9
#: With a greater error than this, relative to max(1, |F|), there is no answer.
USELESS = 0.03
#: Where F is steeper than this in Lambda, it is too near its divergence to be told from it.
SINGULAR = 1e3
#: Below this |Lambda| the skew is interpolated, since its formula tends to 0/0.
BODY = 0.01
#: The expansion needs each other minimum to have a weight below exp(-LEAD), and the square of
#: the shift of H that a softening minimum causes to be below SHIFT times the variance.
LEAD, SHIFT = 7.0, 0.5


@dataclass(frozen=True)
class Prefactor:
    """The order ε⁰ of the weak-noise expansion at one Lambda. The errors are absolute."""

    F: float
    F_error: float
    dH_dLambda: float
    dH_dLambda_error: float
    #: See ``weak_noise.log_tail``.
    skew: float
    skew_error: float
    #: Above this ε another minimum matters, or this one is too flat for a Gaussian.
    epsilon_limit: float


def find_prefactor(Lambda: float, problem: Problem, rtol: float | None = None) -> Prefactor:
    """It aims at ``rtol`` in F, relative to max(1, |F|), but at no more than the default."""
    low, high = prefactor_reach(problem)
    if not low <= Lambda <= high:
        raise ValueError(
            f"Lambda = {Lambda:g} is out of range: the prefactor of {problem} is "
            f"computed from {low:g} to {high:g}"
        )
    goal = np.maximum(_default_goal(Lambda, problem), rtol or 0)
    try:
        with one_thread():
            found = _refined(Lambda, problem, goal)
            if abs(Lambda) >= BODY:
                return found
            left, right = (_refined(side, problem, goal) for side in (-BODY, BODY))
    except ConvergenceError as error:
        raise ConvergenceError(f"there is no prefactor at Lambda = {Lambda:g}: {error}") from None
    skew = float(np.interp(Lambda, [-BODY, BODY], [left.skew, right.skew]))
    bend = BODY * abs(right.skew - left.skew)
    return replace(found, skew=skew, skew_error=max(left.skew_error, right.skew_error) + bend)


def _default_goal(Lambda: float, problem: Problem) -> Array:
    """The relative errors of F and of dH/dLambda that take about a second, or a few."""
    if not problem.is_parabolic:
        return np.array([1e-4, 1e-4])
    return np.array([1e-6 if -40 <= Lambda <= 100 else 1e-4, 1e-6])


def _refined(Lambda: float, problem: Problem, goal: Array) -> Prefactor:
    """On a grid in the frame's y, or in the mass coordinate if that grid misses the goal."""
    backgrounds = choose_method(None, problem).backgrounds(Lambda, problem)
    first = next(backgrounds)
    rivals = first.rivals()
    if rivals.softening > SINGULAR:
        raise ConvergenceError("the best path changes there, and F diverges")
    ladders: list[Callable[..., tuple[Background, Array, Array]]]
    ladders = [] if needs_mass(first) else [_refined_in_frame]
    ladders += [refined_in_mass] if can_use_mass(first) else []
    of_the_start = SAFETY * problem.height_error(Lambda) * np.array([min(abs(Lambda), 1), 1])
    least, found, reason = math.inf, None, ""
    for refine, finer in zip(ladders, tee(backgrounds, len(ladders)), strict=True):
        try:
            background, best, error = refine(first, finer, goal)
        except ConvergenceError as failure:
            reason = str(failure)
            continue
        relative = error / _scale(best)
        excess = float(np.max(relative / np.maximum(goal, of_the_start)))
        if not np.all((relative >= 0) & (relative <= USELESS)):
            reason = f"F is still in doubt by {error[0]:.1g} on the finest grid"
        elif excess < least:
            least, found = excess, (background, best, error + of_the_start * _scale(best))
        if least <= 1:
            break
    if found is None:
        raise ConvergenceError(reason)
    background, best, error = found
    return _assembled(background, rivals, best, error)


def _refined_in_frame(
    background: Background, backgrounds: Iterator[Background], goal: Array
) -> tuple[Background, Array, Array]:
    """The last path that was needed, (F, dH/dLambda), and the absolute errors of these two."""
    problem, tolerance = background.problem, SHARE * min(goal)
    stretch = Stretch(background, tolerance)
    on_grid = partial(on_one_grid, stretch, tolerance)
    ladder = [nodes for nodes in LADDER if nodes >= stretch.least_nodes] or [LADDER[-1]]

    values: list[Array] = []
    while not values:
        try:
            values.append(on_grid(background, ladder[0]))
        except ConvergenceError:  # Too coarse a grid may have a pole that the path has not.
            del ladder[0]
            if len(ladder) < 4 or _work(background, ladder[3]) > MOST_WORK:
                raise

    # Each finer path has more time steps, so these gaps hold the error of the steps too.
    path_error = np.full(2, math.inf)
    for background in backgrounds:
        coarser, values = values[0], [on_grid(background, ladder[0])]
        path_error = abs(values[0] - coarser)
        if np.all(path_error <= goal * _scale(values[0]) / 2):
            break

    best, error = values[0], np.full(2, math.inf)
    for count, nodes in enumerate(ladder[1:], 2):
        if count > 4 and _work(background, nodes) > MOST_WORK:
            break
        values.append(on_grid(background, nodes))
        if count >= 4:
            best, grid_error = _extrapolated(np.array(ladder[:count], float), np.array(values))
            grid_error *= SAFETY if problem.is_parabolic else SAFETY_OF_ANY_START
            error = grid_error + path_error
            allowed = (1 - RESERVE) * goal * _scale(best)
            if np.all(grid_error <= np.maximum(allowed - path_error, path_error)):
                break
    unseen = (stretch.cut + tolerance) * _scale(best) * [min(abs(background.Lambda), 1), 1]
    return background, best, error + unseen


def on_one_grid(stretch: Stretch, tolerance: float, background: Background, nodes: int) -> Array:
    """F and dH/dLambda."""
    grid = Grid(stretch, nodes, background)
    F, C = Riccati(background, grid, tolerance / background.length).sweep()
    values = np.array([F, C[0, -1, -1]])
    return values + over_the_start(background, grid, C) if background.problem.is_rough else values


def _scale(values: Array) -> Array:
    return np.array([max(abs(values[0]), 1), values[1]])


def _work(background: Background, nodes: int) -> float:
    steps = background.steps.size + background.length / 2
    return steps * nodes**3 / (4 if background.even else 1)


def _extrapolated(nodes: Array, values: Array) -> tuple[Array, Array]:
    """The limits, and their gaps. dH/dLambda converges faster than any power, so it stands."""

    def limit(last: int, powers: tuple[int, ...]) -> float:
        grids = slice(last - len(powers) - 1, last)
        design = (nodes[-1] / nodes[grids, None]) ** np.array([0, *powers])
        return float(np.linalg.solve(design, values[grids, 0])[0])

    F = limit(nodes.size, POWERS)
    others = limit(nodes.size - 1, POWERS), limit(nodes.size, POWERS[:1])
    before, last = abs(np.diff(values[-3:, 1]))
    errors = max(abs(F - other) for other in others), last + before / 10
    return np.array([F, values[-1, 1]]), np.array(errors)


def _assembled(background: Background, rivals: Rivals, values: Array, errors: Array) -> Prefactor:
    Lambda = background.Lambda
    (F, slope), (F_error, slope_error) = values.tolist(), errors.tolist()
    F += math.log(rivals.copies)
    skew = skew_error = math.nan
    if abs(Lambda) >= BODY:
        root = math.copysign(math.sqrt(2 * background.S), Lambda)
        skew = (math.log(Lambda * math.sqrt(slope) / root) - F) / root
        skew_error = (F_error + slope_error / slope) / abs(root)
    soft = SHIFT * slope / rivals.softening**2 if rivals.softening else math.inf
    return Prefactor(
        F, F_error, slope, slope_error, skew, skew_error, min(rivals.lead / LEAD, soft)
    )
