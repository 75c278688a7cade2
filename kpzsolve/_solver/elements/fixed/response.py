"""The height that a given noise leads to, and its first two derivatives.

Q grows or decays by hundreds of e-folds, so it is held as q = Q exp(∫mu dt), with a rate mu(t). Any
mu gives the same H in the limit. The one that keeps q steady where rho is leaves the steps least to
resolve, so mu follows each change of rho. The gradient of H with respect to rho is p q.
"""

import math
from functools import cached_property

import numpy as np

from kpzsolve._solver.elements.fixed.grid import Grid, rows
from kpzsolve._solver.elements.fixed.observation import Observation
from kpzsolve._solver.elements.sweeps import Sweeps
from kpzsolve.arrays import Array

#: Below this norm of rho, the change of Q is solved for directly, so that small H loses no digits.
WEAK_NOISE = 1.0


class Response:
    """What comes of one noise ``rho``."""

    def __init__(self, grid: Grid, observation: Observation, rho: Array, mu: Array) -> None:
        self.grid, self.observation, self.rho, self.mu = grid, observation, rho, mu
        self.size = grid.norm(rho)
        self.is_weak = self.size < WEAK_NOISE
        self._sweeps = self._sweeps_for(grid.staged(rho))
        (masses, log_scale), self._roughness = grid.start, grid.roughness(rho[0])
        self._lowest = float(self._roughness.min())
        self.masses = masses * np.exp((self._lowest - self._roughness) / 2)
        self.log_scale = log_scale - self._lowest / 2
        self.q = self._sweeps.forward(self.masses)
        self.seen = observation.of(self.q)
        #: Too coarse a grid may make q negative where it is observed. There is then no H.
        self.is_positive = bool(np.all((self.seen > 0) & (self.seen < np.inf)))

    @cached_property
    def p(self) -> Array:
        weights = self.observation.weight / np.maximum(abs(self.seen), 1e-300)
        return self._sweeps.backward(source=self.observation.source(weights))

    @cached_property
    def gradient(self) -> Array:
        """δH/δrho. On the optimal path, rho is Lambda times this."""
        density = self._with_mass(self.p * self.q, self.observation.weight_after)
        return rows(self._p_start * self.masses / self.grid.dx, density)

    @cached_property
    def delta_H(self) -> float:
        """H less its noise-free value."""
        if not self.is_positive:
            return math.nan
        grid, observation = self.grid, self.observation
        if self.is_weak:
            # The change of q obeys the noise-free equation, with the source -rho q/2.
            free = self._sweeps_for(0.0)
            before = grid.start[0] * math.exp(self._lowest / 2)
            source = -grid.mass * grid.staged(self.rho) / 2 * self.q
            change = observation.of(free.forward(before * np.expm1(-self._roughness / 2), source))
            return float(2 * observation.weight @ np.log1p(-change / self.seen))
        decay = np.vdot(grid.dt * self.mu, observation.weight_after)
        log_Q = observation.weight @ (self.log_scale + np.log(self.seen)) - decay
        return float(-2 * log_Q - grid.problem.noise_free_H)

    def change(self, step: Array) -> Array:
        """The derivative of ``gradient`` along a step in rho."""
        grid, observation = self.grid, self.observation
        push = grid.mass * (self.change_of_mu(step)[..., None] - grid.staged(step) / 2)
        masses = self.masses * grid.roughness(step[0]) / -2
        q = self._sweeps.forward(masses, push * self.q)
        source = observation.source(-observation.weight / self.seen * observation.of(q) / self.seen)
        p = self._sweeps.backward(source=source + push * self.p)
        start = grid.rule.early @ p[0] * self.masses + self._p_start * masses
        return rows(start / grid.dx, self._with_mass(p * self.q + self.p * q, 0.0))

    def change_of_mu(self, step: Array) -> Array:
        """What keeps q as steady as it is, when rho changes by this step."""
        return (self._shape * self.grid.staged(step)) @ self.grid.dx / 2

    @cached_property
    def growth(self) -> Array:
        """The e-folds by which q grows at each stage, where p q is. mu should take them away."""
        grid, rule, q, p = self.grid, self.grid.rule, self.q, self.p
        entering = np.vstack([self.masses / grid.dx, rule.late @ q[:-1]])
        gain = rule.advance @ q - rule.early[:, None] * entering[:, None]
        weights = abs(p) * grid.dx
        size = np.copysign((weights * abs(q)).sum(-1), (weights * q).sum(-1))
        return np.nan_to_num((weights * gain).sum(-1) / size)

    @property
    def steady_mu(self) -> Array:
        return self.mu - self.growth / self.grid.dt

    @property
    def unsteadiness(self) -> float:
        """The most e-folds by which q grows or decays in a step."""
        return float(abs(self.growth.sum(1)).max())

    def release(self) -> None:
        """Drop the factorisations, which are nearly all of the memory."""
        vars(self).pop("_sweeps", None)

    @cached_property
    def _shape(self) -> Array:
        """|p q|, with a mass of 1 at each stage."""
        density = abs(self.p * self.q)
        return density / (density @ self.grid.dx + 1e-300)[..., None]

    def _with_mass(self, density: Array, mass: Array | float) -> Array:
        """The mass of p q is known. What the steps miss of it is the derivative of H through mu."""
        return density + self._shape * (mass - density @ self.grid.dx)[..., None]

    @cached_property
    def _p_start(self) -> Array:
        return self.grid.rule.early @ self.p[0]

    def _sweeps_for(self, rho: Array | float) -> Sweeps:
        grid = self.grid
        walls = grid.dt[..., None] * grid.wall
        return grid.sweeps(grid.mass * (rho / 2 - self.mu[..., None]) + walls)
