"""Steer the noise toward a soliton that may be anywhere.

For Lambda < 0 the weight Zⁿ, with n = -2 Lambda/ε, is that of n bridges which attract each other.
Let u be the bridges' weight in each cell before a kick. The model of the mean of Zⁿ, given u, is

    ⟨Zⁿ⟩ ∝ Σ_a (p_a·u)ⁿ,

where the p_a are the ``orbitals`` of a soliton at each place a. That is Hartree's approximation to
the bridges' bound state, summed over the place of its centre. The noise of each kick is shifted by
the gradient of the model's logarithm. So it follows the soliton wherever that goes, and finds every
dip of the start from which one may set out. The model only chooses the samples: their weights are
exact.

If several minima share the lattice, the mean of their shifts would suit none of them. So each kick
takes one minimum's terms alone, chosen with the probability that is their share of the sum. The
sample's weight is divided by that share, and multiplied by the same terms' share after the kick.
Those add up to 1 over the minima, so nothing is counted twice.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from kpzsolve._sampler.guide import FrameGuide
from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.normals import unit_normals
from kpzsolve._sampler.optimum import TINY, optimum
from kpzsolve._sampler.orbitals import by_propagation, by_symmetry
from kpzsolve._sampler.rough import MovedStart
from kpzsolve._sampler.samples import Basin, Samples, Walk
from kpzsolve.arrays import Array

#: Single precision serves while no cell's adjoint is above exp(CONTRAST) of the soliton's own.
CONTRAST = 14.0
#: In double precision, this takes the place of ``TINY``.
TINIER = 1e-100
#: Between more cells than this a kernel is kept as a sparse matrix, which saves memory.
DENSE = 100


class SolitonWalk(Walk):
    """Its u is the bridges' weight in each cell, and sums to 1."""

    def __init__(self, lattice: Lattice, basin: Basin | None = None) -> None:
        super().__init__(lattice, basin)
        kicks, guide = lattice.kicks, lattice.guide
        kernels = (lattice.kernel(before, after) for before, after in pairwise(kicks))
        self._transfers = [_compact(one, self._type) for one in kernels]
        self._transfers.append(np.ones((1, kicks[-1].x.size), self._type))
        best = optimum(lattice, self._transfers, 0, lattice.power)
        self.action, self._log_Z_shift = best.action, -best.log_Z
        tiny, several = TINY, len(kicks[0].guesses) > 1
        if best.contrast > CONTRAST or (several and guide.domain.walls()):
            self._type, tiny = np.float64, TINIER
            self._transfers = [one.astype(float) for one in self._transfers]
        if isinstance(guide, FrameGuide):
            shapes, rows = [best.shares[0]], by_symmetry(lattice, best)
        else:
            shapes, rows = by_propagation(lattice, self._transfers, best)
        #: At each kick: the orbitals, and for each a row with a 1 in its minimum's column.
        self._orbitals: list[Array] = []
        self._minima: list[Array] = []
        for groups in rows:
            self._orbitals.append((np.vstack(groups) + tiny).astype(self._type))
            sizes = [len(group) for group in groups]
            self._minima.append(np.repeat(np.eye(len(sizes), dtype=self._type), sizes, axis=0))
        self._weights = self._shares = [np.ones(kick.x.size, self._type) for kick in kicks]
        self._log_start, self._least_u = lattice.log_start - lattice.log_start.max(), tiny**2
        self._u, self._start = (np.exp(self._log_start) + tiny**2).astype(self._type), None
        if guide.roughness:  # The start's weights then act together with its roughness.
            self._u = np.ones_like(self._u)
            self._start = MovedStart(lattice, shapes, self._log_model_of_start)

    def _forecast(self, n: int, samples: Samples) -> Array:
        log_model, slopes, overlaps = self._model(n, samples.u)
        shares = (slopes * overlaps) @ self._minima[n]
        return self.power * samples.log_Z + log_model + _log_own(shares, samples.minimum)

    def _model(self, n: int, u: Array) -> tuple[Array, Array, Array]:
        """ln Σ (p_a·u)^power before kick n, its derivative by each p_a·u, and each p_a·u."""
        # The orbitals are few, so their sums are far faster with a column for each sample.
        power, overlaps = self.power, self._orbitals[n] @ u.T
        greatest = overlaps.max(0)
        ratios = overlaps / greatest
        slopes = np.exp(np.maximum((power - 1) * np.log(ratios), math.log(TINY)))
        total = (slopes * ratios).sum(0)
        slopes *= power / (greatest * total)
        return power * np.log(greatest, dtype=float) + np.log(total), slopes.T, overlaps.T

    def _log_model_of_start(self, eta: Array) -> Array:
        logs = self._log_start + eta
        greatest = logs.max(1)
        u = np.exp(logs - greatest[:, None]) @ self._transfers[0].T + self._least_u
        return self._model(1, u)[0] + self.power * greatest

    def _noise(self, n: int, samples: Samples, rng: np.random.Generator) -> Array:
        """The Hessian's diagonal is about the gradient, and widens each cell's normal law."""
        kick = self.lattice.kicks[n]
        if self._start and not n:
            eta = samples.roughness(kick, *self._start.draw(len(samples.u), rng))
            logs = self._log_start + eta
            samples.log_Z += (greatest := logs.max(1))  # Its exponential could overflow.
            return np.maximum(logs - greatest[:, None], math.log(self._least_u)).astype(self._type)
        _, slopes, overlaps = self._model(n, samples.u)
        if self._minima[n].shape[1] > 1:
            self._choose_minimum(n, samples, slopes, overlaps, rng)
        root = np.sqrt(kick.variance, dtype=self._type)
        shift = slopes @ self._orbitals[n]
        shift *= samples.u
        shift *= root
        drawn = unit_normals(samples.u.shape, self._type, rng)
        normals = np.exp(root / 2 * shift)
        normals *= drawn
        normals += shift
        samples.log_ratio += shift @ (root / 2)
        return samples.noise(kick, drawn, normals)

    def _choose_minimum(
        self, n: int, samples: Samples, slopes: Array, overlaps: Array, rng: np.random.Generator
    ) -> None:
        """Keep only the ``slopes`` of one minimum for each sample. The last kick keeps them all."""
        shares = ((slopes * overlaps) @ self._minima[n]).astype(float)
        samples.log_ratio += _log_own(shares, samples.minimum)
        if n + 1 < len(self._minima):
            sums = shares.cumsum(1)
            samples.minimum = (sums[:, :-1] < rng.random((len(sums), 1)) * sums[:, -1:]).sum(1)
            log_share = _log_own(shares, samples.minimum)
            samples.log_ratio -= log_share
            slopes *= self._minima[n].T[samples.minimum] * np.exp(-log_share)[:, None]


def _compact(kernel: Array, dtype: type) -> Any:
    kernel = (kernel * (kernel > TINY)).astype(dtype)
    return sparse.csr_array(kernel) if kernel.size > DENSE**2 else kernel


def _log_own(shares: Array, minimum: np.ndarray) -> Array:
    """ln of each sample's own minimum's share. It is 0 before any has been chosen."""
    own = shares[np.arange(len(shares)), minimum] / shares.sum(1)
    return np.where(minimum < 0, 0.0, np.log(np.maximum(own, TINY**2)))
