"""A spectral solution, as the prefactor and the sampler see it."""

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve._solver.background import Background, Slices
from kpzsolve._solver.spectral.equations import Equations, Fields
from kpzsolve._solver.spectral.grid import EARLY
from kpzsolve.arrays import Array


class SpectralBackground(Background):
    centre, even = 0.0, True

    def __init__(self, problem: Problem, equations: Equations, fields: Fields) -> None:
        self._equations, self._fields = equations, fields
        self.Lambda, self.problem, self.frame = equations.Lambda, problem, equations.frame
        self.delta_H, self.S = equations.delta_H(fields), equations.action(fields)
        side = np.append(equations.space.y[1:-1:2], equations.space.reach)
        self.panels = np.concatenate([-side[::-1], [0], side])
        self.steps = equations.time.edges()

    def at(self, clock: Array, y: Array) -> Slices:
        equations, basis = self._equations, self._equations.space.basis(y)
        q, p = equations.fields_at(self._fields, clock)
        mu = equations.time.evaluate(self._fields.mu[..., None] / equations.diffusion, clock)
        return Slices(q @ basis, p @ basis, mu[:, 0])

    def at_start(self, y: Array) -> tuple[Array, Array]:
        basis = self._equations.space.basis(y)
        return self._equations.start @ basis, EARLY @ self._fields.p[0] @ basis
