"""Carry q forward and p backward through a given potential, with one banded LU for each step."""

import numpy as np
from scipy.linalg import lapack

from kpzsolve._elements.grid import Space, Time
from kpzsolve.arrays import Array


def factor_bytes(steps: int, stages: int, nodes: int, degree: int) -> int:
    return 8 * steps * stages * nodes * (3 * degree * stages + 1)


class Sweeps:
    """q_t + (-diffusion ∂y² + potential) q = source, and its exact transpose.

    Fields are (step, stage, node), and each term carries its stage's quadrature weight. A step's
    unknowns are ordered by node and then by stage, which makes its matrix banded.
    """

    def __init__(self, space: Space, time: Time, diffusion: Array, potential: Array) -> None:
        self._time, self._shape = time, potential.shape
        _, stages, nodes = potential.shape
        self._band = band = space.degree * stages
        diagonal = 2 * band  # LAPACK keeps ``band`` more rows above, for its pivoting.
        advance = np.zeros((stages, 3 * band + 1))
        for stage in range(stages):
            advance[stage, diagonal - stage :][:stages] = time.advance[:, stage]
        self._factors = []
        for spread, decay in zip(diffusion, potential, strict=True):
            matrix = np.empty((nodes, *advance.shape))
            matrix[:] = advance
            matrix[:, :, band::stages] += spread[:, None] * space.stiffness[:, None]
            matrix[:, :, diagonal] += decay.T
            columns = matrix.reshape(nodes * stages, -1).T
            self._factors.append(lapack.dgbtrf(columns, band, band, overwrite_ab=True)[:2])

    def forward(self, start: Array, source: Array | None = None) -> Array:
        steps = range(len(self._factors))
        return self._sweep(steps, start, source, self._time.early, self._time.late, transpose=0)

    def backward(self, end: Array, source: Array | None = None) -> Array:
        steps = range(len(self._factors))[::-1]
        return self._sweep(steps, end, source, self._time.late, self._time.early, transpose=1)

    def _sweep(
        self,
        steps: range,
        carried: Array,
        source: Array | None,
        enter: Array,
        leave: Array,
        transpose: int,
    ) -> Array:
        field, band = np.empty(self._shape), self._band
        for step in steps:
            known = carried[:, None] * enter
            if source is not None:
                known += source[step].T
            lu, pivots = self._factors[step]
            solved = lapack.dgbtrs(lu, band, band, known.ravel(), pivots, transpose)[0]
            field[step] = solved.reshape(known.shape).T
            carried = leave @ field[step]
        return field
