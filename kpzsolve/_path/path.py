"""The optimal path, as ``solve`` returns it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import kpzsolve.weak_noise as weak_noise
from kpzsolve._numerics.errors import ConvergenceError, check_range, failure_prefix
from kpzsolve._numerics.settings import one_thread
from kpzsolve._path.best_method import by_best_method
from kpzsolve._prefactor.next_order import NextOrderTerms, find_next_order_terms
from kpzsolve._prefactor.prefactor import Prefactor, find_prefactor
from kpzsolve._problem import Domain, Initial, Observable, Problem
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.observables.height import Height
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve._solver.method import Estimate
from kpzsolve._solver.solution import Background, Solution
from kpzsolve.arrays import Array, real_array

if TYPE_CHECKING:
    from kpzsolve._history import FixedHistory, History

#: ``h`` and ``rho`` take so many points at once. More would cost memory, and fewer would cost time.
BATCH = 2**15


class Expansion(NamedTuple):
    """The weak-noise expansion of one path. Each array has the shape of ε."""

    log_density: Array
    log_tail: Array
    next_order: Array
    #: Why some of them are NaN or in doubt: one clause for each reason.
    doubts: list[str]


@dataclass(frozen=True)
class Path:
    """The most likely history of the interface, among those in which the observable is H."""

    #: The Lagrange multiplier Λ, which is dS/dH.
    Lambda: float
    #: The observable's value, which by default is the rescaled height h(0,1).
    H: float
    #: The action ½∬rho². To leading order, -ln P(H) is S/ε.
    S: float
    #: The estimated relative error of H and S, or NaN on a single grid. If the start has a height
    #: H(0) without noise, the error of H is relative to H - H(0).
    error: float
    #: The resolution of the finest grid. Its meaning depends on the method.
    resolution: int
    #: The start.
    initial: Initial
    #: The name of the method that solved it.
    method: str
    #: |h(+∞,0) - h(-∞,0)| for the stationary start: zero until mirror symmetry breaks. Else NaN.
    order_parameter: float = field(repr=False)
    #: The solver's steps on the last grid.
    iterations: int = field(repr=False)
    #: The size of the last of those steps.
    residual: float = field(repr=False)
    _solution: Solution = field(repr=False, compare=False)
    #: The absolute error of H. Unlike ``error``, it also counts the rounding of H(0).
    H_error: float = field(default=math.nan, repr=False)
    #: The absolute error of S.
    S_error: float = field(default=math.nan, repr=False)
    #: Where the interface lives.
    domain: Domain = Line()
    #: What H measures.
    observable: Observable = Height()

    def __getstate__(self) -> dict[str, Any]:
        """A pickled path keeps its solution and its F. Its history is large, and is made anew."""
        return {name: value for name, value in vars(self).items() if name != "_history"}

    @property
    def problem(self) -> Problem:
        """The start, the domain and the observable together."""
        return self._solution.problem

    def h(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The height at any x of the domain and 0 <= t <= 1, broadcast together."""
        return _in_batches(lambda x, t: self._history.height(x, t), x, t)

    def rho(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The optimal noise, broadcast like ``h``. It is NaN at the times when it is a δ."""
        return _in_batches(self._rho, x, t)

    @property
    def F(self) -> float:
        """The prefactor, in ln⟨exp(Lambda H/ε)⟩ = (Lambda H - S)/ε + F + O(ε). Equal minima add.

        It is computed on first use, about this path's own minimum. Beyond its range of Lambda it
        raises ``ValueError``, and where it diverges ``ConvergenceError``. For a height that
        H(Lambda) jumps over, it is still the F of ``log_density``, but not that of this mean.
        """
        return self._prefactor.F

    @property
    def F_error(self) -> float:
        """The absolute error of ``F``."""
        return self._prefactor.F_error

    @property
    def dH_dLambda(self) -> float:
        """The slope of H against Lambda, which is 1/S''(H). It is negative where S is concave."""
        return self._prefactor.dH_dLambda

    @property
    def zero_modes(self) -> int:
        """1 if the path can slide round a ring at no cost, and else 0. That adds -½ ln ε to F."""
        return self._prefactor.zero_modes

    def log_density(self, epsilon: ArrayLike) -> Array:
        """ln P(H), normalised, at the noise strength ``epsilon``, to order ε⁰.

        It warns where ``next_order`` is large. Where the expansion fails, at strong noise or close
        to a change of the best path, it warns and gives NaN.

        >>> from kpzsolve import solve
        >>> solve(10).log_density([0.1, 1]).round(2)
        array([-170.03,  -16.32])
        """
        return self._warned(epsilon).log_density[()]

    def log_tail(self, epsilon: ArrayLike) -> Array:
        """ln Prob(height ≥ H) if Lambda ≥ 0, and else ln Prob(height ≤ H). See ``log_density``."""
        return self._warned(epsilon).log_tail[()]

    def next_order(self, epsilon: ArrayLike) -> Array:
        """About how far the terms of order ε may move ``log_density`` and ``log_tail``."""
        return self._warned(epsilon).next_order[()]

    def _warned(self, epsilon: ArrayLike) -> Expansion:
        found = self._expansion(epsilon)
        if found.doubts:
            warnings.warn("; ".join(found.doubts), weak_noise.ExpansionWarning, stacklevel=3)
        return found

    def _expansion(self, epsilon: ArrayLike) -> Expansion:
        epsilon, prefactor = weak_noise.checked_epsilon(epsilon), self._prefactor
        terms, limit = self._next_order_terms, prefactor.epsilon_limit
        order = weak_noise.next_order(
            self.Lambda,
            terms.dF_dLambda,
            self.dH_dLambda,
            epsilon,
            terms.anharmonicity,
            limit,
            self.problem,
        )
        fails, reasons = weak_noise.judge(self.S, epsilon, order, terms.anharmonicity, limit)
        weak = np.where(fails, np.nan, epsilon)
        return Expansion(
            weak_noise.log_density(self.S, self.F, self.dH_dLambda, weak, self.zero_modes),
            weak_noise.log_tail(self.Lambda, self.S, prefactor.skew, weak, self.zero_modes),
            np.where(epsilon > limit, np.nan, order),
            weak_noise.describe(reasons, self.Lambda, epsilon, order, limit),
        )

    @property
    def _prefactor(self) -> Prefactor:
        if isinstance(found := self._prefactor_or_failure, ConvergenceError):
            raise found
        return found

    @cached_property
    def _prefactor_or_failure(self) -> Prefactor | ConvergenceError:
        """A failure is kept too, since it takes as long to find as F does."""
        reach = weak_noise.prefactor_reach(self.problem)
        check_range(self.Lambda, reach, f"the prefactor of {self.problem} is computed")
        try:
            with failure_prefix(f"there is no prefactor at Lambda = {self.Lambda:g}: "):
                return find_prefactor(self._best_solution)
        except ConvergenceError as failure:
            return failure.with_traceback(None)

    @cached_property
    def _next_order_terms(self) -> NextOrderTerms:
        return find_next_order_terms(self._best_solution)

    @cached_property
    def _best_solution(self) -> Background:
        """What the prefactor and the sampler go on from. As a rule it is ``_solution`` itself."""
        if isinstance(self._solution, FixedSolution):
            return self._solution
        delta_H = self.H - self.problem.noise_free_H
        values = Estimate(delta_H, self.S, self.order_parameter, self.error)
        return by_best_method(self._solution, self.method, values)

    def _rho(self, x: Array, t: Array) -> Array:
        x = self.domain.wrap(x)
        rho = np.full(x.shape, np.nan if self.Lambda else 0.0)
        smooth = ~self.problem.is_singular_at(t)
        if self.Lambda and smooth.any():
            rho[smooth] = self._density(x[smooth], t[smooth])
        return rho

    def _density(self, x: Array, t: Array) -> Array:
        """Points that share a time are evaluated as one row, which is far cheaper."""
        times, row, counts = np.unique(t, return_inverse=True, return_counts=True)
        if times.size * counts.max() > 4 * t.size:
            return self._solution.density(x[:, None], t, 1 - t)[:, 0]
        column = np.empty_like(row)
        column[np.argsort(row)] = np.arange(t.size) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.zeros((times.size, counts.max()))
        table[row, column] = x
        return self._solution.density(table, times, 1 - times)[row, column]

    @cached_property
    def _history(self) -> "History | FixedHistory":
        from kpzsolve._history import FixedHistory, History  # They load a compiler.

        if isinstance(self._solution, FixedSolution):
            return FixedHistory(self._solution)
        return History(self.Lambda, self._solution)


def _in_batches(function: Callable[[Array, Array], Array], x: ArrayLike, t: ArrayLike) -> Array:
    """A field at x and t, broadcast together, with no array but the answer as large as they are."""
    x, t = real_array("x", x), real_array("t", t)
    if not 0 <= t.min(initial=0) <= t.max(initial=0) <= 1:
        raise ValueError("t must lie between 0 and 1")
    if not np.isfinite([x.min(initial=0), x.max(initial=0)]).all():
        raise ValueError("x must be finite")
    values = np.empty(np.broadcast_shapes(x.shape, t.shape))
    x, t = np.broadcast_arrays(x, t)
    # The axes along which t is constant run fastest, so that a batch holds few different times.
    axes = np.argsort(np.equal(t.strides, 0), kind="stable")
    places, times, answer = (array.transpose(axes).flat for array in (x, t, values))
    with one_thread():
        for first in range(0, values.size, BATCH):
            batch = slice(first, first + BATCH)
            answer[batch] = function(places[batch], times[batch])
    return values[()]
