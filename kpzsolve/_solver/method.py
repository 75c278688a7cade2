"""What ``solve`` needs of a method, and how a ladder of ever finer grids is judged."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from typing_extensions import deprecated

from kpzsolve._numerics.errors import ConvergenceError, check_range, failure_prefix
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Initial, Problem
from kpzsolve._problem.older_calls import also_for_starts
from kpzsolve._solver.costs import Costs
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.solution import FrameSolution, Solution

#: Below this |Lambda|, S is about to underflow.
SMALLEST = 1e-100
#: The gap between the last two grids counts so many times in the error.
SAFETY = 2.0


@dataclass(frozen=True)
class Estimate:
    """The best values from a ladder of grids, and their relative error."""

    delta_H: float
    S: float
    order_parameter: float
    error: float


OwnSolution = TypeVar("OwnSolution", bound=Solution)


class Method(Costs, Generic[OwnSolution]):
    """A discretisation, with its limits. What its grids cost is in its base class, ``Costs``."""

    #: What ``solve`` and a study file call it.
    name: str
    #: The least error that it can vouch for.
    tightest_rtol: float
    #: The least and the greatest resolution.
    resolutions: tuple[int, int]
    #: How the errors of its single grids behave.
    error_rule = ErrorRule()
    # Errors change sign, so two grids can agree by chance. The gap before counts by this share.
    _earlier_gap_share = 1 / 10

    def __init_subclass__(cls) -> None:
        """Let each public method also take a start in place of its problem."""
        super().__init_subclass__()
        for name in dir(cls):
            if not name.startswith("_") and inspect.isfunction(member := getattr(cls, name)):
                setattr(cls, name, also_for_starts(member))

    @abstractmethod
    def takes(self, problem: Problem) -> bool:
        """Whether it can solve this problem."""

    @abstractmethod
    def reach(self, problem: Problem) -> tuple[float, float]:
        """The least and the greatest Lambda."""

    @abstractmethod
    def default_rtol(self, Lambda: float, problem: Problem) -> float:
        """The relative error that it reaches within seconds."""

    @abstractmethod
    def ladder(self, Lambda: float) -> Sequence[int]:
        """The resolutions through which ``solve`` refines."""

    @abstractmethod
    def solve(
        self, Lambda: float, problem: Problem, resolution: int, coarser: OwnSolution | None = None
    ) -> OwnSolution:
        """The path on one grid. ``coarser`` may serve as a first guess."""

    def solve_at_height(
        self, delta_H: float, problem: Problem, resolution: int, coarser: OwnSolution | None = None
    ) -> OwnSolution:
        """The least S on one grid at this H - H(0), even if no minimum of S - Lambda H has it."""
        raise ConvergenceError(f"the {self.name} method finds only minima of S - Lambda H")

    def check_height(self, delta_H: float, problem: Problem) -> None:
        """Refuse an H - H(0) that is known, without a solve, to be beyond ``reach``."""

    def estimate(self, solutions: Sequence[OwnSolution]) -> Estimate:
        """Judge a ladder, coarsest first. The error is infinite if it is too short to tell.

        By default the values are the finest grid's, and the error is from the gaps between the
        last three. Each grid is also wider than the last, so those gaps include the cut-off.
        """
        finest, error = solutions[-1], math.inf
        if len(solutions) >= 3:
            before, last = (gap_between(fine, coarse) for coarse, fine in pairwise(solutions[-3:]))
            gaps = last + self._earlier_gap_share * before
            error = SAFETY * gaps + finest.floor + finest.residual
        return Estimate(finest.delta_H, finest.S, finest.order_parameter, error)

    def search(self, Lambda: float, problem: Problem) -> OwnSolution:
        """A coarse path for the prefactor to go on from, by the first four grids of the ladder."""
        coarser, ladder = None, self.ladder(Lambda)
        for resolution in ladder[:3]:
            with suppress(ConvergenceError):
                coarser = self.solve(Lambda, problem, resolution, coarser)
        return self.solve(Lambda, problem, ladder[3], coarser)

    @deprecated("a path keeps its own solution, from which F and the sampler go on")
    @also_for_starts
    def backgrounds(self, Lambda: float, problem: Problem) -> Iterator[FrameSolution]:
        """Ever finer paths, for the noise to fluctuate about. Each start's best method has them."""
        if not isinstance(solution := self.search(Lambda, problem), FrameSolution):
            raise NotImplementedError
        return solution.backgrounds()

    def last_chance(self, Lambda: float) -> float:
        """If the iteration fails at this resolution or above, a finer grid will not help."""
        return math.inf

    def least_error(self, error: float, resolution: int) -> float:
        """The least error that the finer grids can reach, if this grid has this error."""
        return 0.0

    def advice(self, solutions: Sequence[OwnSolution]) -> str:
        """What to try when a ladder has ended with these solutions, short of its goal."""
        return ""

    def posed(self, initial: Initial) -> Initial:
        """The start as this method solves it."""
        return initial

    def pose(self, problem: Problem) -> Problem:
        """The problem as this method solves it."""
        return replace(problem, initial=self.posed(problem.initial))

    def check_Lambda(self, Lambda: float, problem: Problem) -> None:
        """Refuse a Lambda beyond ``reach``."""
        check_range(Lambda, self.reach(problem), f"the {self.name} method solves {problem}")
        if 0 < abs(Lambda) < SMALLEST:
            raise ValueError(f"Lambda = {Lambda:g} is out of range: use 0, or {SMALLEST:g} or more")

    def check_resolution(self, resolution: int) -> None:
        """Refuse one that is no whole number within ``resolutions``."""
        low, high = self.resolutions
        if isinstance(resolution, bool) or not isinstance(resolution, int | np.integer):
            raise ValueError(f"resolution must be a whole number, not {resolution!r}")
        if not low <= resolution <= high:
            why = "; a finer grid would exhaust memory" if resolution > high else ""
            raise ValueError(
                f"resolution = {resolution} is out of range: the {self.name} method takes "
                f"{low} to {high}{why}"
            )


@contextmanager
def on_one_grid(Lambda: float, resolution: int) -> Iterator[None]:
    """Name the grid in any failure. A trial step may overflow, and the iteration then backs off."""
    where = f"at Lambda = {Lambda:g} and resolution {resolution}, "
    with ignoring_float_errors(), failure_prefix(where):
        yield


def gap_between(one: Any, other: Any) -> float:
    """The greater of the relative differences in ``delta_H`` and ``S``. Equal zeros have none."""
    a, b = np.array([[one.delta_H, one.S], [other.delta_H, other.S]])
    return float(np.max(abs(a - b) / np.maximum(abs(a), np.finfo(float).tiny)))
