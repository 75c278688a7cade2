"""One branch of optimal paths, continued past its last point by a polynomial."""

from typing import NamedTuple

import numpy as np

from catalog._analysis.fitting import Curve
from kpzsolve.arrays import Array

#: The error is this many times the change made by the polynomial's last term or by the next. The
#: term before them counts by this share, in case both are small by chance.
SAFETY, EARLIER_TERM = 10.0, 0.3
#: A point is left out if it lies this many times further away than even spacing would put it. Such
#: points change a polynomial little, and so would make it look converged.
STRETCH = 2.0
#: A point adds only noise if it is nearer to the last than this share of the way to be bridged.
CROWDED = 0.02
#: A fit is limited by the data's errors if the terms left out are less than this many times those.
NOISY = 10.0
#: The error of what the points do not bound at all. It is finite, so that it can be subtracted.
UNBOUNDED = 1e100


class Potential(NamedTuple):
    """Φ(x) and its slope at ascending points: S(H) and Lambda, or (Lambda H - S)(Lambda) and H."""

    x: Array
    #: Φ and its slope, over (point, 2).
    data: Array
    errors: Array

    @classmethod
    def of(cls, curve: Curve) -> "Potential":
        if curve.swept == "H":
            x, data, errors = curve.H, [curve.S, curve.Lambda], [curve.S_error, curve.Lambda_error]
        else:
            x, data = curve.Lambda, [curve.Lambda * curve.H - curve.S, curve.H]
            errors = [curve.S_error + abs(x) * curve.H_error, curve.H_error]
        return cls(x, np.transpose(data), np.transpose(errors))


class _Fit(NamedTuple):
    """Polynomials of each degree, each through one more datum than the last."""

    #: Over (degree, power).
    coefficients: Array
    #: How those depend on the data: (degree, power, datum).
    weights: Array
    #: The errors of the data.
    errors: Array


class Branch:
    """The best of several polynomials through the points on one side of a gap, the nearest first.

    They take Φ and its slope at each point, and the best has the least error at the far end of the
    gap. Between close points the differences of Φ are noisier than the slopes. So if noise limits
    that error, polynomials that take Φ at the nearest point only are tried too.
    """

    #: More points than this would only add noise.
    MOST_POINTS = 8

    def __init__(self, potential: Potential, points: range) -> None:
        #: The x of the point beside the gap.
        self.end = float(potential.x[points[0]])
        beyond = potential.x[[points[0] - points.step]]
        self._width = float(beyond[0]) - self.end
        #: What the data at that point are: Φ and its slope, and below them their errors.
        self.last_data = np.array([potential.data[points[0]], potential.errors[points[0]]])
        used = self._evenly_spaced(potential.x, points)
        both = [(point, order) for point in used[: self.MOST_POINTS - 2] for order in (0, 1)]
        slopes = [(used[0], 0), *((point, 1) for point in used)]
        least = np.inf
        for data in (both, slopes):
            fit = self._fitted(potential, data)
            _, noise, remainder = (one[1, 0] for one in self._all_degrees(fit, beyond))
            degree = int(np.argmin(noise + remainder))
            if (error := noise[degree] + remainder[degree]) < least:
                self._fit, self._degree, least = fit, degree, error
            if remainder[degree] > NOISY * noise[degree]:
                break

    def at(self, x: Array) -> tuple[Array, Array]:
        """Φ, its slope and its curvature at these x, as rows; and the errors of those."""
        values, noise, remainder = (
            one[..., self._degree] for one in self._all_degrees(self._fit, x)
        )
        return values, noise + remainder

    def _evenly_spaced(self, x: Array, points: range) -> list[int]:
        """These points, without any that crowd another, and up to the first that is too far."""
        used, width = [points[0]], abs(self._width)
        for point in points[1:]:
            if len(used) > 1:
                spacing = min(abs(x[used[1]] - self.end), STRETCH * width)
                if abs(x[point] - self.end) > STRETCH * spacing * len(used):
                    break
            if abs(x[point] - x[used[-1]]) > CROWDED * max(width, abs(x[point] - self.end)):
                used.append(point)
        return used

    def _fitted(self, potential: Potential, data: list[tuple[int, int]]) -> _Fit:
        """Each datum is a point and the order of a derivative, and raises the degree by one."""
        points, orders = np.transpose(data)
        design = self._powers(potential.x[points], len(data))[orders, np.arange(len(data))]
        weights = np.zeros((len(data),) * 3)
        for size in range(1, len(data) + 1):
            weights[size - 1, :size, :size] = np.linalg.inv(design[:size, :size])
        # Φ is counted from its first value, so that large weights cannot magnify its rounding.
        values = potential.data[points, orders] - self.last_data[0, 0] * (orders == 0)
        coefficients = weights @ values
        coefficients[:, 0] += self.last_data[0, 0]
        return _Fit(coefficients, weights, potential.errors[points, orders])

    def _powers(self, x: Array, count: int) -> Array:
        """So many powers of the distance from the end, and two derivatives: (order, x, power)."""
        u, k = (x[:, None] - self.end) / self._width, np.arange(count)
        factors = np.array([k**0, k / self._width, k * (k - 1) / self._width**2])
        return np.array([factors[d] * u ** np.maximum(k - d, 0) for d in range(3)])

    def _all_degrees(self, fit: _Fit, x: Array) -> tuple[Array, Array, Array]:
        """The values, and their errors from the data and from the terms left out.

        Each lies over (order, x, degree).
        """
        powers = self._powers(x, fit.errors.size)
        values = powers @ fit.coefficients.T
        noise = abs(np.einsum("oxp,npd->oxnd", powers, fit.weights)) @ fit.errors
        change = abs(np.diff(values, prepend=0))
        earlier, later = np.roll(change, 1, axis=-1), np.roll(change, -1, axis=-1)
        later[..., -1] = earlier[..., -1]
        remainder = SAFETY * np.max([EARLIER_TERM * earlier, change, later], axis=0)
        remainder[..., :3] = UNBOUNDED  # It takes a cubic term to judge the curvature.
        return values, noise, remainder
