"""The grid in the moving frame: a cosine series in y, and polynomial elements in time."""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre

from kpzsolve._numerics.polynomials import gauss
from kpzsolve._solver.frame import Frame
from kpzsolve.arrays import Array, invert

#: Gauss nodes in a time element. The order is 2 STAGES - 1; an element costs STAGES³.
STAGES = 5
#: Points evaluated at once: few enough to stay in the processor's cache.
BATCH = 8_000

#: The domain ends where rho is this many e-folds down, and half an e-fold more for each node.
LEAST_DEPTH = 12
#: The layer at t = 1 gets this share of the time elements that the one at t = 0 gets.
LATE_SHARE = 0.8

_GAUSS = gauss(STAGES)
EARLY, LATE, ADVANCE = _GAUSS.early, _GAUSS.late, _GAUSS.advance


class Space:
    """Even functions of y, as cosine series in a coordinate that crowds nodes at the feature.

    A function is held as its values times √weights, so that integrals of products are dot
    products and -∂y² is a symmetric matrix.
    """

    def __init__(self, frame: Frame, nodes: int) -> None:
        self._centre, self._scale = frame.feature
        # The domain widens with the resolution, so that refinement exposes the cut-off too.
        self.reach = frame.reach(depth=LEAST_DEPTH + nodes / 2)
        self._span = float(self._stretch(np.array(self.reach)))

        angle = np.pi * np.arange(1, 2 * nodes) / (2 * nodes)  # nodes and faces, in turn
        y = invert(self._stretch, self._span / np.pi * angle, 0, self.reach)
        weights = 2 * self._span / nodes / self._crowding(y)
        self.y, self.weights = y[::2], weights[::2]

        wave = np.arange(nodes)
        self._to_series = np.cos(np.outer(angle[::2], wave)) * np.where(wave, 2, 1) / nodes
        self._to_series /= np.sqrt(self.weights)[:, None]
        slope = -(wave * np.sin(np.outer(angle[1::2], wave))) @ self._to_series.T
        slope *= 2 * np.pi / nodes / np.sqrt(weights[1::2, None])
        self.stiffness = slope.T @ slope

    def gaussian(self, curvature: float) -> Array:
        """exp(-curvature y²/4), scaled so that its square integrates to 1 at curvature 1."""
        return np.exp(-curvature * self.y**2 / 4) * np.sqrt(self.weights / math.sqrt(2 * np.pi))

    def evaluate(self, functions: Array, y: Array) -> Array:
        """Functions (which, row, node) at the points y (row, point); zero past the reach."""
        series = (functions @ self._to_series).swapaxes(0, 1)
        values, step = np.zeros((len(functions), *y.shape)), 1 + BATCH // y.shape[1]
        for rows in (slice(first, first + step) for first in range(0, len(y), step)):
            inside = abs(y[rows]) <= self.reach
            used = inside.any(axis=0)
            cosine = np.cos(np.pi / self._span * self._stretch(y[rows].compress(used, axis=1)))
            waves = chebyshev.chebvander(cosine, self.y.size - 1)
            values[:, rows, used] = (series[rows] @ waves.mT).swapaxes(0, 1) * inside[:, used]
        return values

    def basis(self, y: Array) -> Array:
        """The matrix that takes a function to its values at a list of y."""
        angle = np.pi / self._span * self._stretch(y)
        waves = np.cos(np.outer(np.arange(self.y.size), angle))
        return self._to_series @ waves * (abs(y) <= self.reach)

    def transfer(self, functions: Array, other: "Space") -> Array:
        """The same functions on another grid, continued as constants if it is wider."""
        angle = np.pi / self._span * self._stretch(np.minimum(other.y, self.reach))
        basis = np.cos(np.outer(np.arange(self.y.size), angle))
        return functions @ (self._to_series @ basis * np.sqrt(other.weights))

    def _stretch(self, y: Array) -> Array:
        return np.arcsinh((y - self._centre) / self._scale) + np.arcsinh(
            (y + self._centre) / self._scale
        )

    def _crowding(self, y: Array) -> Array:
        return 1 / np.hypot(y - self._centre, self._scale) + 1 / np.hypot(
            y + self._centre, self._scale
        )


class Time:
    """Equal elements in a coordinate that is logarithmic in the frame's clock near both ends.

    Arrays have one row for each element and one column for each of its Gauss nodes.
    """

    def __init__(self, frame: Frame, nodes: int) -> None:
        self._frame = frame
        self._origin, end = self._stretch(np.array([0.0, 1.0]))
        span = end - self._origin
        self.elements = math.ceil(frame.element_share * nodes * math.sqrt(span))
        self._size = span / self.elements

        position = np.arange(self.elements)[:, None] + (1 + _GAUSS.nodes) / 2
        self.clock = invert(self._position, position, 0, 1)
        self.now = frame.at(self.clock, 1 - self.clock)
        #: Quadrature weights for ∫dt.
        self.weights = _GAUSS.weights * self._size / 2 * self.now.rate / self._crowding(self.clock)

    def edges(self) -> Array:
        """The clock readings between the elements, with 0 and 1."""
        inner = invert(self._position, np.arange(1.0, self.elements), 0, 1)
        return np.concatenate([[0], inner, [1]])

    def evaluate(self, field: Array, clock: Array) -> Array:
        """A field's elementwise polynomials at any clock readings."""
        element, z = self._locate(clock)
        basis = _GAUSS.basis(z)
        return np.einsum("...i,...in->...n", basis.reshape(*clock.shape, -1), field[element])

    def correction(self, jumps: Array, clock: Array, direction: int) -> Array:
        """What closes the jumps at each element's upwind end, and so gains an order between nodes.

        It is the Radau polynomial that vanishes where the element is superconvergent.
        """
        element, z = self._locate(clock)
        radau = legendre.legval(-direction * z, [0] * (STAGES - 1) + [0.5, 0.5])
        return radau[..., None] * jumps[element]

    def _locate(self, clock: Array) -> tuple[np.ndarray, Array]:
        position = self._position(clock)
        element = np.clip(position.astype(int), 0, self.elements - 1)
        return element, 2 * (position - element) - 1

    def _position(self, r: Array) -> Array:
        return (self._stretch(r) - self._origin) / self._size

    def _stretch(self, r: Array) -> Array:
        first, last = self._frame.layers
        return r + np.arcsinh(r / first) - LATE_SHARE * np.arcsinh((1 - r) / last)

    def _crowding(self, r: Array) -> Array:
        first, last = self._frame.layers
        return 1 + 1 / np.hypot(r, first) + LATE_SHARE / np.hypot(1 - r, last)
