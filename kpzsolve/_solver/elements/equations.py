"""One Lambda on one grid: the height that a given noise leads to, and its derivatives.

The unknown is the *density*: rho/Lambda, as its mass at each node. It has one row for t = 0, from
which a rough start takes its shape, and then one for each stage of each step. The noise leads to
a q and a p by the equations of ``frame``, and the path is optimal when pq/Z, which is
the gradient of H, is the density again. That gradient is called the *target*, and its relative
distance from the density the *misfit*. Z = exp(-H/2) is Q(0,1).
"""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.start import FramedProblem, RoughStart, Start
from kpzsolve._solver.elements.sweeps import FrameSweeps, factor_bytes
from kpzsolve._solver.frame import WEAK
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: In the norm of a density, the row for t = 0 counts as this much time.
START_SHARE = 0.02
#: The most memory that one set of factorisations may take.
MOST_BYTES = 3e8


class Equations:
    """The coefficients on one grid. Those that are large are made on first use, and not pickled."""

    def __init__(self, framed: FramedProblem, space: Space, time: Time, budget: Budget) -> None:
        self.framed, self.space, self.time, self.budget = framed, space, time, budget
        (steps, stages), elements = time.clock.shape, space.widths.size // (1 + framed.even)
        if factor_bytes(steps, stages, elements, space.degree) > MOST_BYTES:
            raise ConvergenceError("the start has more detail than a grid can hold in memory")
        self.Lambda = framed.Lambda
        self.diffusion = time.weights / time.now.X**2
        self.gaussian = space.roots * np.exp(-(space.y**2) / 4) / (2 * math.pi) ** 0.25
        #: For each row of a density: its clock reading, 1 - t, and X.
        self.clock = np.append(0, time.clock)
        self.tau, self.X = np.append(1, time.now.tau), np.append(framed.width, time.now.X)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(Equations, name)}

    @cached_property
    def start(self) -> Start:
        return (RoughStart if self.framed.problem.is_rough else Start)(self.framed, self.space)

    @cached_property
    def trap(self) -> Array:
        """The frame's potential, less the mu that its own parabola has without noise."""
        now = self.time.now
        free_mu = 1 / (2 * now.variance_ratio[..., None])
        return self.diffusion[..., None] * (now.trap[..., None] * self.space.y**2 - free_mu)

    @cached_property
    def metric(self) -> Array:
        """∬(rho/Lambda)² is the sum of this times the squared density."""
        return (self.time.weights / self.time.now.X)[..., None] / self.space.weights

    @cached_property
    def scale(self) -> Array:
        """The norm of a density is the Euclidean norm of this times it."""
        dt = np.append(START_SHARE, self.time.weights)
        return np.sqrt((dt / self.X)[:, None] / self.space.weights)

    def staged(self, density: Array) -> Array:
        """The rows after t = 0, as (step, stage, node)."""
        return density[1:].reshape(self.metric.shape)

    def potential(self, density: Array) -> Array:
        return self.Lambda / 2 * self.metric * self.staged(density)

    def sweeps(self, potential: Array) -> FrameSweeps:
        rule, even = self.time.rule, self.framed.even
        return FrameSweeps(self.space, rule, self.diffusion, potential, self.budget, even)

    def overlap(self, a: Array, b: Array) -> float:
        """The inner product for which S = Lambda² overlap(density, density)/2."""
        noise = np.vdot(self.metric * self.staged(a), self.staged(b))
        return float(noise + a[0] @ self.start.roughness(b[0]))

    def spread(self, density: Array) -> float:
        """The standard deviation of x at t = 0, or the frame's width if that is greater."""
        y, weights = self.space.y, abs(density[0]) / abs(density[0]).sum()
        return self.framed.width * math.sqrt(max(weights @ (y - weights @ y) ** 2, 1))

    def first_guess(self) -> tuple[Array, Array]:
        """The frame's rough guess of rho, blended into the exact Gaussian at t = 1, and its mu."""
        frame = self.framed.frame
        cloud = frame.cloud(self.space.y, self.time.now)
        cloud = _rows(cloud[0, 0], cloud) * self.space.weights
        share = (1 - self.clock[:, None]) / (1 - self.clock[:, None] + frame.layers[1] / 4)
        density = share * cloud / cloud.sum(1, keepdims=True) + (1 - share) * self.gaussian**2
        return density, self.even_mu(density)

    def even_mu(self, density: Array) -> Array:
        """The mu that would suit if p and q were equal."""
        root = np.sqrt(abs(self.staged(density)))
        return self.steady_mu(root, root, density)

    def steady_mu(self, q: Array, p: Array, density: Array) -> Array:
        """The mu that keeps q and p steady, times each stage's weight in time.

        Any mu gives the same H and S in the limit. This one makes q and p vary least in time.
        """
        if abs(self.Lambda) <= WEAK:
            return np.zeros_like(self.diffusion)
        kinetic = (self.space.slopes(q) * self.space.slopes(p)).sum((-2, -1))
        energy = self.diffusion * kinetic + ((self.trap + self.potential(density)) * p * q).sum(-1)
        return energy / (p * q).sum(-1)

    @cached_property
    def free(self) -> "Response":
        """The response to no noise."""
        return Response(self, np.zeros_like(self.scale), np.zeros_like(self.diffusion)).release()


class Response:
    """The q, p, H and target that one density leads to."""

    def __init__(self, equations: Equations, density: Array, mu: Array) -> None:
        self.equations, self.density, self.mu = equations, density, mu
        time = equations.time
        potential = equations.trap + equations.potential(density) - mu[..., None]
        self._sweeps = equations.sweeps(potential)
        self.q_start, self.log_scale = equations.start.at(density[0])
        self.q = self._sweeps.sweep(self.q_start)
        #: Z, but for its factor exp(log_scale - Σmu). Too coarse a grid may make it negative.
        self.Z = float(time.late @ self.q[-1] @ equations.gaussian)
        self.p_end = equations.gaussian / self.Z
        self.p = self._sweeps.sweep(self.p_end, backward=True)
        self.p_start = time.early @ self.p[0]
        self.H = 2 * (mu.sum() - self.log_scale - math.log(self.Z)) if self.Z > 0 else math.nan
        #: The density that the noise would have if this path were optimal.
        self.target = _rows(self.p_start * self.q_start, self.p * self.q)

    @cached_property
    def misfit(self) -> float:
        return self.norm(self.target - self.density)

    def norm(self, step: Array) -> float:
        scale = self.equations.scale
        return float(np.linalg.norm(scale * step) / np.linalg.norm(scale * self.density))

    @property
    def objective(self) -> float:
        """S - Lambda H, which the optimal path minimises."""
        Lambda = self.equations.Lambda
        return Lambda**2 / 2 * self.equations.overlap(self.density, self.density) - Lambda * self.H

    def mu_change(self, step: Array) -> Array:
        """The change of mu that goes with a step, and keeps q as steady as it is."""
        if abs(self.equations.Lambda) <= WEAK:
            return np.zeros_like(self.mu)
        return np.einsum("nsy,nsy->ns", self.equations.potential(step), self._shares)

    @cached_property
    def _shares(self) -> Array:
        target = self.equations.staged(self.target)
        return target / target.sum(-1, keepdims=True)

    def change(self, step: Array) -> Array:
        """The derivative of ``target`` along a step in the density."""
        equations, time = self.equations, self.equations.time
        growth = self.mu_change(step)[..., None] - equations.potential(step)
        q_start = -equations.Lambda / 2 * equations.start.roughness(step[0]) * self.q_start
        q = self._sweeps.sweep(q_start, growth * self.q)
        p_end = -(time.late @ q[-1] @ self.p_end) * self.p_end
        p = self._sweeps.sweep(p_end, growth * self.p, backward=True)
        start = time.early @ p[0] * self.q_start + self.p_start * q_start
        return _rows(start, p * self.q + self.p * q)

    def delta_H(self) -> float:
        """H less its noise-free value. For weak noise, the change of Z is summed directly."""
        equations = self.equations
        if abs(equations.Lambda) > WEAK:
            return self.H - equations.framed.problem.landscape.free_H
        free, added = equations.free, equations.Lambda * equations.start.roughness(self.density[0])
        gain = free.target[0] @ np.expm1(-added / 2)
        loss = np.vdot(free.p * equations.potential(self.density), self.q)
        return -2 * math.log1p(gain - loss * math.exp(self.log_scale - free.log_scale))

    def release(self) -> Self:
        """Drop the factorisations, which are nearly all of the memory. ``change`` needs them."""
        vars(self).pop("_sweeps", None)
        return self


def _rows(start: Array, field: Array) -> Array:
    return np.vstack([start, field.reshape(-1, start.size)])
