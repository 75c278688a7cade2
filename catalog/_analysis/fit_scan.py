"""The least χ² of a user's heights, for each sign of the scale s and each crossover time t*.

At ε = √(T/t*), and with the mean of H split as ε²/384 + m(ε), the model's statistics are

    mean = offset + v T - s m(ε),   ln variance = 2 ln|s| + ln var H,   skewness = -sign(s) skew H,

where v is the velocity at long times. The simulation's errors are further parameters, each with a
standard normal prior. For a given sign and t* all is linear but ln|s|, so Gauss and Newton's method
needs few steps. In ln t* the χ² is far from a parabola, and may be level to either end, so it is
scanned, and errors are read from the region where it is low.
"""

import math
from dataclasses import dataclass

import numpy as np

from catalog._analysis.crossover import SPEED, Crossover
from catalog._analysis.fit_data import Heights
from kpzsolve.arrays import Array

#: The scan runs from where every ε is below the first to where every ε is above the second.
EPSILON_ENDS = (1e-3, 1e6)
#: The first step in ln t*. It is halved, at most so often, until √Δχ² changes by less than this.
STEP, HALVINGS, RESOLUTION = 0.5, 9, 0.1
#: Constants that lie within so many standard deviations of the best are allowed by the data.
ALLOWED = 3.0
#: The crossover counts as seen if its absence is this many away. With fewer, a fluctuation would
#: now and then give constants that the data cannot fix, and those would be far off.
SEEN = 4.0
#: Gauss and Newton's steps, and the most that one may change ln|s|.
ITERATIONS, LONGEST_STEP = 6, 0.5
#: The places of ln|s|, the offset, v and the factor of ln(T/t*), among the constants.
LOG_SCALE, OFFSET, VELOCITY, SPREADING = range(4)


@dataclass(frozen=True)
class Scan:
    """Each field has one entry for each point of the scan."""

    sign: Array
    log_time: Array
    chi_squared: Array
    #: The best constants there, and their covariance for that sign and t*.
    constants: Array
    covariance: Array
    #: The model's statistics, over (point, 3, time).
    statistics: Array

    @property
    def best(self) -> int:
        return int(self.chi_squared.argmin())

    @property
    def distance(self) -> Array:
        """From the best point, in standard deviations."""
        return np.sqrt(self.chi_squared - self.chi_squared.min())


@dataclass(frozen=True)
class Estimates:
    """Values at the best point of a scan, each with its error.

    For each level k, the values within k standard deviations of the best χ² lie within k errors.
    """

    found: Scan
    levels: tuple[float, ...]

    def linear(self, place: int) -> tuple[float, float]:
        """One of the constants."""
        found = self.found
        return self._with_error(found.constants[:, place], found.covariance[:, place, place])

    def product(self, scale_power: float, time_power: float) -> tuple[float, float]:
        """|s| and t*, each to its power, multiplied."""
        found = self.found
        logs = scale_power * found.constants[:, LOG_SCALE] + time_power * found.log_time
        variances = scale_power**2 * found.covariance[:, LOG_SCALE, LOG_SCALE]
        return self._with_error(logs, variances, np.exp)

    def velocity(self) -> tuple[float, float]:
        """That of Itô's frame, v + s/(384 t*)."""
        found, gradient = self.found, np.zeros_like(self.found.constants)
        drift = SPEED * found.sign * np.exp(found.constants[:, LOG_SCALE] - found.log_time)
        gradient[:, LOG_SCALE], gradient[:, VELOCITY] = drift, 1
        variances = np.einsum("pi,pij,pj->p", gradient, found.covariance, gradient)
        return self._with_error(found.constants[:, VELOCITY] + drift, variances)

    def _with_error(
        self, values: Array, variances: Array, function: np.ufunc = np.positive
    ) -> tuple[float, float]:
        """``function`` of the best of the values. ``variances`` are for a given sign and t*."""
        best, distance, errors = function(values[self.found.best]), self.found.distance, []
        for level in self.levels:
            near = distance <= level + RESOLUTION / 2
            reach = np.sqrt(np.maximum(level**2 - distance[near] ** 2, 0) * variances[near])
            ends = function([values[near] - reach, values[near] + reach])
            errors.append(abs(ends - best).max() / level)
        return best, max(errors)


def scan(heights: Heights, crossover: Crossover, spreads: bool) -> Scan:
    """With ``spreads``, the mean also has a free multiple of ln(T/t*)."""
    first, last = np.log(heights.times[[0, -1]] / np.square(EPSILON_ENDS[::-1]))
    log_times = np.linspace(first, last, math.ceil((last - first) / STEP))
    sign, log_time = np.repeat([-1.0, 1.0], log_times.size), np.tile(log_times, 2)
    found = _minimised(heights, crossover, spreads, sign, log_time)
    for _ in range(HALVINGS):
        distance = found.distance
        is_least = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
        matters = (distance < SEEN + RESOLUTION) | is_least
        halve = (matters[1:] | matters[:-1]) & (abs(np.diff(distance)) > RESOLUTION)
        # The least χ² may lie between two points whose own are equal.
        halve |= np.isin(np.arange(halve.size), [found.best - 1, found.best])
        at = np.flatnonzero(halve & (np.diff(found.sign) == 0))
        middles = (found.log_time[at] + found.log_time[at + 1]) / 2
        more = _minimised(heights, crossover, spreads, found.sign[at], middles)
        found = Scan(
            *(np.insert(old, at + 1, vars(more)[it], 0) for it, old in vars(found).items())
        )
    return found


def _minimised(
    heights: Heights, crossover: Crossover, spreads: bool, sign: Array, log_time: Array
) -> Scan:
    times, data, free = heights.times, heights.statistics, SPREADING + spreads
    log_ratio = np.log(times) - log_time[:, None]
    law, doubts = crossover.at(np.exp(log_ratio / 2))
    points, _, _, terms = doubts.shape
    whiten = np.linalg.inv(np.linalg.cholesky(heights.covariance))
    prior = np.repeat([0.0, 1.0], [free, 3 * terms])
    trends = np.stack(np.broadcast_arrays(1.0, times, log_ratio)[: free - 1], -1)
    jacobian = np.zeros((points, 3, times.size, prior.size))
    jacobian[:, 0, :, OFFSET:free], jacobian[:, 1, :, LOG_SCALE] = trends, 2
    unknowns = np.zeros((points, prior.size))
    unknowns[:, LOG_SCALE] = (data[1] - law[:, 1]).mean(1) / 2
    unknowns[:, [VELOCITY, OFFSET]] = np.polyfit(times, data[0], 1)
    for left in reversed(range(ITERATIONS + 1)):
        log_scale = unknowns[:, [LOG_SCALE]]
        factors = np.stack([-sign * np.exp(log_scale[:, 0]), np.ones(points), -sign], 1)[..., None]
        model = factors * (law + (doubts @ unknowns[:, free:].reshape(-1, 3, terms, 1))[..., 0])
        jacobian[:, 0, :, LOG_SCALE] = model[:, 0]
        for k in range(3):
            own = slice(free + k * terms, free + (k + 1) * terms)
            jacobian[:, k, :, own] = factors[:, k, None] * doubts[:, k]
        model[:, 0] += (trends @ unknowns[:, OFFSET:free, None])[..., 0]
        model[:, 1] += 2 * log_scale
        misses = (data - model).reshape(points, -1) @ whiten.T
        design = whiten @ jacobian.reshape(points, data.size, -1)
        curvature = design.mT @ design + np.diag(prior)
        if left:
            downhill = design.mT @ misses[..., None] - (prior * unknowns)[..., None]
            step = np.linalg.solve(curvature, downhill)[..., 0]
            unknowns += step / np.maximum(abs(step[:, [LOG_SCALE]]) / LONGEST_STEP, 1)
    chi_squared = (misses**2).sum(1) + unknowns**2 @ prior
    covariance = np.linalg.inv(curvature)[:, :free, :free].astype(float)
    return Scan(sign, log_time, chi_squared, unknowns[:, :free], covariance, model)
