"""The discrete equations for q, p and mu, and the H and S of their solution.

With g the unit Gaussian, and A the operator of ``frame``:

    q_t + A q = 0,  q(0) given;      -p_t + A p = 0,  p(1) = g;      ∫g q dy = 1 at every node.

The last line fixes mu(t), the rate at which Q decays, so that H is essentially 2∫mu dt. The
operator on p is the exact transpose of that on q. The solution is then a stationary point of a
discrete action, and H and S get twice as many digits as p and q have.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._solver.frame import choose_frame
from kpzsolve._solver.spectral.grid import ADVANCE, EARLY, LATE, STAGES, Space, time_elements
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Fields:
    """The unknowns, or a step in them, or the residuals of their equations."""

    q: Array  # (element, stage, node)
    p: Array
    mu: Array  # (element, stage); mu times the node's weight in time


class Equations:
    """One Lambda on one grid. Each term carries its node's quadrature weight in time."""

    def __init__(self, Lambda: float, age: float, nodes: int, finer: float = 1.0) -> None:
        """The steps in time are ``finer`` times as many as H and S need on these nodes."""
        self.Lambda = Lambda
        self.frame = choose_frame(Lambda, age)
        edges, self.time_grading = time_elements(self.frame, round(finer * nodes))
        self.space = Space(self.frame, nodes)
        self.time = Time(self.frame, edges, STAGES, self.time_grading)
        now, dt = self.time.now, self.time.weights

        self.diffusion = (dt / now.X**2)[..., None]
        self.trap = self.diffusion * now.trap[..., None] * self.space.y**2
        self.coupling = (Lambda * dt / (2 * now.X))[..., None] / self.space.weights
        self.gaussian = self.space.gaussian(1)
        start = self.space.gaussian(self.frame.start_curvature)
        self._start_overlap = start @ self.gaussian
        self.start = start / self._start_overlap

    def first_guess(self) -> Fields:
        """p and q both as the square root of the frame's rough guess of rho."""
        cloud = self.frame.cloud(self.space.y, self.time.now) * self.space.weights
        half = np.sqrt(cloud / cloud.sum(-1, keepdims=True))
        return self.complete(half, half)

    def taken_from(self, other: "Equations", fields: Fields) -> Fields:
        """Another grid's fields, on this grid."""
        at_stages = other.fields_at(fields, self.time.clock.ravel())
        q, p = (other.space.transfer(field, self.space) for field in at_stages)
        return self.complete(*np.reshape([q, p], (2, *self.trap.shape)))

    def complete(self, q: Array, p: Array) -> Fields:
        """Scale q and p so that ∫g q dy = 1, and give them the mu that would keep them steady."""
        overlap = (q @ self.gaussian)[..., None]
        q, p = q / overlap, p * overlap
        energy = self.diffusion * (q @ self.space.stiffness) + self.potential(p * q) * q
        return Fields(q, p, (p * energy).sum(-1) / (p * q).sum(-1))

    def potential(self, density: Array) -> Array:
        return self.trap + self.coupling * density

    def fields_at(self, fields: Fields, clock: Array) -> tuple[Array, Array]:
        """q and p at a list of clock readings.

        Each has its jump at the element's upwind end closed by a Radau polynomial, which vanishes
        where the element is superconvergent. That gains an order between the nodes.
        """
        element, z = self.time.locate(clock)
        q_jump, p_jump = self.time.jumps(self.start, fields.q, fields.p, self.gaussian)
        polynomials = legendre.legvander(z, STAGES)
        lagrange = polynomials[:, None, :-1] @ self.time.rule.to_legendre
        before, last = polynomials[:, -2, None] / 2, polynomials[:, -1, None] / 2
        early, late = (-1) ** STAGES * (last - before), last + before
        q = (lagrange @ fields.q[element])[:, 0] + early * q_jump[element]
        return q, (lagrange @ fields.p[element])[:, 0] + late * p_jump[element]

    def residual(self, fields: Fields) -> Fields:
        q, p = fields.q, fields.p
        potential = self.potential(p * q) - fields.mu[..., None]
        Aq, Ap = (self.diffusion * (f @ self.space.stiffness) + potential * f for f in (q, p))
        # A is symmetric, so this is pure rounding. Left in, it would change a soliton's mass at a
        # rate of kappa² times the machine epsilon.
        asymmetry = (p * Aq - q * Ap).sum(-1, keepdims=True) / (p * q).sum(-1, keepdims=True)

        def change(field: Array, advance: Array, end: Array, jump: Array) -> Array:
            return (advance - np.outer(end, end)) @ field - end[:, None] * jump[:, None]

        q_jump, p_jump = self.time.jumps(self.start, q, p, self.gaussian)
        return Fields(
            change(q, ADVANCE, EARLY, q_jump) + (Aq - asymmetry * q),
            change(p, ADVANCE.T, LATE, p_jump) + Ap,
            q @ self.gaussian - 1,
        )

    def delta_H(self, fields: Fields) -> float:
        """H less its noise-free value.

        This is 2∫(mu - mu_free) dt, with mu = ∫g (A + mu) q dy and ∂y²g taken by hand. In the
        noise-free frame every term but rho's is then exactly zero, and small H loses no digits.
        """
        now, g = self.time.now, self.gaussian
        second_moment = fields.q @ (self.space.y**2 * g)
        kinetic = (1 - 1 / now.variance_ratio) / 2 + (now.trap - 0.25) * second_moment
        rate = self.diffusion[..., 0] * kinetic + (self.coupling * fields.p * fields.q**2) @ g
        start = math.log(self.frame.start_variance_ratio) / 2
        overlap = math.log(self._start_overlap / (g @ g))
        return float(2 * rate.sum() + start - 2 * overlap)

    def action(self, fields: Fields) -> float:
        """S = ½∬rho², the paper's Eq. (7)."""
        return float(self.Lambda * (self.coupling * (fields.p * fields.q) ** 2).sum())
