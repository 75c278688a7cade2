"""The bicubic spline through a field on a mesh. Asked at a few times, it builds only their rows."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, RectBivariateSpline, make_interp_spline
from scipy.sparse.linalg import spsolve

from kpzsolve.arrays import Array

#: For more different times than this, it is cheaper to build the whole spline.
FEW_TIMES = 40


class Surface:
    """``field`` has a row for each of the ``steps``, and a column for each of the ``nodes``."""

    def __init__(self, steps: Array, nodes: Array, field: Array) -> None:
        self._steps, self._nodes, self._field = steps, nodes, field

    def __call__(self, step: Array, node: Array) -> Array:
        """Past its edges it keeps the values that it has there."""
        steps, row = np.unique(np.clip(step, *self._steps[[0, -1]]), return_inverse=True)
        if not 0 < steps.size <= FEW_TIMES:
            return self._whole.ev(step, node)
        rows = make_interp_spline(self._nodes, self._field.T @ self._weights(steps))
        node, values = np.clip(node, *self._nodes[[0, -1]]), np.empty(np.shape(node))
        for n, series in enumerate(rows.c.T.copy()):
            values[row == n] = BSpline.construct_fast(rows.t, series, 3)(node[row == n])
        return values

    def _weights(self, steps: Array) -> Array:
        """What each row of the field adds to the spline at each of these steps."""
        own = self._steps
        knots = np.concatenate([[own[0]] * 4, own[2:-2], [own[-1]] * 4])
        known, wanted = (BSpline.design_matrix(at, knots, 3) for at in (own, steps))
        return spsolve(known.T, wanted.toarray().T).reshape(own.size, -1)

    @cached_property
    def _whole(self) -> RectBivariateSpline:
        return RectBivariateSpline(self._steps, self._nodes, self._field)
