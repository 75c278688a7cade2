"""The random weights of the log-gamma polymer, drawn by looking up random bits in a table."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri

from kpzsolve._numerics.polynomials import quadrature
from kpzsolve.arrays import Array

#: The table has so many equally likely entries. A larger one would not fit the fastest cache.
ENTRIES = 4096
#: So many entries at each end are drawn anew for each use, which makes the tails exact.
REDRAWN = 32
#: The quantiles are interpolated between so many values of a unit normal, out to this one.
KNOTS, FURTHEST = 241, 8.0


class LogGamma:
    """The law of ln G, where G is a gamma variable of this shape."""

    def __init__(self, shape: float) -> None:
        z = np.linspace(-FURTHEST, FURTHEST, KNOTS)
        G = np.where(z < 0, gammaincinv(shape, ndtr(z)), gammainccinv(shape, ndtr(-z)))
        self._of_normal = CubicSpline(z, np.log(G))
        p, dp = quadrature(np.linspace(0, 1, ENTRIES + 1), 3)
        #: The mean of ln G within each entry's range of probability.
        self._means = ENTRIES * (self._quantile(p) * dp).reshape(ENTRIES, -1).sum(1)
        self._ends = np.r_[:REDRAWN, ENTRIES - REDRAWN : ENTRIES]

    def table(self, rng: np.random.Generator) -> Array:
        """Values of which one that is picked at random has this law."""
        values = self._means.copy()
        values[self._ends] = self._quantile((self._ends + rng.random(self._ends.size)) / ENTRIES)
        return values

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.table(rng)[rng.integers(ENTRIES, size=shape, dtype=np.uint16)]

    def _quantile(self, p: Array) -> Array:
        return self._of_normal(ndtri(p).clip(-FURTHEST, FURTHEST))


log_gamma = lru_cache(32)(LogGamma)
