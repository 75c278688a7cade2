"""What ``solve`` needs of a method, and what a method gives back."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar, runtime_checkable

import numpy as np
import psutil

from kpzsolve._problem import Initial, Problem
from kpzsolve._problem.older_calls import also_for_starts
from kpzsolve._solver.background import Background
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve.arrays import Array

#: Below this |Lambda|, S is about to underflow.
SMALLEST = 1e-100
#: So few bytes are not worth asking the system about.
TRIFLE = 1e7
#: The numbers in one working array of ``Solution.density``, which bounds its memory.
WORKING_SIZE = 2**19


class Solution(Protocol):
    """The optimal path on one grid."""

    @property
    def delta_H(self) -> float:
        """H less its noise-free value."""

    @property
    def problem(self) -> Problem:
        """What was solved."""

    @property
    def start(self) -> Initial:
        """The interface that this path sets out from."""

    S: float
    resolution: int
    iterations: int
    residual: float
    #: h(+∞, 0) - h(-∞, 0) if the start is rough, and otherwise NaN.
    order_parameter: float

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        """rho at times t = 1 - tau, of shape (n,), and places x, of shape (n, m)."""


@runtime_checkable
class Travelling(Solution, Protocol):
    """A solution whose grid is carried along the straight line from (centre, 0) to (0, 1)."""

    centre: float
    #: H without noise, from which ``delta_H`` is counted.
    free_H: float
    #: The relative error of H that the grid's own estimate allows.
    floor: float


@dataclass(frozen=True)
class Estimate:
    """The best values from a ladder of grids, and their relative error."""

    delta_H: float
    S: float
    order_parameter: float
    error: float


OwnSolution = TypeVar("OwnSolution", bound=Solution)


class Method(ABC, Generic[OwnSolution]):
    """A discretisation, with its limits."""

    #: What ``solve`` and a study file call it.
    name: str
    #: The least error that it can vouch for.
    tightest_rtol: float
    #: The least and the greatest resolution.
    resolutions: tuple[int, int]
    #: How the errors of its single grids behave.
    error_rule: ErrorRule

    def __init_subclass__(cls) -> None:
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
        """What it reaches in seconds."""

    @abstractmethod
    def ladder(self, Lambda: float) -> Sequence[int]:
        """The resolutions through which ``solve`` refines."""

    @abstractmethod
    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        """The resolutions of a study that names none, for Lambda from ``low`` to ``high``.

        They are a stretch of one fixed ladder, so a study that grows keeps its grids.
        """

    @abstractmethod
    def solve(
        self, Lambda: float, problem: Problem, resolution: int, coarser: OwnSolution | None = None
    ) -> OwnSolution:
        """The path on one grid. ``coarser`` may serve as a first guess."""

    @abstractmethod
    def estimate(self, solutions: Sequence[OwnSolution]) -> Estimate:
        """Judge a ladder, coarsest first. The error is infinite if it is too short to tell."""

    @abstractmethod
    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        """Roughly how long one grid takes, for scheduling."""

    @abstractmethod
    def memory(self, Lambda: float, resolution: int) -> float:
        """Roughly how many bytes one grid takes, erring high."""

    def backgrounds(self, Lambda: float, problem: Problem) -> Iterator[Background]:
        """Ever finer paths, for the noise to fluctuate about. Each start's best method has them."""
        raise NotImplementedError

    def last_chance(self, Lambda: float) -> float:
        """If the iteration fails at this resolution or above, a finer grid will not help."""
        return math.inf

    def least_error(self, error: float, resolution: int) -> float:
        """The best to be hoped for from the rest of a ladder that has this error so far."""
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
        low, high = self.reach(problem)
        if not low <= Lambda <= high:
            raise ValueError(
                f"Lambda = {Lambda:g} is out of range: the {self.name} method solves "
                f"{problem} from {low:g} to {high:g}"
            )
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

    def check_memory(self, Lambda: float, resolution: int) -> None:
        """Refuse a grid that would not fit in this machine's free memory."""
        needed = self.memory(Lambda, resolution)
        if needed > TRIFLE and needed > (free := psutil.virtual_memory().available):
            raise ValueError(
                f"resolution = {resolution} needs about {needed / 1e9:.1f} GB of memory at "
                f"Lambda = {Lambda:g}, and {free / 1e9:.1f} GB are free"
            )


def row_batches(rows: int, row_size: int) -> Iterator[slice]:
    """Slices of at least one row, and otherwise of no more than ``WORKING_SIZE`` numbers."""
    step = max(WORKING_SIZE // row_size, 1)
    return (slice(first, first + step) for first in range(0, rows, step))


def relative_gap(a: Array, b: Array) -> float:
    """The greatest relative difference between two arrays; equal zeros differ by nothing."""
    return float(np.max(abs(a - b) / np.maximum(abs(a), np.finfo(float).tiny)))
