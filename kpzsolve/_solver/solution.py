"""One optimal path on one grid, the minima that compete with it, and how to refine it.

A method searches for the least minimum of S - Lambda H once. The history, the prefactor and the
sampler all go on from the ``Solution`` that it found, so they are all of that minimum.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from kpzsolve._numerics.polynomials import quadrature
from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.frame import Frame, Instants, clock_at
from kpzsolve.arrays import Array

#: The numbers in one working array of ``FrameSolution.density``, which bounds its memory.
WORKING_SIZE = 2**19


class Solution(ABC):
    """The optimal path on one grid."""

    Lambda: float
    problem: Problem
    #: H less its noise-free value.
    delta_H: float
    S: float
    resolution: int
    iterations: int
    residual: float
    #: The relative error that a comparison with other grids would not show.
    floor: float
    #: |h(+∞, 0) - h(-∞, 0)| if the start is rough, and otherwise NaN.
    order_parameter = math.nan
    #: If the start is rough: what the path adds to h(x, 0), and the x at which that is not smooth.
    _roughness: tuple[Callable[[Array], Array], Array] | None = None

    @cached_property
    def start(self) -> Initial:
        """The interface that this path sets out from. A rough start has the path's own shape."""
        initial = self.problem.initial
        return _RoughenedStart(initial, *self._roughness) if self._roughness else initial

    @abstractmethod
    def density(self, x: Array, t: Array, tau: Array) -> Array:
        """rho at times t = 1 - tau, of shape (n,), and places x, of shape (n, m)."""


class SoftMode(NamedTuple):
    """The best paths at five values of the softest coordinate, with this path's in the middle."""

    #: S - Lambda H, less its value here.
    objective: Array
    #: H, less its value here.
    H: Array
    #: The coordinate, from its value here, in any unit.
    places: Array = np.arange(-2.0, 3.0)


class Rivals(NamedTuple):
    """How the path stands among the minima of S - Lambda H."""

    #: The number of equal minima, such as its mirror image, counting the path itself.
    copies: int = 1
    #: By how much the next minimum is higher.
    gap: float = math.inf
    #: The part of |dF/dLambda| that diverges where this minimum splits or vanishes.
    softening: float = 0.0


class Background(Solution):
    """A solution about which the noise's fluctuations can be computed.

    The defaults are those of a problem with a single minimum.
    """

    @abstractmethod
    def backgrounds(self) -> Iterator[Self]:
        """This minimum on ever finer grids that suit the fluctuations. Each is solved only once."""

    @abstractmethod
    def continued(self, Lambda: float) -> Self:
        """This minimum at a nearby Lambda and the same resolution, even if another is lower."""

    @property
    def rivals(self) -> Rivals:
        return Rivals()

    @property
    def zero_modes(self) -> int:
        """The number of directions in which the path can move at no cost, as round a ring."""
        return 0

    def soft_mode(self) -> SoftMode | None:
        """None if S - Lambda H is close to a parabola in every direction."""
        return None

    def other_minima(self, within: float) -> list[Self]:
        """Those whose S - Lambda H is higher by less than this."""
        return []


class FrameSolution(Background):
    """A solution in the moving frame x = centre (1 - t) + X(t) y, with the q and p of ``frame``.

    The defaults here are those of a path that is even in x.
    """

    frame: Frame
    centre = 0.0
    #: The centre of mass of rho(x, 0).
    x0 = 0.0
    #: Whether q and p are even in y.
    even = True
    #: Whether the path's mirror image is a second minimum, which ``other_minima`` leaves out.
    has_mirror_image = False
    #: The fields are smooth between these values of y, and are negligible beyond them.
    panels: Array
    #: They are also smooth between these readings of the frame's clock.
    steps: Array
    #: The solution on the previous grid of the ladder, from which this one was found.
    coarser: Self | None = None
    #: The resolutions of the ``backgrounds``, and the number of values of a field in one time step.
    _background_resolutions: Collection[int]
    _step_size: int

    @abstractmethod
    def at(self, clock: Array, y: Array) -> tuple[Array, Array, Array]:
        """q and p, with a row for each clock reading and a column for each y; and X² mu.

        The readings lie strictly between 0 and 1. The integral of pq over y is 1.
        """

    @abstractmethod
    def at_start(self, y: Array) -> tuple[Array, Array]:
        """q and p at t = 0."""

    def backgrounds(self) -> Iterator[Self]:
        known, previous = self._backgrounds, None
        for resolution in self._background_resolutions:
            if resolution not in known:
                known[resolution] = self._background(resolution, previous)
            yield (previous := known[resolution])

    def at_gauss_points(self, clock: Array, order: int) -> tuple[Array, Array, Array, Array]:
        """So many Gauss points y in each panel, their weights, and q and p there."""
        y, dy = quadrature(self.panels, order)
        return y, dy, *self.at(clock, y)[:2]

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        clock, rest = clock_at(self.frame, t, tau)
        now = replace(self.frame.at(clock, rest), t=t, tau=tau)
        return self.Lambda * self.unit_density(x, clock, now)

    def unit_density(self, x: Array, clock: Array, now: Instants) -> Array:
        """rho/Lambda, at a row of x for each clock reading. ``now`` is the frame at those."""
        X, pq = now.X[:, None], np.empty(x.shape)
        y = (x - self.centre * now.tau[:, None]) / X
        batch = max(WORKING_SIZE // (self._step_size + y.shape[1] * (self.resolution + 1)), 1)
        for rows in (slice(first, first + batch) for first in range(0, clock.size, batch)):
            pq[rows] = self._pq(now.t[rows], clock[rows], y[rows])
        return np.maximum(pq, 0) / X

    @property
    def free_H(self) -> float:
        """H without noise, from which ``delta_H`` is counted."""
        return self.problem.landscape.free_H

    @property
    def relaxation_times(self) -> float:
        """About how many of its own relaxation times the path lasts: 1 + ½∬rho² over |Lambda|."""
        return 1 + self.S / max(abs(self.Lambda), 1)

    @property
    def width(self) -> float:
        """X at t = 0."""
        return float(self.frame.at(np.zeros(1), np.ones(1)).X[0])

    @abstractmethod
    def _pq(self, t: Array, clock: Array, y: Array) -> Array:
        """The product pq at these times, each with its clock reading and its own row of y."""

    @abstractmethod
    def _background(self, resolution: int, previous: Self | None) -> Self:
        """One of the ``backgrounds``, given the one before it."""

    @cached_property
    def _backgrounds(self) -> dict[int, Self]:
        return {}

    def _rung(self, resolution: int) -> Self:
        """The ladder's finest solution that is no finer than this, or else its coarsest."""
        too_fine = self.resolution > resolution
        return self.coarser._rung(resolution) if too_fine and self.coarser else self


@dataclass(frozen=True, eq=False)
class _RoughenedStart(Initial):
    """A rough start in the shape that one path gave it."""

    mean: Initial
    added: Callable[[Array], Array]
    places: Array

    def height(self, x: Array) -> Array:
        return self.mean.height(x) + self.added(x)

    def knots(self) -> Array:
        return self.places
