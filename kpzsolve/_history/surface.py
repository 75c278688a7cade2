"""The bicubic spline through a field on a mesh. Asked at a few times, it builds only their rows."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, RectBivariateSpline, make_interp_spline
from scipy.sparse.linalg import spsolve

from kpzsolve.arrays import Array

#: For more different times than this, the whole spline is the cheaper.
FEW_TIMES = 40


class Surface:
    """``field`` has a row for each of the ``ticks`` and a column for each of the ``places``."""

    def __init__(self, ticks: Array, places: Array, field: Array) -> None:
        self._ticks, self._places, self._field = ticks, places, field

    def __call__(self, tick: Array, place: Array) -> Array:
        """Past its edges it keeps the values that it has there."""
        ticks, row = np.unique(np.clip(tick, *self._ticks[[0, -1]]), return_inverse=True)
        if not 0 < ticks.size <= FEW_TIMES:
            return self._whole.ev(tick, place)
        rows = make_interp_spline(self._places, self._field.T @ self._weights(ticks))
        place, values = np.clip(place, *self._places[[0, -1]]), np.empty(np.shape(place))
        for n, series in enumerate(rows.c.T.copy()):
            values[row == n] = BSpline.construct_fast(rows.t, series, 3)(place[row == n])
        return values

    def _weights(self, ticks: Array) -> Array:
        """What each row of the field adds to the spline at each of these ticks."""
        own = self._ticks
        knots = np.concatenate([[own[0]] * 4, own[2:-2], [own[-1]] * 4])
        known, wanted = (BSpline.design_matrix(at, knots, 3) for at in (own, ticks))
        return spsolve(known.T, wanted.toarray().T).reshape(own.size, -1)

    @cached_property
    def _whole(self) -> RectBivariateSpline:
        return RectBivariateSpline(self._ticks, self._places, self._field)
