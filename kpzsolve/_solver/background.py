"""An optimal path in its moving frame: the background about which the noise fluctuates."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._problem import Problem
from kpzsolve._solver.frame import Frame
from kpzsolve.arrays import Array


class Slices(NamedTuple):
    """The fields of ``frame`` at some times, in rows. The integral of pq over y is 1."""

    q: Array
    p: Array
    #: X² mu, which is mu for each unit of s = ∫dt/X².
    mu: Array


class Rivals(NamedTuple):
    """How the path stands among the minima of S - Lambda H."""

    #: The number of equal minima, such as its mirror image, with the path itself.
    copies: int = 1
    #: By how much the next one is higher.
    lead: float = math.inf
    #: The part of |dF/dLambda| that diverges where this minimum splits or vanishes.
    softening: float = 0.0


class SoftMode(NamedTuple):
    """The best paths at five equally spaced feet x0, each less the minimum in the middle."""

    #: S - Lambda H.
    objective: Array
    H: Array


class Background(ABC):
    """The frame is x = centre (1 - t) + X(t) y."""

    Lambda: float
    problem: Problem
    #: H less its noise-free value.
    delta_H: float
    S: float
    frame: Frame
    centre: float
    #: The centre of mass of rho(x, 0).
    foot: float = 0.0
    #: Whether the path's mirror image is a second minimum that ``other_minima`` leaves out.
    has_mirror_image: bool = False
    #: Whether q and p are even in y.
    even: bool
    #: The fields are smooth between these values of y, and are negligible beyond them.
    panels: Array
    #: They are also smooth between these readings of the frame's clock.
    steps: Array

    @abstractmethod
    def at(self, clock: Array, y: Array) -> Slices:
        """At every pair of a clock reading, strictly between 0 and 1, and a y."""

    @abstractmethod
    def at_start(self, y: Array) -> tuple[Array, Array]:
        """q and p at t = 0."""

    def rivals(self) -> Rivals:
        return Rivals()

    def soft_mode(self) -> SoftMode | None:
        """None if S - Lambda H is a parabola in the foot, as it is for a parabolic start."""
        return None

    def continued(self, Lambda: float) -> "Background | None":
        """This minimum at a nearby Lambda, even if another is lower there. None if it is unique."""
        return None

    def other_minima(self, within: float) -> list["Background"]:
        """Those whose S - Lambda H is higher by less than this."""
        return []

    @property
    def length(self) -> float:
        """About how many of its own relaxation times the path lasts: ½∫X² |rho| ds, plus 1."""
        return 1 + self.S / max(abs(self.Lambda), 1)

    @property
    def width(self) -> float:
        """X at t = 0."""
        return float(self.frame.at(np.zeros(1), np.ones(1)).X[0])


def quadrature(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss points and weights, with a row for each panel."""
    nodes, weights = legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), half * weights


def brownian_modes(
    background: Background, edges: Array, terms: int, y: Array
) -> tuple[Array, Array]:
    """A rough start's h(y, 0)/√ε, as a sum of columns with unit normal weights; and its variance.

    The modes' slopes are the first Legendre polynomials of each panel. They vanish at x = 0.
    """
    origin = -background.centre / background.width
    if abs(edges - origin).min() > 1e-9:
        edges = np.union1d(edges, [origin])
    half = np.diff(edges) / 2
    z = np.clip((np.append(y, origin)[:, None] - edges[:-1]) / half - 1, -1, 1)
    integrals = legendre.legvander(z, terms) @ legendre.legint(np.eye(terms))
    integrals *= np.sqrt(half[:, None] * (np.arange(terms) + 0.5) * background.width / 2)
    modes = (integrals[:-1] - integrals[-1]).reshape(y.size, -1)
    return modes, background.width * abs(y - origin) / 2
