"""The samples on their way from t = 0 to 1, and what both kinds of walk do to them.

Samples live in *islands*. Now and then each island is drawn again from its own members, by their
weights, which keeps the weights even and adds no bias. The islands stay independent, and their
scatter gives the standard error.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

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
#: The logarithm of a weight that is lost.
NOTHING = -1e300


@dataclass
class Samples:
    """Each array has a row for each sample."""

    #: The bridges' weight in each cell, in the walk's own scale.
    u: Array
    #: ln of the noise's true density over the one that it was drawn from.
    log_ratio: Array
    #: Of the weights so far, less the lattice's optimal path's.
    log_Z: Array
    #: The part of ``log_Z`` that the kicks' means over their cells have added.
    uniform: Array

    @classmethod
    def starting_from(cls, u: Array, count: int) -> "Samples":
        return cls(np.tile(u, (count, 1)), *np.zeros((3, count)))

    def normalise(self, shares: Array) -> None:
        """Move the size of u, weighted by these shares, into ``log_Z``."""
        total = self.u @ shares
        self.u /= total[:, None]
        self.log_Z += np.log(total)

    def noise(self, kick: Kick, drawn: Array, normals: Array) -> Array:
        """The kick's eta. The steering has turned the unit normals ``drawn`` into ``normals``."""
        self.log_ratio += (np.vecdot(drawn, drawn) - np.vecdot(normals, normals)) / 2
        eta = np.multiply(normals, math.sqrt(kick.variance), out=normals)
        self.uniform += eta @ np.full(eta.shape[1], 1 / eta.shape[1], eta.dtype)
        return eta

    def resample(self, prospect: Array, islands: int, size: int, rng: np.random.Generator) -> None:
        """Systematically, to this size. ``prospect`` is each one's ln⟨Z^power⟩, roughly."""
        log_weights = (self.log_ratio + prospect).reshape(islands, -1)
        log_weights = np.nan_to_num(log_weights, nan=NOTHING, neginf=NOTHING)
        highest = log_weights.max(1, keepdims=True)
        sums = np.exp(log_weights - highest).cumsum(1)
        island = np.arange(islands)[:, None]
        marks = island + (np.arange(size) + rng.random(island.shape)) / size
        rows = np.searchsorted((island + sums / sums[:, -1:]).ravel(), marks.ravel(), "right")
        rows = rows.clip(max=sums.size - 1)
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[rows])
        log_mean = highest + np.log(sums[:, -1:] / sums.shape[1])
        self.log_ratio = np.repeat(log_mean, size) - prospect[rows]


class Basin(NamedTuple):
    """The samples that belong to one of several minima, so that none is counted twice."""

    #: The samples are sorted at this 1 - t, when their soliton has formed.
    tau: float
    #: The straight line from (0, 1) through the soliton must meet t = 0 between these two x.
    feet: Array

    def keep(self, samples: Samples, weights: Array, lattice: Lattice, n: int) -> None:
        """Before kick n. The cube of the bridges' weights picks out the soliton."""
        kick, peak = lattice.kicks[n], weights.astype(float) ** 3
        foot = lattice.background.centre + peak @ kick.x / peak.sum(1) / kick.tau
        samples.log_ratio[~((self.feet[0] <= foot) & (foot < self.feet[1]))] = -np.inf

    def kick_on(self, lattice: Lattice) -> int:
        return int(np.argmin([abs(kick.tau - self.tau) for kick in lattice.kicks]))


class Walk(Protocol):
    """A way to steer the noise."""

    lattice: Lattice
    #: S/ε of the lattice's own optimal path.
    action: float

    def run(self, islands: int, size: int, rng: np.random.Generator) -> Samples:
        """So many islands of this size, at t = 1."""


def precision(lattice: Lattice) -> type:
    """The type of number in which to walk."""
    single = lattice.uniform_variance > LEAST_VARIANCE and abs(lattice.power) < GREATEST_POWER
    return np.float32 if single else np.float64


def island_sizes(lattice: Lattice, size: int) -> dict[int, int]:
    """At the start, and after each kick before which the islands are resampled."""
    every = RESAMPLE_EVERY // lattice.coarseness
    sizes = dict.fromkeys(range(0, len(lattice.kicks), every), size)
    if lattice.background.problem.is_rough:
        sizes |= {n: size * (SURPLUS >> n) for n in range(SURPLUS.bit_length())}
    return sizes
