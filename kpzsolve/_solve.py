"""``solve``: check the arguments, refine until the error is small, and find Lambda from H."""

import dataclasses
import math
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kpzsolve._arrays import real_number
from kpzsolve._chernykh import ChernykhStepanov
from kpzsolve._errors import ConvergenceError
from kpzsolve._initial import Initial
from kpzsolve._initial.parabola import Flat
from kpzsolve._method import SMALLEST, Estimate, Method, Solution
from kpzsolve._path import Path
from kpzsolve._spectral import Spectral

#: The best first.
METHODS: dict[str, Method[Any]] = {m.name: m for m in (Spectral(), ChernykhStepanov())}
#: The accuracy of the first solves in a search for Lambda.
SCOUTING_RTOL = 1e-3

_THREADS = ThreadpoolController()


def choose_method(name: str | None, initial: Initial) -> Method[Any]:
    """The method of that name, or the best one for this start."""
    if not isinstance(initial, Initial):
        raise ValueError(f"initial must be a start such as kpzsolve.Droplet(), not {initial!r}")
    able = [method.name for method in METHODS.values() if method.takes(initial)]
    if name is None:
        return METHODS[able[0]]
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method {name!r} is not one of {', '.join(METHODS)}")
    if name not in able:
        raise ValueError(f"the {name} method cannot solve a {initial.kind} start; use {able[0]}")
    return METHODS[name]


@dataclasses.dataclass(frozen=True)
class _Problem:
    initial: Initial
    method: Method[Any]
    resolution: int | None
    rtol: float | None
    free_H: float

    def goal(self, Lambda: float) -> float:
        return self.rtol or self.method.default_rtol(Lambda, self.initial)

    def solve(self, Lambda: float, rtol: float) -> Path:
        if self.resolution is None:
            return self._refine(Lambda, rtol)
        self.method.check_memory(Lambda, self.resolution)
        grid = self.method.solve(Lambda, self.initial, self.resolution)
        return self._path(Lambda, grid, Estimate(grid.rise, grid.S, grid.order_parameter, math.nan))

    def _refine(self, Lambda: float, rtol: float) -> Path:
        solutions: list[Solution] = []
        reason = "too few grids fit this problem"
        for resolution in self.method.ladder(Lambda):
            self.method.check_memory(Lambda, resolution)
            coarser = solutions[-1] if solutions else None
            try:
                solutions.append(self.method.solve(Lambda, self.initial, resolution, coarser))
            except ConvergenceError as failure:
                reason = str(failure)
                continue
            estimate = self.method.estimate(solutions)
            if estimate.error <= rtol:
                return self._path(Lambda, solutions[-1], estimate)
            if math.isfinite(estimate.error):
                reason = f"the error is {estimate.error:.1e} at resolution {resolution}; raise rtol"
        raise ConvergenceError(f"rtol = {rtol:g} was not met at Lambda = {Lambda:g}: {reason}")

    def _path(self, Lambda: float, solution: Solution, best: Estimate) -> Path:
        return Path(
            Lambda=Lambda,
            H=self.free_H + best.rise,
            S=best.S,
            error=best.error,
            resolution=solution.resolution,
            initial=self.initial,
            method=self.method.name,
            order_parameter=best.order_parameter,
            iterations=solution.iterations,
            residual=solution.residual,
            _solution=solution,
        )

    def find(self, H: float) -> Path:
        """The secant method in ln|Lambda| and ln|H - H(0)|, whose slope stays within 2/3 to 3."""
        rise = H - self.free_H
        if rise == 0:
            return self.solve(0.0, self.goal(0))
        low, high = self.method.reach(self.initial)
        sign, limit = (1, high) if rise > 0 else (-1, -low)
        # The flat start's Gaussian body and its two tails.
        tail = 0.6 * rise * math.sqrt(rise) if rise > 0 else math.sqrt(-32 * rise)
        size = 2.5 * rise + tail if rise > 0 else min(-2.5 * rise, tail)
        size, slope, previous = max(size, SMALLEST), 1.0, None
        accuracy = SCOUTING_RTOL
        for _ in range(40):
            size = min(size, limit)
            rtol = self.goal(sign * size)
            accuracy = max(accuracy, 0.75 * rtol)
            path = self.solve(sign * size, accuracy)
            reached = path.H - self.free_H
            miss = math.log(rise / reached) if reached else 0.0
            if size == limit and miss > accuracy:
                raise ValueError(
                    f"H = {H:g} is out of range: the {self.method.name} method reaches "
                    f"H = {path.H:.6g}, at Lambda = {path.Lambda:g}"
                )
            # S moves by Lambda times the miss in H, which is at most 3 times its relative size.
            error = path.error + 3 * abs(miss)
            if abs(miss) <= rtol / 12 and not error > rtol:
                return dataclasses.replace(path, error=error)
            if previous and abs(step := math.log(size / previous[0])) > 100 * accuracy:
                slope = float(np.clip((previous[1] - miss) / step, 0.5, 4))
            previous = size, miss
            accuracy = min(accuracy, miss**2 / 100)
            size *= math.exp(miss / slope)
        raise ConvergenceError(f"no Lambda was found that gives H = {H:g} to rtol = {rtol:g}")


def solve(
    Lambda: float | None = None,
    *,
    H: float | None = None,
    initial: Initial = Flat(),  # noqa: B008 - it is frozen
    method: str | None = None,
    resolution: int | None = None,
    rtol: float | None = None,
) -> Path:
    """The optimal path to a rare height, given its multiplier ``Lambda`` or the height ``H``.

    It solves h_t = h_xx - h_x²/2 + rho and rho_t = -rho_xx - (rho h_x)_x, with rho(x,1) =
    Lambda δ(x). Then H = h(0,1), S = ½∬rho², and -ln P(H) ≈ S/ε.

    The grid is refined until ``path.error <= rtol``: by default 1e-9 with the ``"spectral"`` method
    and 1e-5 with ``"chernykh-stepanov"`` (up to 1e-3 at its range's ends). With a ``resolution``,
    that one grid is solved, and the error is NaN. A doubtful answer raises ``ConvergenceError``,
    and a bad argument ``ValueError``.

    >>> path = solve(1000)
    >>> print(f"{path.H:.6f} {path.S:.3f}")
    131.735574 54908.040
    """
    if (Lambda is None) == (H is None):
        raise ValueError("give either Lambda or H")
    chosen = choose_method(method, initial)
    if resolution is not None:
        if rtol is not None:
            raise ValueError("give either resolution, for one grid, or rtol, to refine; not both")
        chosen.check_resolution(resolution)
        resolution = int(resolution)
    if rtol is not None and not 0 < real_number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie between 0 and 1, not {rtol:g}")
    if Lambda is not None:
        Lambda = real_number("Lambda", Lambda)
        chosen.check_Lambda(Lambda, initial)
    if rtol is not None and rtol < chosen.tightest_rtol:
        raise ConvergenceError(
            f"rtol = {rtol:g} is below the rounding of the {chosen.name} method; "
            f"it can vouch for {chosen.tightest_rtol:g} at best"
        )
    problem = _Problem(initial, chosen, resolution, rtol, initial.noise_free_H())
    # One thread is the fastest for blocks this small, and gives the same bits on any worker.
    with _THREADS.limit(limits=1):
        if Lambda is None:
            return problem.find(real_number("H", H))
        return problem.solve(Lambda, problem.goal(Lambda))
