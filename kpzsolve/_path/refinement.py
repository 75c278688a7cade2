"""Solve one Lambda on one grid, or on finer and finer ones until the tolerance is met."""

import dataclasses
import math
from typing import Any

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._path.input_errors import errors_at_Lambda, scatter_at_height
from kpzsolve._path.path import Path
from kpzsolve._problem import Problem
from kpzsolve._solver.method import Estimate, Method
from kpzsolve._solver.solution import Solution


@dataclasses.dataclass(frozen=True)
class Refinement:
    """A problem and its method, with one ``resolution``, a tolerance ``rtol``, or neither."""

    problem: Problem
    method: Method[Any]
    resolution: int | None
    rtol: float | None
    #: Whether it is H - H(0) that ``solve`` is given, in place of Lambda.
    at_height: bool = False

    def goal(self, Lambda: float) -> float:
        return self.rtol or self.method.default_rtol(Lambda, self.problem)

    def solve(self, Lambda: float, rtol: float) -> tuple[Solution, Estimate]:
        """The finest grid's path, and the best values."""
        if self.resolution is None:
            return self._refine(Lambda, rtol)
        self.method.check_memory(Lambda, self.resolution)
        grid = self._on_one_grid(Lambda, self.resolution, None)
        return grid, Estimate(grid.delta_H, grid.S, grid.order_parameter, math.nan)

    def path(
        self, Lambda: float, solution: Solution, best: Estimate, is_H_given: bool = False
    ) -> Path:
        """The path that users get. Its errors also count what no finer grid would remove."""
        H = self.problem.noise_free_H + best.delta_H
        if is_H_given and Lambda:
            doubt, S_doubt = self.problem.bounded_errors(Lambda)
        else:
            doubt, S_doubt = errors_at_Lambda(solution, best.error)
        S_error = best.error * best.S + S_doubt
        H_error, error = best.error * abs(best.delta_H) + doubt, best.error
        if doubt and Lambda:
            error = max(H_error / abs(best.delta_H), S_error / best.S)
        if is_H_given and Lambda:  # A doubt in H then falls on S, by dS = Lambda dH.
            shift = doubt + scatter_at_height(solution)
            S_error += abs(Lambda) * (shift + self.problem.rounding)
            error += 3 * shift / abs(best.delta_H)
        return Path(
            Lambda=Lambda,
            H=H,
            S=best.S,
            error=error,
            resolution=solution.resolution,
            method=self.method.name,
            order_parameter=best.order_parameter,
            iterations=solution.iterations,
            residual=solution.residual,
            _solution=solution,
            H_error=H_error + self.problem.rounding,
            S_error=S_error,
            **self.problem.parts(),
        )

    def _on_one_grid(self, given: float, resolution: int, coarser: Solution | None) -> Solution:
        solve = self.method.solve_at_height if self.at_height else self.method.solve
        return solve(given, self.problem, resolution, coarser)

    def _refine(self, Lambda: float, rtol: float) -> tuple[Solution, Estimate]:
        solutions: list[Solution] = []
        reached, reason = "", "too few grids fit this problem"
        for resolution in self.method.ladder(Lambda):
            self.method.check_memory(Lambda, resolution)
            coarser = solutions[-1] if solutions else None
            try:
                solutions.append(self._on_one_grid(Lambda, resolution, coarser))
            except ConvergenceError as failure:
                reason = str(failure)
                if resolution >= self.method.last_chance(Lambda):
                    break
                continue
            estimate = self.method.estimate(solutions)
            if estimate.error <= rtol:
                return solutions[-1], estimate
            if math.isfinite(estimate.error):
                reached = f"the error is {estimate.error:.1e} at resolution {resolution}"
                reason = ""
                if self.method.least_error(estimate.error, resolution) > rtol:
                    break
        advice = self.method.advice(solutions) or ("raise rtol" if reached else "")
        why = "; ".join(filter(None, [reached, reason, advice]))
        where = (
            f"H = {self.problem.noise_free_H + Lambda:g}"
            if self.at_height
            else f"Lambda = {Lambda:g}"
        )
        raise ConvergenceError(f"rtol = {rtol:g} was not met at {where}: {why}")
