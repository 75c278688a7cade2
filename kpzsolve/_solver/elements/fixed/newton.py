"""Newton's method for the least S - Lambda H, or for the least S at a given H.

The Hessian is A = 1 - Lambda H'', and each step is solved by conjugate gradients. Far from the
minimum, a multiple of the misfit is added to A, as in Levenberg and Marquardt's method. At a given
H, the step is held to the plane in which H is right, and Lambda is the multiplier of that
constraint.

A soliton's track is almost free to bend: a shift ξ(t) costs only ½∫m ξ'² dt, where m is the
soliton's mass. That cost is the preconditioner, and the shift is applied as a true translation.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import locate
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve.arrays import Array

#: The most products with the Hessian in one step, and in the search for an unstable direction.
MOST_PRODUCTS, STABILITY_PRODUCTS = 150, 24
#: The damping is this times the misfit, but at least the second, which holds a zero mode still.
DAMPING, LEAST_DAMPING = 1.0, 1e-7
#: A step's norm is at most the first, or the second times that of rho.
FIRST_STEP, LONGEST = 3.0, 0.6
#: A step of this relative size is within the reach of the linearisation, and is taken unchecked.
SMALL = 2e-3
#: The line search gives up at this share of a step.
SHORTEST = 1e-5
#: A soliton of less mass than this has no soft track.
LEAST_SOFT_MASS = 16.0
#: At a given H, the line search adds this much of the squared miss over |H'|² to the objective.
PENALTY = 5.0


class Goal(NamedTuple):
    """What is given: the multiplier, or H less its noise-free value."""

    value: float
    is_height: bool = False


class Step(NamedTuple):
    change: Array
    #: Relative to rho.
    size: float
    #: The multiplier, and the change of H, after it.
    Lambda: float
    rise: float
    #: By how much it would lower S - Lambda H.
    gain: float


class Newton:
    """The iteration at one noise."""

    def __init__(self, response: Response, goal: Goal, held: Sequence[Array] = ()) -> None:
        """The noise does not move along the directions ``held``, which must be orthonormal."""
        self.response, self.grid, self.goal, self.held = response, response.grid, goal, held
        gradient, rho = self._free(response.gradient), self._free(response.rho)
        self._variance = self.grid.norm(gradient) ** 2
        self.Lambda, self._miss = goal.value, 0.0
        if goal.is_height:
            self.Lambda = self.grid.product(rho, gradient) / self._variance
            missing = self.Lambda * response.observation.missing_variance
            self._miss = goal.value - response.delta_H - missing
        self._force = self.Lambda * gradient - rho
        shortfall = math.hypot(self.grid.norm(self._force), self._miss / self._variance**0.5)
        #: How far rho is from what it should be, relative to the greater of the two.
        self.misfit = shortfall / max(response.size, shortfall, 1e-300)
        self._longest = max(FIRST_STEP, LONGEST * response.size)

    def propose(self, accuracy: float) -> Step:
        """``accuracy`` is the relative residual to which the step is solved."""
        grid, gradient = self.grid, self.response.gradient
        damping = max(DAMPING * self.misfit, LEAST_DAMPING) * self.may_be_soft
        on_any_noise = self._preconditioner(damping)

        def precondition(residual: Array) -> Array:
            return self._free(on_any_noise(self._free(residual)))

        step, residual = np.zeros_like(gradient), self._force
        if self.goal.is_height:
            normal = precondition(gradient)
            normal /= grid.product(normal, gradient)
            most = self._longest / grid.norm(normal)
            step = normal * np.clip(self._miss, -most, most)
            residual = residual - self._hessian(step) - damping * step
        shift, direction, previous, enough = 0.0, np.zeros_like(step), 1.0, None
        for _ in range(MOST_PRODUCTS):
            if self.goal.is_height:  # The multiplier takes up the part that would change H.
                shift -= (taken := grid.product(normal, residual))
                residual = residual - taken * gradient
            search = precondition(residual)
            square = grid.product(search, residual)
            enough = accuracy**2 * square if enough is None else enough
            if square <= enough:
                break
            direction, previous = search + square / previous * direction, square
            pushed = self._hessian(direction) + damping * direction
            curvature, most = (
                grid.product(direction, pushed),
                self._longest / (grid.norm(direction) + 1e-300),
            )
            if not curvature * most > square:  # The objective has no minimum within reach.
                step = step + most / 2 * direction
                break
            step = step + square / curvature * direction
            residual = residual - square / curvature * pushed
        size = grid.norm(step) / max(self.response.size, 1e-300)
        gain = grid.product(step, self._force) / 2
        return Step(step, size, self.Lambda + shift, grid.product(step, gradient), gain)

    def take(self, step: Step) -> Response:
        """As much of the step as lowers the objective."""
        old, grid = self.response, self.grid
        share = min(1, self._longest / grid.norm(step.change))
        penalty = PENALTY / self._variance * self.goal.is_height
        aim = old.delta_H + step.rise

        def objective(response: Response) -> float:
            missed = penalty * (response.delta_H - aim) ** 2
            return response.size**2 / 2 - step.Lambda * response.delta_H + missed

        before = objective(old)
        old.release()
        while True:
            new = self.moved(share * step.change)
            # A very short step is taken anyway, since the grid's own error may hide what it gains.
            if objective(new) < before or (new.is_positive and share * step.size < SMALL):
                return new
            new.release()
            if (share := share / 3) < SHORTEST:
                raise ConvergenceError("no step lowers the action", residual=step.size)

    def moved(self, change: Array) -> Response:
        old = self.response
        rho = old.rho + change + self._beyond_linear(change)
        return Response(self.grid, old.observation, rho, old.mu + old.change_of_mu(rho - old.rho))

    def softest_mode(self) -> tuple[float, Array]:
        """The least eigenvalue of A that Lanczos's method finds, and its direction, of norm 1."""
        grid, gradient = self.grid, self.response.gradient
        waves = np.random.default_rng(0).normal(size=(2, 12, 1))
        scale = min(np.ptp(grid.x), 8.0)
        phases = 2 * np.pi * np.arange(1, 13)[:, None] / 2 * grid.x / scale
        vector = abs(gradient) * (waves[0] * np.cos(phases) + waves[1] * np.sin(phases)).sum(0)
        if grid.problem.domain.is_periodic:
            vector[:, 0] = vector[:, -1]
        basis = [*self.held, *[self._free(gradient) / self._variance**0.5] * self.goal.is_height]
        lowered, images, first = [grid.lowered(one) for one in basis], [], len(basis)
        for _ in range(STABILITY_PRODUCTS):
            for one, low in 2 * list(zip(basis, lowered, strict=True)):
                vector = vector - np.vdot(low, vector) * one
            if not (length := grid.norm(vector)) > 1e-12:
                break
            basis.append(vector / length)
            lowered.append(grid.lowered(basis[-1]))
            vector = self._hessian(basis[-1])
            images.append([np.vdot(low, vector) for low in lowered[first:]])
        matrix = np.array([row + [0] * (len(images) - len(row)) for row in images])
        values, vectors = np.linalg.eigh(matrix)
        return float(values[0]), np.tensordot(vectors[:, 0], basis[first:], 1)

    @property
    def may_be_soft(self) -> bool:
        return self.grid.problem.soliton_mass(self.Lambda) > 0

    def _free(self, noise: Array) -> Array:
        """Its part that is orthogonal to the directions which are held."""
        for direction in self.held:
            noise = noise - self.grid.product(direction, noise) * direction
        return noise

    def _hessian(self, step: Array) -> Array:
        return step - self.Lambda * self.response.change(step)

    def _soliton_slope(self) -> Array | None:
        """∂x of the negative part of rho, if that has enough mass to be a soliton."""
        well = np.minimum(self.response.rho, 0)
        if not (self.may_be_soft and (well @ self.grid.dx).min() < -LEAST_SOFT_MASS):
            return None
        return self.grid.slope(well)

    def _preconditioner(self, damping: float) -> Callable[[Array], Array]:
        """1 + U K⁻¹ Uᵀ. U shifts rho by a ξ that is linear in each step, and K is about Uᵀ A U."""
        if (slope := self._soliton_slope()) is None:
            return np.copy
        grid, widths = self.grid, self.grid.mesh.t.widths
        step, z = locate(grid.mesh.t.edges, np.append(0, grid.t))
        hats = np.zeros((step.size, widths.size + 1))
        hats[np.arange(step.size), step], hats[np.arange(step.size), step + 1] = (
            (1 - z) / 2,
            (1 + z) / 2,
        )
        lowered = grid.lowered(slope)
        masses = (grid.staged(np.minimum(self.response.rho, 0)) * -grid.mass).sum((1, 2)) / widths
        rates = np.diff(np.eye(widths.size + 1), axis=0)
        # What holds the track in place, such as a wall, shows in the cost of a rigid shift.
        holding = (lowered * self._hessian(slope)).sum(1) @ hats
        squares = abs((lowered * slope).sum(1)) @ hats
        matrix = rates.T @ (rates * (masses / widths)[:, None])
        matrix += np.diag(
            np.maximum(holding, 0) + damping * squares + 1e-9 * matrix.diagonal() + 1e-300
        )
        factor = cho_factor(matrix)

        def precondition(residual: Array) -> Array:
            shifts = hats @ cho_solve(factor, (lowered * residual).sum(1) @ hats)
            return residual + shifts[:, None] * slope

        return precondition

    def _beyond_linear(self, change: Array) -> Array | float:
        """What a translation of each row adds to its first order, which this change holds."""
        if (slope := self._soliton_slope()) is None:
            return 0.0
        grid, well = self.grid, np.minimum(self.response.rho, 0)
        steepness = slope**2 @ grid.dx + 1e-300
        shifts = (change * slope) @ grid.dx / steepness
        moving = shifts**2 * steepness > SMALL**2 * (well**2 @ grid.dx)
        places = grid.x + shifts[moving, None]
        is_ring = grid.problem.domain.is_periodic
        places = grid.problem.domain.wrap(places) if is_ring else places.clip(*grid.x[[0, -1]])
        rest = np.zeros_like(well)
        rest[moving] = (
            grid.space.evaluate(well[moving], places) - (well + shifts[:, None] * slope)[moving]
        )
        return rest
