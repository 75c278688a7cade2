"""The log-gamma polymer: a lattice version of Z_t = Z_xx - (√ε/2) ξ Z, where Z = exp(-h/2).

In one step, of length dt = dx²/8, the sites move by half a cell, and

    Z(x, t + dt) = [Z(x - dx/2, t) + Z(x + dx/2, t)] exp(ψ(θ))/G,

where ψ is the digamma function and each G is an independent gamma variable of shape 2θ. This
model's growth is known exactly (Seppäläinen, arXiv:0911.2446). The factor exp(ψ(θ)) gives ln Z no
speed at long times, and -ψ''(θ) = ε² dt/32 gives it the continuum's width. The continuum's speed,
ε²/384 in h, is then added. So the lattice stays accurate when ε is large and the cells are wide.

At a wall there is one neighbour, and G has the shape θ + ½ - 4 slope/ε.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from kpzsolve._problem import Problem
from kpzsolve._simulator.geometry import Geometry
from kpzsolve._simulator.weights import log_gamma
from kpzsolve.arrays import Array

#: So many pairs of steps are taken at once. Z is then rescaled, long before it could overflow.
PAIRS_AT_ONCE = 16


class Polymer:
    """One problem's lattice. Arrays of Z run over (site, sample)."""

    def __init__(self, problem: Problem, epsilon: float, geometry: Geometry) -> None:
        self.problem, self.epsilon, self.geometry = problem, epsilon, geometry
        width = epsilon**2 * geometry.dt / 32
        theta = brentq(lambda theta: polygamma(2, theta) + width, 1e-3, 1e9, rtol=1e-14)
        self.theta, self._log_factor = theta, float(digamma(theta))
        # An open end is a level wall, so far out that it does not matter.
        self._slopes = np.array([problem.domain.walls().get(0.0, 0.0), 0.0])
        self._end_shapes = theta + 0.5 - 4 * self._slopes / epsilon
        self._start = self._mean_start()

    def history(
        self, pairs: Iterable[int], samples: int, rng: np.random.Generator | None
    ) -> Iterator[tuple[Array, Array]]:
        """After each of these numbers of pairs of steps: Z over a scale, and ln of that scale.

        With no ``rng`` there is no noise. The arrays are overwritten by the next steps.
        """
        Z, log_scale, done = self._first_row(samples, rng), np.zeros(samples), 0
        for wanted in pairs:
            while done < wanted:
                if done % PAIRS_AT_ONCE == 0:
                    Z /= (scale := Z.max(0))
                    log_scale += np.log(scale)
                count = min(wanted - done, PAIRS_AT_ONCE - done % PAIRS_AT_ONCE)
                self._advance(Z, count, rng)
                done += count
            yield Z, log_scale

    def _advance(self, Z: Array, pairs: int, rng: np.random.Generator | None) -> None:
        from kpzsolve._simulator.kernel import advance  # It loads a compiler.

        shape, at_ends = (pairs, 2, Z[1:].size), np.empty((pairs, 2, Z.shape[1]))
        if rng is None:
            weights, picks = np.array([0.5]), np.zeros(shape, np.uint16)
            at_ends[:] = 1 / (1 - self._slopes[:, None] * self.geometry.dx / 4)
        else:
            weights = np.exp(self._log_factor - log_gamma(2 * self.theta).table(rng))
            bits = rng.bit_generator.random_raw(math.ceil(math.prod(shape) / 4)).view(np.uint16)
            picks = bits[: math.prod(shape)].reshape(shape)
            for end in () if self.geometry.is_ring else (0, 1):
                at_ends[:, end] = self._weights(self._end_shapes[end], at_ends[:, 0].shape, rng)
        advance(Z.reshape(-1), weights, picks, at_ends, self.geometry.is_ring)

    def _weights(self, shape: float, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        return np.exp(self._log_factor - log_gamma(shape).draw(rng, size))

    def _first_row(self, samples: int, rng: np.random.Generator | None) -> Array:
        Z = np.repeat(self._start[:, None], samples, axis=1)
        if rng and self.problem.is_rough:
            Z *= np.exp(self._roughness(samples, rng))
        elif rng and not self.problem.initial.is_flat:
            # A narrow start needs weights of its own, or its variance would be short by O(dx).
            weights = 2 * self._weights(2 * self.theta, Z.shape, rng)
            if self.problem.domain.walls():
                weights[0] = self._weights(self.theta + 0.5, (samples,), rng)
            Z *= weights
            Z[-1] = Z[0] if self.geometry.is_ring else Z[-1]
        return Z

    def _roughness(self, samples: int, rng: np.random.Generator) -> Array:
        """ln Z of a Brownian start. For σ = 1 it is the lattice's own stationary state."""
        _, first, cells, is_ring, _ = self.geometry
        rises = np.subtract(*log_gamma(self.theta).draw(rng, (2, cells, samples)))
        rises -= rises.mean(0) * is_ring
        walk = np.vstack([np.zeros(samples), rises.cumsum(0)])
        return math.sqrt(self.problem.initial.roughness_variance()) * (walk - walk[-first])

    def _mean_start(self) -> Array:
        """The mean of exp(-h/2) over each site's cell, up to a constant factor."""
        (dx, first, cells, is_ring, _), problem = self.geometry, self.problem
        sites = np.arange(cells + 1)
        if problem.initial.is_flat:
            return np.ones(sites.size)
        if problem.age == 0:
            return np.isin(sites, [-first, cells] if is_ring else [-first]).astype(float)
        low, high = problem.domain.extent if is_ring else (first * dx, (first + cells) * dx)
        faces = dx * (np.arange(math.floor(low / dx), math.ceil(high / dx)) + 0.5)
        x, widths = problem.landscape.survey.quadrature(
            np.union1d(faces.clip(low, high), [low, high])
        )
        h, site = problem.initial.height(x), np.rint(x / dx).astype(int) - first
        site = site % cells if is_ring else site
        Z = np.bincount(site, widths * np.exp((h.min() - h) / 2)) / np.bincount(site, widths)
        return Z[sites % cells] if is_ring else Z
