"""Cumulants and a density, with their errors, from the sums of powers on the two lattices.

The lattice's bias goes about as ln n/n for n steps, so it is 2.6 to 4 times as great on the coarse
lattice as on the fine one. Of the gap between the two, 0.45 is added to the fine lattice's value,
and 0.2 is counted as the bias that may be left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from kpzsolve.arrays import Array

#: The shares of the gap, as above, and the greatest that the second can become.
CORRECTION, DOUBT, MOST_DOUBT = 0.45, 0.2, 1.0
#: Below this θ on the coarse lattice the bias falls more slowly: on the line, and on a ring or at a
#: wall, whose own terms in H are then far from the continuum's. The doubt grows by this power.
LEAST_THETA, LEAST_CONFINED_THETA, DOUBT_POWER = 0.65, 1.05, 2.5
#: The errors of four cumulants need the sums of the powers from 0 to 8.
POWERS = np.arange(9)
#: Heights are moved toward the continuum's as a quadratic, out to so many standard deviations.
MOVED_WITHIN = 6.0


class Measured(NamedTuple):
    """Values with the lattice's bias removed."""

    value: Array
    #: One standard error.
    error: Array
    #: The bias that may be left.
    grid_error: Array


@dataclass(frozen=True)
class Sums:
    """The sums of the ``POWERS`` of (H - centre)/scale, in rows for the fine and coarse lattice."""

    centre: float
    scale: float
    powers: Array
    #: The share of the gap between the lattices that may be left as bias.
    doubt: float

    @property
    def samples(self) -> int:
        """The number on each lattice."""
        return round(self.powers[0, 0])

    def plus(self, other: "Sums") -> "Sums":
        """The sums of both, about this centre."""
        shift, ratio = (other.centre - self.centre) / self.scale, other.scale / self.scale
        powers = self.powers + _moved(other.powers, shift, ratio)
        return Sums(self.centre, self.scale, powers, max(self.doubt, other.doubt))

    def cumulants(self) -> Measured:
        """Those of orders 1 to 4."""
        units = self.scale ** np.arange(1, 5)
        value, error, grid_error = self._measured(lambda k: (k, np.eye(4)))
        return Measured(value * units + [self.centre, 0, 0, 0], error * units, grid_error * units)

    def shape(self) -> Measured:
        """The skewness and the excess kurtosis."""
        return self._measured(_shape)

    def density(self, below: Callable[[Array], Array], edges: Array) -> Measured:
        """In each bin, given the number of the fine lattice's heights that lie ``below`` any H."""
        (fine, _), (coarse, _) = self._cumulants
        both = np.array([[k[0], math.sqrt(k[1]), _shape(k)[0][0]] for k in (fine, coarse)])
        gaps = both[0] - both[1]
        z = ((edges - self.centre) / self.scale - fine[0]) / math.sqrt(fine[1])
        z = z.clip(-MOVED_WITHIN, MOVED_WITHIN)
        # By Cornish and Fisher's expansion, this is how far each quantile differs between them.
        gap = self.scale * (gaps[0] + gaps[1] * z + gaps[2] * math.sqrt(fine[1]) * (z**2 - 1) / 6)
        counts, raw = np.diff(below(edges - CORRECTION * gap)), np.diff(below(edges))
        # The gap has a scatter of its own, which counts in a bin that holds much of the sample.
        error = np.sqrt(np.maximum(counts, 1)) * (1 + np.sqrt(counts / self.samples))
        found = np.array([counts, error, self.doubt / CORRECTION * abs(counts - raw)])
        return Measured(*found / (self.samples * np.diff(edges)))

    def _measured(self, function: Callable[[Array], tuple[Array, Array]]) -> Measured:
        """``function`` takes the cumulants to the wanted values and their Jacobian."""
        values, variances = [], []
        for cumulants, covariance in self._cumulants:
            value, jacobian = function(cumulants)
            values.append(value)
            variances.append(np.diag(jacobian @ covariance @ jacobian.T))
        gap = values[0] - values[1]
        error = np.sqrt((1 + CORRECTION) ** 2 * variances[0] + CORRECTION**2 * variances[1])
        return Measured(values[0] + CORRECTION * gap, error, self.doubt * abs(gap))

    @cached_property
    def _cumulants(self) -> list[tuple[Array, Array]]:
        """For each lattice: the cumulants of (H - centre)/scale, and their covariance."""
        found = []
        for sums in self.powers:
            count, mean = sums[0], sums[1] / sums[0]
            m = _moved(sums / count, -mean, 1.0)
            # One more sample z moves the cumulants by these polynomials in z - mean.
            influence = np.array(
                [[1, 0, 0, 0], [0, 1, 0, 0], [-3 * m[2], 0, 1, 0], [-4 * m[3], -6 * m[2], 0, 1]]
            )
            orders = np.arange(1, 5)
            of_powers = m[orders + orders[:, None]] - np.outer(m[orders], m[orders])
            cumulants = np.array([mean, m[2] * count / (count - 1), m[3], m[4] - 3 * m[2] ** 2])
            found.append((cumulants, influence @ of_powers @ influence.T / count))
        return found


def doubt_at(theta: float, is_confined: bool) -> float:
    """``Sums.doubt``, given the coarse lattice's θ."""
    least = LEAST_CONFINED_THETA if is_confined else LEAST_THETA
    return float(min(DOUBT * max(least / theta, 1) ** DOUBT_POWER, MOST_DOUBT))


def _shape(k: Array) -> tuple[Array, Array]:
    values = np.array([k[2] / k[1] ** 1.5, k[3] / k[1] ** 2])
    jacobian = [
        [0, -1.5 * values[0] / k[1], k[1] ** -1.5, 0],
        [0, -2 * values[1] / k[1], 0, k[1] ** -2],
    ]
    return values, np.array(jacobian)


def _moved(sums: Array, shift: float, ratio: float) -> Array:
    """From the sums of the powers of z, those of shift + ratio z."""
    exponents = np.maximum(POWERS[:, None] - POWERS, 0)
    return sums @ (comb(POWERS[:, None], POWERS) * shift**exponents * ratio**POWERS).T
