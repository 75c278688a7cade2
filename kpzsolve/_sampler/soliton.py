"""Steer the noise toward a soliton that may be anywhere.

For Lambda < 0 the weight Zⁿ, with n = -2 Lambda/ε, is that of n bridges which attract each other.
Let u be the bridges' weight in each cell before a kick. The noise to come is the same everywhere,
so the mean of Zⁿ given u does not change when u is moved sideways. This model has that symmetry:

    ⟨Zⁿ⟩ ∝ Σ_a (p_a·u)ⁿ.

p_a is the optimal path's adjoint P, moved by a and raised to the power 1 - 1/n, since each bridge
is held by the n - 1 others. That is Hartree's approximation to their bound state, summed over the
place of its centre. The noise of each kick is shifted by the gradient of the model's logarithm. So
it follows the soliton wherever that goes, and finds every dip of the start from which one may set
out. The model only chooses the samples: their weights are exact.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from kpzsolve._sampler.extent import binding
from kpzsolve._sampler.lattice import Kick, Lattice, kernel
from kpzsolve._sampler.rough import MovedStart
from kpzsolve._sampler.samples import Basin, Samples, Walk
from kpzsolve._solver.soliton import inverse_width
from kpzsolve.arrays import Array

#: The search for the lattice's optimal path ends when a sweep adds less than this to n ln Z - S/ε,
#: or after so many sweeps.
SETTLED, MOST_SWEEPS = 1e-4, 100
#: The moves a are this many soliton widths apart, over √n, which is the width of one term.
#: They are at most the second number of widths apart, and there are at most so many.
SPACING, WIDEST_SPACING, MOST_MOVES = 1.4, 0.7, 200
#: So many more lie beyond each end of the range that is expected.
SPARE_MOVES = 10
#: Factors below this are raised to it or dropped. Subnormal numbers would slow every product.
TINY = 1e-12


class _Optimum(NamedTuple):
    """The lattice's own optimal path."""

    log_Z: float
    #: S/ε.
    action: float
    #: At each kick: the probability that its bridges pass each cell, and its adjoint.
    shares: list[Array]
    adjoints: list[Array]


class SolitonWalk(Walk):
    """Its u is the bridges' weight in each cell, and sums to 1."""

    def __init__(self, lattice: Lattice, basin: Basin | None = None) -> None:
        super().__init__(lattice, basin)
        kicks, dtype = lattice.kicks, self._type
        kernels = (kernel(before, after) for before, after in pairwise(kicks))
        self._transfers = [(one * (one > TINY)).astype(dtype) for one in kernels]
        self._transfers.append(np.ones((1, kicks[-1].x.size), dtype))
        start = np.exp(lattice.log_start - lattice.log_start.max()) + TINY**2
        optimum = _optimum(lattice, self._transfers, start)
        self.action, self._log_Z_shift = optimum.action, -optimum.log_Z
        self._u, self._least_u = start.astype(dtype), TINY**2
        self._weights = self._shares = [np.ones(kick.x.size, dtype) for kick in kicks]
        self._orbitals: list[Array] = [
            _orbitals(lattice, *parts).astype(dtype)
            for parts in zip(kicks, optimum.adjoints, lattice.moves, strict=True)
        ]
        self._start = None
        if lattice.background.problem.is_rough:
            self._start = MovedStart(lattice, optimum.shares[0], self._log_model_of_start)

    def _forecast(self, n: int, samples: Samples) -> Array:
        return self.lattice.power * samples.log_Z + self._model(n, samples.u)[0]

    def _model(self, n: int, u: Array) -> tuple[Array, Array]:
        """ln Σ (p_a·u)^power before kick n, and its derivative by each p_a·u."""
        power, overlaps = self.lattice.power, u @ self._orbitals[n].T
        greatest = overlaps.max(1, keepdims=True)
        overlaps /= greatest
        slopes = np.exp(np.maximum((power - 1) * np.log(overlaps), math.log(TINY)))
        total = np.vecdot(slopes, overlaps)[:, None]
        slopes *= power / (greatest * total)
        return (power * np.log(greatest, dtype=float) + np.log(total))[:, 0], slopes

    def _log_model_of_start(self, eta: Array) -> Array:
        return self._model(1, (self._u * np.exp(eta)) @ self._transfers[0].T)[0]

    def _noise(self, n: int, samples: Samples, rng: np.random.Generator) -> Array:
        """The Hessian's diagonal is about the gradient, and widens each cell's normal law."""
        kick = self.lattice.kicks[n]
        if self._start and not n:
            normals, samples.log_ratio = self._start.draw(len(samples.u), rng)
            eta = normals @ kick.root.T
            samples.log_Z += (greatest := eta.max(1))  # Its exponential could overflow.
            return (eta - greatest[:, None]).astype(self._type)
        root = math.sqrt(kick.variance)
        shift = (root * self._model(n, samples.u)[1]) @ self._orbitals[n]
        shift *= samples.u
        drawn: np.ndarray = rng.standard_normal(samples.u.shape, self._type)
        normals = np.exp(root / 2 * shift)
        normals *= drawn
        normals += shift
        samples.log_ratio += self.lattice.power * kick.variance / 2  # The gradient sums to power.
        return samples.noise(kick, drawn, normals)


def _optimum(lattice: Lattice, kernels: list[Array], start: Array) -> _Optimum:
    """By the paper's iteration, from the solver's rho. For Lambda < 0 every sweep improves it."""
    kicks, power = lattice.kicks, lattice.power
    shares, objective = [kick.guess for kick in kicks], -math.inf
    for _ in range(MOST_SWEEPS):
        normals = [power * np.dot(one, kick.root) for one, kick in zip(shares, kicks, strict=True)]
        factors = [np.exp(np.dot(k.root, one)) for one, k in zip(normals, kicks, strict=True)]
        log_Z, weights = 0.0, [start]
        for factor, transfer in zip(factors, kernels, strict=True):
            after = transfer @ (weights[-1] * factor)
            log_Z += math.log(total := after.sum())
            weights.append(after / total)
        # The second adjoint is of bridges that may not leave, so it does not fall at the ends.
        p, confined, shares = np.ones(1), np.ones(1), []
        adjoints: list[Array] = []
        for factor, transfer, q in zip(factors[::-1], kernels[::-1], weights[-2::-1], strict=True):
            p, confined = factor * (np.stack([p / p.max(), confined]) @ transfer)
            confined /= transfer.sum(0) + TINY
            confined /= confined.max()
            shares.insert(0, p * q / (p @ q))
            adjoints.insert(0, confined)
        action = sum(one @ one for one in normals) / 2
        last, objective = objective, power * log_Z - action
        if objective - last < SETTLED:
            break
    return _Optimum(log_Z, float(action), shares, adjoints)


def _orbitals(lattice: Lattice, kick: Kick, adjoint: Array, ends: Array) -> Array:
    """p_a, in a row for each move a between these two ``ends``."""
    power = lattice.power
    width = min(1 / inverse_width(lattice.background.Lambda), math.sqrt(2 * kick.tau))
    spacing = width * min(SPACING / math.sqrt(power), WIDEST_SPACING)
    margin = min(SPARE_MOVES * spacing, width)
    low, high = ends[0] - margin, ends[1] + margin
    spacing = max(spacing, (high - low) / MOST_MOVES)
    moves = spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1)
    log_p = CubicSpline(kick.x, binding(power) * np.log(adjoint + TINY))
    return np.exp(log_p(np.clip(kick.x - moves[:, None], *kick.x[[0, -1]])))
