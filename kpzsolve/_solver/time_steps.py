"""Discontinuous Galerkin steps in time, for the solvers in a frame and for the prefactor."""

import numpy as np

from kpzsolve._numerics.grading import Grading
from kpzsolve._numerics.polynomials import gauss, locate, quadrature
from kpzsolve._solver.frame import Frame
from kpzsolve.arrays import Array


class Time:
    """In each step a field is a polynomial, held by its values at the Gauss nodes, or *stages*.

    The polynomials and the ``edges`` are in the frame's clock, or in ``grading(clock)`` if there
    is a grading. Arrays have a row for each step and a column for each stage.
    """

    def __init__(
        self, frame: Frame, edges: Array, stages: int, grading: Grading | None = None
    ) -> None:
        self.edges, self.rule, self._grading = edges, gauss(stages), grading
        nodes, weights = (part.reshape(-1, stages) for part in quadrature(edges, stages))
        self.clock = grading.inverse(nodes) if grading else nodes
        self.now = frame.at(self.clock, 1 - self.clock)
        #: Quadrature weights for ∫dt.
        self.weights = weights * self.now.rate / (grading.slope(self.clock) if grading else 1)
        self.early, self.late, self.advance = self.rule.early, self.rule.late, self.rule.advance

    def locate(self, clock: Array) -> tuple[np.ndarray, Array]:
        """The step of each clock reading, and its place in that step, from -1 to 1."""
        return locate(self.edges, self._grading(clock) if self._grading else clock)

    def evaluate(self, field: Array, clock: Array) -> Array:
        """A field (step, stage, ...) at a list of clock readings."""
        step, z = self.locate(clock)
        return np.einsum("ns,ns...->n...", self.rule.basis(z), field[step])

    def jumps(self, q_start: Array, q: Array, p: Array, p_end: Array) -> tuple[Array, Array]:
        """What enters each step less its own value there: q from the past, p from the future."""
        q_jump = np.vstack([q_start, self.late @ q[:-1]]) - self.early @ q
        return q_jump, np.vstack([self.early @ p[1:], p_end]) - self.late @ p
