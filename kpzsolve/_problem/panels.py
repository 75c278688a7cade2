"""Integrals of Q = exp(-h/2) times a smooth function, at a cost that does not grow with the rows.

A table's spline is smooth only between two rows, so Gauss's rule needs a panel for each row. But
the other factor of the integrand is close to a polynomial over many rows. So neighbouring panels
are merged, and the merged panel's nodes x_j get the weights

    w_j = ∫Q(x) l_j(x) dx / Q(x_j),

where l_j is the Lagrange polynomial of node j. Then Σ w_j Q(x_j) f(x_j) is exact for a polynomial
f, however rough Q is. Merged panels are merged again, and an integral uses the widest that it can.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._numerics import polynomials
from kpzsolve.arrays import Array

#: The order of Gauss's rule. It is part of the stored fingerprint.
ORDER = 16
#: So many panels are merged into one. With more, the merging is faster and each integral slower.
MERGED = 4
#: A merged panel is used only if it is at most this wide, and its mean Q varies over it by at most
#: this factor. Beyond those, a polynomial may not fit the other factor of the integrand.
WIDEST_MERGED, MOST_RATIO = 1.0, math.exp(4)
#: So many panels are worked on at once. More would cost memory, and fewer would cost time.
BATCH = 1024


class Level(NamedTuple):
    """Panels of which each is ``MERGED`` panels of the level below."""

    edges: Array
    #: A row for each panel, and a column for each of its nodes.
    weights: Array
    is_usable: np.ndarray


@dataclass(frozen=True)
class Panels:
    """Panels on each of which h is smooth, and any merged ones, the finest first."""

    edges: Array
    levels: tuple[Level, ...] = ()
    #: Only this interval of x is integrated over, once for each of the shifts.
    extent: tuple[float, float] = (-math.inf, math.inf)
    shifts: tuple[float, ...] = (0.0,)

    def merged(self, height: Callable[[Array], Array]) -> Self:
        """With all the levels that are of use for this h(x)."""
        levels: list[Level] = []
        level = _merge(height, self.edges, None)
        while np.count_nonzero(np.diff(level.edges) <= WIDEST_MERGED) > MERGED:
            levels.append(level)
            level = _merge(height, level.edges, level.weights)
        return replace(self, levels=tuple(levels))

    def within(self, low: float, high: float, shifts: Array | float = 0.0) -> Self:
        """Only the panels between these x, repeated at each of these ascending shifts."""
        return replace(self, extent=(low, high), shifts=tuple(np.ravel(shifts).tolist()))

    def rule(self, cuts: Array, smooth_over: float = 0.0) -> tuple[Array, Array]:
        """Ascending nodes, and their weights, for Q times anything smooth between two ``cuts``.

        If that is smooth across the cuts too, ``smooth_over`` is the distance on which it varies.
        """
        cuts, (low, high) = np.unique(cuts), self.extent
        count = (self.levels[-1].edges if self.levels else self.edges).size - 1
        index, shift = np.tile(np.arange(count), len(self.shifts)), np.repeat(self.shifts, count)
        lefts, given = [np.empty(0)], [np.empty((0, ORDER))]
        for level in reversed(self.levels):
            index, shift = self._inside(level.edges, index, shift)
            left, right = level.edges[index], level.edges[index + 1]
            uncut = cuts.searchsorted(left + shift, "right") == cuts.searchsorted(right + shift)
            used = level.is_usable[index] & (low <= left) & (right <= high)
            used &= uncut | (right - left <= smooth_over)
            lefts.append((left + shift)[used])
            given.append(level.weights[index[used]])
            index = (MERGED * index[~used, None] + np.arange(MERGED)).ravel()
            shift = np.repeat(shift[~used], MERGED)
        index, shift = self._inside(self.edges, index, shift)
        merged, end = np.concatenate(lefts), min(high, self.edges[-1]) + self.shifts[-1]
        edges = np.unique(np.concatenate([merged, np.maximum(self.edges[index], low) + shift]))
        edges = np.append(edges, end)
        in_merged = np.isin(edges[edges.searchsorted(cuts, "right") - 1], merged)
        edges = np.union1d(edges, cuts[~in_merged])
        x, weights = gauss(edges)
        weights.reshape(-1, ORDER)[edges.searchsorted(merged)] = np.concatenate(given)
        return x, weights

    def _inside(self, edges: Array, index: np.ndarray, shift: Array) -> tuple[np.ndarray, Array]:
        """Those of these panels that exist, and that reach into the ``extent``."""
        first = edges.searchsorted(self.extent[0], "right") - 1
        inside = (first <= index) & (
            index < min(edges.searchsorted(self.extent[1]), edges.size - 1)
        )
        return index[inside], shift[inside]


def gauss(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights between each two edges, by the rule that suits a survey's panels."""
    return polynomials.quadrature(edges, ORDER)


def _merge(height: Callable[[Array], Array], edges: Array, weights: Array | None) -> Level:
    """The level above these panels. Without ``weights``, they have Gauss's."""
    rule, padding = polynomials.gauss(ORDER), -(edges.size - 1) % MERGED
    edges = np.pad(edges, (0, padding), "edge")
    coarse = edges[::MERGED].copy()
    merged, is_usable = np.empty((coarse.size - 1, ORDER)), np.diff(coarse) <= WIDEST_MERGED
    for first in range(0, edges.size - 1, BATCH):
        x, dx = gauss(batch := edges[first : first + BATCH + 1])
        if weights is not None:
            own = weights[first : first + BATCH].ravel()
            dx[: own.size] = own
        ends = batch[::MERGED]
        nodes, plain = (one.reshape(-1, ORDER) for one in gauss(ends))
        x, dx = (one.reshape(len(nodes), -1) for one in (x, dx))
        h = height(nodes)
        least = h.min(axis=1, keepdims=True)
        z = 2 * (x - ends[:-1, None]) / np.diff(ends)[:, None] - 1
        masses = dx * np.exp((least - height(x)) / 2)
        moments = np.einsum("pn,pnk->pk", masses, legendre.legvander(z, ORDER - 1))
        shares, rows = moments @ rule.to_legendre, slice(first // MERGED, (first + BATCH) // MERGED)
        merged[rows] = shares * np.exp((h - least) / 2)
        mean_Q = shares / plain
        is_usable[rows] &= mean_Q.max(axis=1) < MOST_RATIO * mean_Q.min(axis=1)
    return Level(coarse, merged, is_usable & np.isfinite(merged).all(axis=1))
