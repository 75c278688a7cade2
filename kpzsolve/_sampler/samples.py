"""The samples on their way from t = 0 to 1, and what both kinds of walk do to them.

This is sequential Monte Carlo. The samples form groups, or *islands*. At intervals each island is
resampled from its own members, by their weights, which keeps the weights even and adds no bias. The
islands stay independent, and their scatter gives the standard error.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from kpzsolve._sampler.lattice import Kick, Lattice
from kpzsolve.arrays import Array

#: Kicks between two resamplings, on the finest lattice.
RESAMPLE_EVERY = 24
#: A rough start's law is the least Gaussian. It is drawn so many times over, and that surplus is
#: halved at each kick.
SURPLUS = 4
#: Single precision is twice as fast. It serves while its rounding of ln Z is far below the spread
#: of ln Z, and its rounding of ln Z^power far below 1.
LEAST_VARIANCE, GREATEST_POWER = 1e-4, 1e3
#: The logarithm that stands for a weight of zero.
LOG_ZERO = -1e300


@dataclass
class Samples:
    """Each array has a row for each sample."""

    #: The bridges' weight in each cell, in the walk's own scale.
    u: Array
    #: ln of the noise's true density over the one that it was drawn from.
    log_ratio: Array
    #: ln of the sum of the weights so far, less that of the lattice's optimal path.
    log_Z: Array
    #: The part of ``log_Z`` that the kicks' means over their cells have added.
    uniform: Array
    #: The minimum toward which the last kick was steered, if the walk follows several.
    minimum: np.ndarray

    def normalise(self, shares: Array, least: float) -> None:
        """Move the size of u, weighted by these shares, into ``log_Z``. Then add ``least``."""
        total = self.u @ shares
        self.u /= total[:, None]
        self.log_Z += np.log(total)
        if least:
            self.u += least

    def noise(self, kick: Kick, drawn: Array, normals: Array) -> Array:
        """eta - variance/2. The steering has turned the unit normals ``drawn`` into ``normals``."""
        self.log_ratio += (np.vecdot(drawn, drawn) - np.vecdot(normals, normals)) / 2
        variance = kick.variance.astype(normals.dtype)
        eta = np.multiply(normals, np.sqrt(variance), out=normals)
        self.uniform += eta @ kick.uniform[0].astype(eta.dtype)
        return np.subtract(eta, variance / 2, out=eta)

    def roughness(self, kick: Kick, normals: Array, log_ratio: Array) -> Array:
        """A rough start's eta, from its unit normals and ln of their true density over its own."""
        eta = normals @ kick.root.T
        self.log_ratio, self.uniform = log_ratio, eta @ kick.uniform[0]
        return eta

    def resample(self, forecast: Array, islands: int, size: int, rng: np.random.Generator) -> None:
        """Resample each island systematically, to this size. ``forecast`` is about ln⟨Z^power⟩."""
        log_weights = (self.log_ratio + forecast).reshape(islands, -1)
        log_weights = np.nan_to_num(log_weights, nan=LOG_ZERO, neginf=LOG_ZERO)
        highest = log_weights.max(1, keepdims=True)
        sums = np.exp(log_weights - highest).cumsum(1)
        island = np.arange(islands)[:, None]
        marks = island + (np.arange(size) + rng.random(island.shape)) / size
        rows = np.searchsorted((island + sums / sums[:, -1:]).ravel(), marks.ravel(), "right")
        rows = rows.clip(max=sums.size - 1)
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[rows])
        log_mean = highest + np.log(sums[:, -1:] / sums.shape[1])
        self.log_ratio = np.repeat(log_mean, size) - forecast[rows]


class Basin(NamedTuple):
    """The samples that belong to one of several minima, so that none is counted twice."""

    #: The samples are sorted at this 1 - t, when their soliton has formed.
    tau: float
    #: The straight line from (0, 1) through the soliton must meet t = 0 between these two x.
    x0_range: Array

    def keep(self, samples: Samples, weights: Array, kick: Kick) -> None:
        """Give no weight to the samples whose soliton started in another basin.

        The cube of the bridges' ``weights`` picks out the soliton.
        """
        peak = weights.astype(float) ** 3
        x0 = peak @ kick.x / peak.sum(1) / kick.tau
        samples.log_ratio[~((self.x0_range[0] <= x0) & (x0 < self.x0_range[1]))] = -np.inf


class Walk(ABC):
    """A way to steer the noise, and the loop over the kicks that every way shares."""

    #: S/ε of the lattice's own optimal path.
    action: float
    #: u at t = 0, and the matrices that carry it from each kick to the next, and at last to Z.
    _u: Array
    _transfers: list[Array]
    #: For each kick: the bridges' weights in the cells are u times the first of these, and the size
    #: of u is its product with the second.
    _weights: list[Array]
    _shares: list[Array]
    #: The constants that are added to every sample's ``log_Z`` and ``log_ratio`` at the end.
    _log_Z_shift = _log_ratio_shift = 0.0
    #: This is added to u before each kick, if a cell must not be empty.
    _least_u = 0.0

    def __init__(self, lattice: Lattice, basin: Basin | None) -> None:
        self.lattice, self._basin = lattice, basin
        #: The samples are steered as if the tilt were Z to this power. Any value is unbiased.
        self.power = lattice.power
        single = lattice.uniform_variance > LEAST_VARIANCE and abs(lattice.power) < GREATEST_POWER
        self._type: type = np.float32 if single else np.float64

    def run(self, islands: int, size: int, rng: np.random.Generator) -> Samples:
        """So many islands of this size, at t = 1."""
        lattice, basin, kicks = self.lattice, self._basin, self.lattice.kicks
        # The islands' size at the start, and at each kick before which they are resampled.
        sizes = dict.fromkeys(range(0, len(kicks), RESAMPLE_EVERY // lattice.coarseness), size)
        if lattice.guide.roughness:
            sizes |= {n: size * (SURPLUS >> n) for n in range(SURPLUS.bit_length())}
        sorted_at = np.argmin([abs(kick.tau - basin.tau) for kick in kicks]) if basin else None
        count = islands * sizes[0]
        u, zeros = np.tile(self._u, (count, 1)), np.zeros(count)
        samples = Samples(u, zeros.copy(), zeros.copy(), zeros.copy(), np.full(count, -1))
        for n, transfer in enumerate(self._transfers):
            if basin and n == sorted_at:
                basin.keep(samples, samples.u * self._weights[n], kicks[n])
            samples.normalise(self._shares[n], self._least_u)
            if n and n in sizes:
                samples.resample(self._forecast(n, samples), islands, sizes[n], rng)
            eta = self._noise(n, samples, rng)
            samples.u *= np.exp(eta, out=eta)
            samples.u = np.ascontiguousarray(samples.u @ transfer.T)
        samples.log_Z += np.log(samples.u[:, 0]) + self._log_Z_shift
        samples.log_ratio += self._log_ratio_shift
        return samples

    @abstractmethod
    def _forecast(self, n: int, samples: Samples) -> Array:
        """The steering's own estimate of ln⟨Z^power⟩, given each sample's state before kick n."""

    @abstractmethod
    def _noise(self, n: int, samples: Samples, rng: np.random.Generator) -> Array:
        """Draw kick n, and return ln of the factor by which it multiplies u."""
