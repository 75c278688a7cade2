"""Carry q forward and p backward through a given potential, with one banded LU for each step."""

import math

import numpy as np
from scipy.linalg import lapack

from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array


def factor_bytes(steps: int, stages: int, nodes: int, degree: int) -> int:
    return 8 * steps * stages * nodes * (3 * degree * stages + 1)


class Sweeps:
    """q_t + (-diffusion ∂y² + potential) q = source, and its exact transpose.

    Fields are (step, stage, node), and each term carries its stage's quadrature weight. A step's
    unknowns are ordered by node and then by stage, which makes its matrix banded.
    """

    def __init__(self, stiffness: Array, time: Time, diffusion: Array, potential: Array) -> None:
        """``stiffness`` is -∂y² by its diagonals, as ``Space`` has it."""
        self._time, self._shape = time, potential.shape
        _, stages, nodes = potential.shape
        self._bandwidth = bandwidth = stiffness.shape[1] // 2 * stages
        diagonal = 2 * bandwidth  # LAPACK keeps ``bandwidth`` more rows above, for its pivoting.
        advance = np.zeros((stages, 3 * bandwidth + 1))
        for stage in range(stages):
            advance[stage, diagonal - stage :][:stages] = time.advance[:, stage]
        self._factors = []
        for spread, decay in zip(diffusion, potential, strict=True):
            matrix = np.empty((nodes, *advance.shape))
            matrix[:] = advance
            matrix[:, :, bandwidth::stages] += spread[:, None] * stiffness[:, None]
            matrix[:, :, diagonal] += decay.T
            columns = matrix.reshape(nodes * stages, -1).T
            lu, pivots, _ = lapack.dgbtrf(columns, bandwidth, bandwidth, overwrite_ab=True)
            self._factors.append((lu, pivots))

    def sweep(self, carried: Array, source: Array | None = None, backward: bool = False) -> Array:
        """q from its value at t = 0, or ``backward`` p from its value at t = 1."""
        field, bandwidth, order = np.empty(self._shape), self._bandwidth, -1 if backward else 1
        enter, leave = (self._time.early, self._time.late)[::order]
        for step in range(len(self._factors))[::order]:
            known = carried[:, None] * enter
            if source is not None:
                known += source[step].T
            lu, pivots = self._factors[step]
            solved = lapack.dgbtrs(lu, bandwidth, bandwidth, known.ravel(), pivots, backward)[0]
            field[step] = solved.reshape(known.shape).T
            carried = leave @ field[step]
        return field


class EvenSweeps(Sweeps):
    """The same for even fields on an even mesh, at half the cost. The middle node counts half."""

    def __init__(self, stiffness: Array, time: Time, diffusion: Array, potential: Array) -> None:
        self._middle, degree = len(stiffness) // 2, stiffness.shape[1] // 2
        half, reach = stiffness[self._middle :].copy(), np.arange(1, degree + 1)
        half[0, :degree] = 0
        half[0, degree + reach] *= math.sqrt(2)
        half[reach, degree - reach] *= math.sqrt(2)
        self._scale = np.append(math.sqrt(2), np.ones(self._middle))
        super().__init__(half, time, diffusion, potential[..., self._middle :])

    def sweep(self, carried: Array, source: Array | None = None, backward: bool = False) -> Array:
        folded = None if source is None else self._fold(source)
        half = super().sweep(self._fold(carried), folded, backward)
        return np.concatenate([half[..., :0:-1], half * self._scale], axis=-1)

    def _fold(self, field: Array) -> Array:
        return field[..., self._middle :] / self._scale
