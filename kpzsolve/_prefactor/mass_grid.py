"""A grid in the mass coordinate xi = ∫m dx, from 0 to 1, where m = rho/Lambda.

Such a grid moves with the noise. It follows a cloud that spreads from a wall or from a narrow dip,
and several clouds that merge. It needs only the product m = pq, which stays of order one where p
and q each span many powers of ten.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d

from kpzsolve._numerics.polynomials import gauss, quadrature
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: In each of the background's panels, m has this many Legendre terms, and this many tabulated
#: values from which the y of a given xi is first estimated.
TERMS, TABULATED = 14, 24
#: Below this, the background's pq is mostly its own error.
FLOOR = 1e-8
#: The density of nodes in x follows this power of m. A smaller power resolves the tails and the
#: gaps between clouds better, and leaves fewer nodes for the clouds themselves.
POWER = 0.3
#: The map from the angle to xi is a spline with this many intervals, smoothed over this many.
INTERVALS, SMOOTHING = 200, 1.0
#: Each interval has the first number of Gauss points, and the second more for each cosine.
LEAST_POINTS, POINTS_PER_COSINE = 2, 2.5 / INTERVALS


class MassProfile:
    """The density pq in the frame's y, and its integral xi, in a row for each clock reading."""

    def __init__(self, background: FrameSolution, clock: Array) -> None:
        _, dy, q, p = background.at_gauss_points(clock, TERMS)
        dy, density = dy.reshape(-1, TERMS), (p * q).reshape(clock.size, -1, TERMS)
        density /= (density * dy).sum((1, 2), keepdims=True)
        masses = (density * dy).sum(-1)
        self._half_widths = np.diff(background.panels) / 2
        self._series = density @ gauss(TERMS).to_legendre.T
        self._integral = legendre.legint(self._series, lbnd=-1, axis=-1)
        self._integral *= self._half_widths[:, None]
        self._integral[..., 0] += masses.cumsum(1) - masses

        powers = legendre.legvander((2 * np.arange(TABULATED) + 1) / TABULATED - 1, TERMS).T
        #: A table at the middles of cells of the widths ``dy``.
        self.dy = np.repeat(2 * self._half_widths / TABULATED, TABULATED)
        self.density = (self._series @ powers[:-1]).reshape(clock.size, -1).clip(0)
        xi = (self._integral @ powers).reshape(clock.size, -1)
        self.xi = np.maximum.accumulate(xi.clip(0, 1), axis=1)

    def at(self, xi: Array) -> Array:
        """The density at these xi. One Newton step corrects the y that the table gives."""
        cells = (np.arange(self.dy.size) + 0.5) / TABULATED
        place = np.array([np.interp(xi, row, cells) for row in self.xi])
        panel, rows = place.astype(int), np.arange(len(place))[:, None]
        series, integral = (
            np.moveaxis(terms[rows, panel], -1, 0) for terms in (self._series, self._integral)
        )
        z = 2 * (place - panel) - 1
        slope = legendre.legval(z, series, tensor=False).clip(FLOOR) * self._half_widths[panel]
        miss = xi - legendre.legval(z, integral, tensor=False)
        z += (miss / slope).clip(-1 / TABULATED, 1 / TABULATED)
        return legendre.legval(z, series, tensor=False).clip(FLOOR**2)


def mass_map(background: FrameSolution) -> PchipInterpolator:
    """xi as a function of an angle from 0 to π.

    At one time, the best angle is ∫m^POWER dx. The map is the mean of these over time, in which
    each time counts by its share of S.
    """
    time = Time(background.frame, background.steps, 2)
    profile = MassProfile(background, time.clock.ravel())
    m, dy = profile.density, profile.dy
    shares = (time.weights / time.now.X).ravel() * (m**2 @ dy)
    nodes = m * (m + FLOOR) ** (POWER - 1) * dy
    angles = np.pi * (nodes.cumsum(1) - nodes / 2) / nodes.sum(1, keepdims=True)
    rows, knots = list(zip(angles, profile.xi, strict=True)), np.linspace(0, np.pi, INTERVALS + 1)
    samples = np.unique([np.interp(knots, angle, xi) for angle, xi in rows])
    mean = np.average([np.interp(samples, xi, angle) for angle, xi in rows], 0, shares)
    xi = np.concatenate([[0], np.interp(knots[1:-1], mean, samples), [1]])
    reflected = np.concatenate([-xi[:0:-1], xi, 2 - xi[-2::-1]])
    return PchipInterpolator(knots, gaussian_filter1d(reflected, SMOOTHING)[INTERVALS:-INTERVALS])


class MassGrid:
    """The first cosines of the angle, made orthonormal in xi. The first of them is a constant.

    ``values`` and ``slopes`` (by xi) have a row for each quadrature point and a column for each
    function. They are multiplied by √weights, so that integrals are matrix products.
    """

    def __init__(self, xi_of_angle: PchipInterpolator, size: int) -> None:
        order = LEAST_POINTS + math.ceil(POINTS_PER_COSINE * size)
        angle, d_angle = quadrature(xi_of_angle.x, order)
        self.xi, dxi_dangle = xi_of_angle(angle), xi_of_angle(angle, 1).clip(FLOOR**2)
        self.weights = dxi_dangle * d_angle
        roots, wave = np.sqrt(self.weights)[:, None], np.arange(size)
        values, upper = np.linalg.qr(roots * np.cos(np.outer(angle, wave)))
        slopes = -roots / dxi_dangle[:, None] * wave * np.sin(np.outer(angle, wave))
        signs = np.sign(np.diag(upper))
        self.values = signs * values
        self.slopes = signs * solve_triangular(upper, slopes.T, trans="T").T
        #: The highest wavenumber in xi at each point: π times the local density of functions.
        self.cutoff = np.pi * (values**2).sum(1) / self.weights
