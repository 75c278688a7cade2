"""Find the Lambda whose optimal path reaches a given H."""

import dataclasses
import math

import numpy as np

from kpzsolve._errors import ConvergenceError
from kpzsolve._method import SMALLEST
from kpzsolve._path import Path
from kpzsolve._problem import Problem

#: The accuracy of the first solves.
SCOUTING_RTOL = 1e-3
#: A search that needs more solves than this has lost its way; most take 3 to 6.
MOST_SOLVES = 40
#: Where ln|H - H(0)| climbs this much faster than ln|Lambda|, it has jumped.
JUMP = 100.0


@dataclasses.dataclass(frozen=True)
class _Trial:
    """One solve: ln|Lambda|, and ln of the rise that is wanted over the rise that it gave."""

    log_size: float
    miss: float


def find(problem: Problem, H: float) -> Path:
    """The secant method in ln|Lambda| and ln|H - H(0)|, whose slope is mostly within 2/3 to 3."""
    rise = H - problem.free_H
    if rise == 0:
        return problem.path(0.0, *problem.solve(0.0, problem.goal(0)))
    low, high = problem.method.reach(problem.initial)
    sign, limit = (1, high) if rise > 0 else (-1, -low)
    size, slope, accuracy = max(_first_guess(rise), SMALLEST), 1.0, SCOUTING_RTOL
    previous = short = over = None
    for _ in range(MOST_SOLVES):
        Lambda = sign * min(size, limit)
        rtol = problem.goal(Lambda)
        accuracy = max(accuracy, 0.75 * rtol)
        solution, best = problem.solve(Lambda, accuracy)
        trial = _Trial(math.log(abs(Lambda)), math.log(rise / best.rise))
        if size >= limit and trial.miss > accuracy:
            raise ValueError(
                f"H = {H:g} is out of range: the {problem.method.name} method reaches "
                f"H = {problem.free_H + best.rise:.6g}, at Lambda = {Lambda:g}"
            )
        # S moves by Lambda times the miss in H, which is at most 3 times its relative size.
        error = best.error + 3 * abs(trial.miss)
        if abs(trial.miss) <= rtol / 12 and not error > rtol:
            path = problem.path(Lambda, solution, dataclasses.replace(best, error=error))
            return _at_fixed_height(path, best.rise)

        if abs(trial.miss) > accuracy:
            short, over = (trial, over) if trial.miss > 0 else (short, trial)
        if previous and abs(step := trial.log_size - previous.log_size) > 100 * accuracy:
            slope = float(np.clip((previous.miss - trial.miss) / step, 0.25, JUMP))
        previous, accuracy = trial, min(accuracy, trial.miss**2 / 100)
        size = math.exp(_next(trial.log_size + trial.miss / slope, short, over, H, sign))
    raise ConvergenceError(f"no Lambda was found that gives H = {H:g} to rtol = {rtol:g}")


def _first_guess(rise: float) -> float:
    """|Lambda| for the flat start, from its Gaussian body and its two tails."""
    if rise > 0:
        return 2.5 * rise + 0.6 * rise * math.sqrt(rise)
    return min(-2.5 * rise, math.sqrt(-32 * rise))


def _next(secant: float, short: _Trial | None, over: _Trial | None, H: float, sign: int) -> float:
    """The secant's ln|Lambda|, kept between a trial that fell short and one that went over."""
    if not (short and over):
        return secant
    if short.miss - over.miss > JUMP * (over.log_size - short.log_size):
        raise ConvergenceError(
            f"no Lambda gives H = {H:g}: H jumps over it near Lambda = "
            f"{sign * math.exp(short.log_size):.4g}, where the best path changes"
        )
    inside = short.log_size < secant < over.log_size
    return secant if inside else (short.log_size + over.log_size) / 2


def _at_fixed_height(path: Path, rise: float) -> Path:
    """With H given, any doubt in the noise-free height falls on S, by dS = Lambda dH."""
    doubt = path.initial.height_error(path.Lambda)
    S_error = path.S_error + abs(path.Lambda) * (doubt + path.initial.rounding())
    error = path.error + (3 * doubt / abs(rise))
    return dataclasses.replace(path, error=error, S_error=S_error)
