"""Carry q forward and p backward through a given potential, with one LU for each time step."""

import math

import numpy as np

from kpzsolve._numerics.polynomials import Rule
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.grid import Space
from kpzsolve.arrays import Array

#: For the budget: the seconds, on a slow core, of a factorisation for each entry times its block's
#: size, of a sweep for each entry, and of either for each node and stage.
FACTORING, SWEEPING, PER_NODE = 2e-10, 1.2e-9, 4e-8


def factor_shape(
    steps: int, stages: int, elements: int, degree: int, is_ring: bool = False
) -> tuple[int, int, int, int]:
    """The factorisations are a square block for each step and each element."""
    size = (degree + 1 + is_ring) * stages
    return steps, elements, size, size


def factor_bytes(steps: int, stages: int, elements: int, degree: int, is_ring: bool = False) -> int:
    return 8 * math.prod(factor_shape(steps, stages, elements, degree, is_ring))


class Sweeps:
    """q_t = q_xx + velocity q_x - potential q + source, and its exact transpose.

    Fields are (step, stage, node). ``dt`` is each stage's weight in the time steps' ``rule``.
    ``decay`` is the potential times its weights in t and x, and sources carry those weights too.
    ``velocity`` is by element and node. *Masses* are a function's integrals against the basis.
    """

    def __init__(
        self,
        space: Space,
        rule: Rule,
        dt: Array,
        decay: Array,
        budget: Budget,
        is_ring: bool = False,
        velocity: Array | None = None,
    ) -> None:
        from kpzsolve._solver.elements import kernel  # It loads a compiler.

        self._rule, self._dx, self._budget = rule, space.weights, budget
        self._sweep, self._shape, (steps, stages) = kernel.sweep, decay.shape, dt.shape
        shape = factor_shape(steps, stages, space.widths.size, space.degree, is_ring)
        budget.spend(FACTORING * math.prod(shape) * shape[-1] + 8 * PER_NODE * decay.size)
        self._factors = np.empty(shape), np.empty((steps, stages, stages))
        element, drift = space.rule, np.empty((0, 0, 0, 0))
        if velocity is not None:
            drift = np.ascontiguousarray(-velocity * dt[..., None, None] * element.weights)
        operators = element.weights, element.slope, element.stiffness
        kernel.factorise(*self._factors, rule.advance, *operators, space.widths, dt, decay, drift)

    def forward(self, masses: Array, source: Array | None = None) -> Array:
        """q, from its masses before the first step. It overwrites the source."""
        return self._solve(masses, source, self._rule.early, self._rule.late, False)

    def backward(self, masses: Array | None = None, source: Array | None = None) -> Array:
        """p, from its masses after the last step. It overwrites the source."""
        masses = np.zeros_like(self._dx) if masses is None else masses
        return self._solve(masses, source, self._rule.late, self._rule.early, True)

    def _solve(
        self, masses: Array, source: Array | None, enter: Array, leave: Array, backward: bool
    ) -> Array:
        field = np.zeros(self._shape) if source is None else source
        self._budget.spend(SWEEPING * self._factors[0].size + PER_NODE * field.size)
        self._sweep(field, *self._factors, masses, self._dx, enter, leave, backward)
        return field


class FrameSweeps:
    """The same for the moving frame, which holds each function as its values times √weights.

    If they are ``even``, only the right half is solved for, with no flux through y = 0.
    """

    def __init__(
        self, space: Space, rule: Rule, dt: Array, potential: Array, budget: Budget, even: bool
    ) -> None:
        """``potential`` and the sources carry their weights in time alone."""
        solved = space.right_half if even else space
        self._first = first = space.y.size - solved.y.size
        self._roots, self._to_masses = space.roots[first:], solved.weights / space.roots[first:]
        self._sweeps = Sweeps(solved, rule, dt, solved.weights * potential[..., first:], budget)

    def sweep(self, carried: Array, source: Array | None = None, backward: bool = False) -> Array:
        """q from its value at t = 0, or ``backward`` p from its value at t = 1."""
        solve = self._sweeps.backward if backward else self._sweeps.forward
        field = solve(self._masses(carried), None if source is None else self._masses(source))
        field *= self._roots
        return np.concatenate([field[..., :0:-1], field], axis=-1) if self._first else field

    def _masses(self, field: Array) -> Array:
        return field[..., self._first :] * self._to_masses
