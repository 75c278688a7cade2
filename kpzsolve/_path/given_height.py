"""Find the optimal path to a given H.

For h(0,1) on the line, a search in Lambda finds it, unless H(Lambda) jumps over that height. There,
and for every other problem, S is minimised with H held fixed.
"""

import dataclasses
import math

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError, failure_prefix
from kpzsolve._path.path import Path
from kpzsolve._path.refinement import Refinement
from kpzsolve._solver.method import SMALLEST

#: The relative accuracy of the first solves, which only look for the right Lambda roughly.
FIRST_RTOL = 1e-3
#: With H held fixed, the default tolerance is no tighter than this.
HELD_RTOL = 1e-7
#: A search that needs more solves than this is given up. Most take 3 to 6.
MOST_SOLVES = 40
#: Where ln|H - H(0)| climbs STEEP times faster than ln|Lambda| it may have jumped, and at JUMP
#: times it has.
STEEP, JUMP = 4.0, 100.0
#: Two secants that agree to this share lie on one smooth branch.
SAME_SLOPE = 0.1
#: A trial that looks for a jump keeps this share of the bracket from its ends, so that it does not
#: land on the jump itself, where two paths tie.
CLEARANCE = 0.05
#: The secant method has stalled if a step leaves more than this share of the miss.
STALLED = 0.1


@dataclasses.dataclass(frozen=True)
class _Trial:
    """One solve at ln|Lambda| = ``log_size``. Its ``miss`` is ln(wanted/found) of H - H(0)."""

    log_size: float
    miss: float
    delta_H: float
    S: float


class _Jump(ConvergenceError):
    """No minimum of S - Lambda H has this height."""


def find(refinement: Refinement, H: float) -> Path:
    """The path of least action among those that reach H."""
    problem = refinement.problem
    delta_H = H - problem.noise_free_H
    if delta_H == 0:
        return refinement.path(0.0, *refinement.solve(0.0, refinement.goal(0)))
    refinement.method.check_height(delta_H, problem)
    if not problem.is_height_on_line:
        return _with_height_held(refinement, math.copysign(max(abs(delta_H), SMALLEST), delta_H))
    try:
        return _by_search(refinement, H, delta_H)
    except _Jump as jump:
        with failure_prefix(f"{jump}; with H held fixed, "):
            return _with_height_held(refinement, delta_H)


def _with_height_held(refinement: Refinement, delta_H: float) -> Path:
    held = dataclasses.replace(refinement, at_height=True)
    solution, best = held.solve(delta_H, max(held.goal(0), 0 if held.rtol else HELD_RTOL))
    return held.path(solution.Lambda, solution, best, is_H_given=True)


def _by_search(refinement: Refinement, H: float, delta_H: float) -> Path:
    """The secant method in ln|Lambda| and ln|H - H(0)|, whose slope is mostly within 2/3 to 3."""
    low, high = refinement.method.reach(refinement.problem)
    sign, limit = (1, high) if delta_H > 0 else (-1, -low)
    size, slope, accuracy = max(first_guess(delta_H), SMALLEST), 1.0, FIRST_RTOL
    previous = below = above = None
    secant = math.nan
    for _ in range(MOST_SOLVES):
        Lambda = sign * min(size, limit)
        rtol = refinement.goal(Lambda)
        accuracy = max(accuracy, 0.75 * rtol)
        solution, best = refinement.solve(Lambda, accuracy)
        miss = math.log(delta_H / best.delta_H)
        trial = _Trial(math.log(abs(Lambda)), miss, best.delta_H, best.S)
        if size >= limit and trial.miss > accuracy:
            raise ValueError(
                f"H = {H:g} is out of range: the {refinement.method.name} method reaches "
                f"H = {refinement.problem.noise_free_H + best.delta_H:.6g}, at Lambda = {Lambda:g}"
            )
        # S moves by Lambda times the miss in H, which is at most 3 times its relative size.
        error = best.error + 3 * abs(trial.miss)
        if abs(trial.miss) <= rtol / 12 and not error > rtol:
            best = dataclasses.replace(best, error=error)
            return refinement.path(Lambda, solution, best, is_H_given=True)

        if abs(trial.miss) > accuracy:
            below, above = (trial, above) if trial.miss > 0 else (below, trial)
        if not previous:  # S ∝ delta_H^p gives the slope 1/(p - 1), and dS = Lambda dH gives p.
            slope = 1 / float(np.clip(Lambda * best.delta_H / best.S - 1, 1 / 2, 3 / 2))
        elif _secant_is_better(previous, trial, accuracy):
            earlier, secant = secant, _secant(previous, trial)
            # A steep secant across the height may span a jump, unless the last one was the same.
            may_span_jump = secant > STEEP and previous.miss * trial.miss < 0
            if not may_span_jump or math.isclose(secant, earlier, rel_tol=SAME_SLOPE):
                slope = float(np.clip(secant, 0.25, JUMP))
        previous, accuracy = trial, min(accuracy, trial.miss**2 / 100)
        size = math.exp(trial.log_size + trial.miss / slope)
        if below and above:
            _check_no_jump(below, above, H, refinement.problem.noise_free_H)
            size = _bracketed(size, below, above)
    raise ConvergenceError(
        f"no Lambda was found that gives H = {H:g} to rtol = {rtol:g}: after {MOST_SOLVES} solves, "
        f"Lambda = {Lambda:.10g} still misses it by {abs(delta_H - best.delta_H):.1e}; raise rtol"
    )


def first_guess(delta_H: float) -> float:
    """|Lambda| for the flat start, from its Gaussian body and its two tails."""
    if delta_H > 0:
        return 2.5 * delta_H + 0.6 * delta_H * math.sqrt(delta_H)
    return min(-2.5 * delta_H, math.sqrt(-32 * delta_H))


def _secant_is_better(previous: _Trial, trial: _Trial, accuracy: float) -> bool:
    """Whether the slope between the last two trials should replace the one in use.

    Between close trials the solver's error blurs it. But at a continuous transition H(Lambda) has
    a kink, and a slope from the other side of that leaves the miss almost as large as it was.
    """
    distance = abs(trial.log_size - previous.log_size)
    stalled = abs(trial.miss) > STALLED * abs(previous.miss)
    return distance > 100 * accuracy or (stalled and distance > 0)


def _secant(one: _Trial, other: _Trial) -> float:
    return (one.miss - other.miss) / (other.log_size - one.log_size)


def _bracketed(size: float, below: _Trial, above: _Trial) -> float:
    """The secant's |Lambda|, if it lies between a trial below the height and one above it.

    If not, the one at which their two paths have the same S - Lambda H: any jump is near it.
    """
    low, high = math.exp(below.log_size), math.exp(above.log_size)
    if low < size < high:
        return size
    tie = abs((above.S - below.S) / (above.delta_H - below.delta_H))
    margin = CLEARANCE * (high - low)
    return min(max(tie, low + margin), high - margin)


def _check_no_jump(below: _Trial, above: _Trial, H: float, free_H: float) -> None:
    """Raise if the height is beyond the reach of the paths on both sides of the bracket."""
    if min(below.miss, -above.miss) > JUMP * (above.log_size - below.log_size):
        Lambda = math.copysign(math.exp(below.log_size), below.delta_H)
        raise _Jump(
            f"no Lambda gives H = {H:g}: H jumps over it near Lambda = {Lambda:.5g}, from about "
            f"{free_H + below.delta_H:.5g} to {free_H + above.delta_H:.5g}, where two paths "
            "trade places as the best"
        )
