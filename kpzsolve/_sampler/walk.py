"""Steer samples of the noise along the saddle, and weigh them.

The noise of each kick is drawn from the law that the saddle's quadratic model prescribes for the
sample's own state. Two more things keep the weights even, and neither biases them:

- A soliton wanders off the saddle, where that model fails. But the noise to come is the same
  everywhere, so moving all of a sample's weight sideways leaves the law of Z unchanged. Each sample
  is moved back by whole cells.
- Samples live in *islands*. Now and then each island is drawn again from its own members, by their
  weights. The islands stay independent, and their scatter gives the standard error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from kpzsolve._sampler.rough import RoughStart
from kpzsolve._sampler.saddle import Leg, Saddle
from kpzsolve.arrays import Array

#: Kicks between two recentrings and between two resamplings, on the finest lattice.
RECENTRE_EVERY, RESAMPLE_EVERY = 3, 24
#: A sample moves by at most so many cells at once.
MOST_CELLS = 12
#: A rough start's law is the least Gaussian. It is drawn so many times over, and the crowd is
#: halved at each kick.
CROWD = 4
#: Where a move of the weights moves the bridges by less than this share of it, it is not made.
RESPONSIVE = 0.03
#: Resampling trusts the model's quadratic term up to about this much in a weight's logarithm.
TRUST = 1.0
#: For Lambda > 0 the feedback sees no u above this. Far off the saddle it would overshoot, and
#: leave a rare sample with a huge weight.
SATURATION = 10.0
#: Single precision is twice as fast. It serves while its rounding of ln Z is far below the spread
#: of ln Z, and its rounding of ln Z^power far below 1.
LEAST_VARIANCE, GREATEST_POWER = 1e-4, 1e3
#: A move multiplies no cell's state by more than this, as it might at the foot of a wall.
BOUND = 1e12
#: The logarithm of a weight that is lost.
NOTHING = -1e300


@dataclass
class Samples:
    """Each array has a row for each sample."""

    u: Array
    #: ln of the noise's true density over the one that it was drawn from.
    log_ratio: Array
    #: Of the weights so far, less the saddle's.
    log_Z: Array
    #: The part of ``log_Z`` that the kicks' means over their cells have added.
    uniform: Array
    #: The sum of the moves, as the change in the foot of a straight path.
    moved: Array

    def pick(self, rows: np.ndarray) -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[rows])


class Region(NamedTuple):
    """Only samples count whose weight, at this 1 - t, is on a line from an accepted foot."""

    tau: float
    accepts: Callable[[Array], np.ndarray]


class Walk:
    def __init__(self, saddle: Saddle, coarseness: int, region: Region | None = None) -> None:
        self.power, self.action = saddle.power, saddle.action
        kicks = [leg.kick for leg in saddle.legs]
        #: Of ``Samples.uniform``, which is normal and independent of the rest of ln Z.
        self.uniform_variance = sum(kick.variance / kick.x.size for kick in kicks)
        single = self.uniform_variance > LEAST_VARIANCE and abs(self.power) < GREATEST_POWER
        self._type = np.float32 if single else np.float64
        self._legs = [self._cast(leg) for leg in saddle.legs]
        self._rough = None if kicks[0].variance else RoughStart(saddle)
        self._log_volume, self._drift = saddle.log_volume, sum(kick.variance for kick in kicks) / 2
        self._recentre_every = RECENTRE_EVERY // coarseness
        self._resample_every = RESAMPLE_EVERY // coarseness
        self._region, self._border = region, -1
        if region:
            self._border = int(np.argmin([abs(kick.tau - region.tau) for kick in kicks]))

    def run(self, islands: int, size: int, rng: np.random.Generator) -> Samples:
        crowd = CROWD if self._rough else 1
        u = np.ones((islands * size * crowd, self._legs[0].shares.size), self._type)
        samples = Samples(u, *np.zeros((4, len(u))))
        for n, leg in enumerate(self._legs):
            crowded = crowd > 1
            if n == self._border:
                self._exclude(leg, samples)
            if n and self.power > 0 and (crowded or n % self._recentre_every == 0):
                self._recentre(leg, samples)
            total = samples.u @ leg.shares
            samples.u /= total[:, None]
            samples.log_Z += np.log(total)
            if n and (crowded or n % self._resample_every == 0):
                crowd = max(crowd // 2, 1)
                self._resample(leg, samples, islands, size * crowd, rng)
            self._kick(leg, samples, rng)
        samples.log_Z += np.log(samples.u[:, 0]) - self._drift
        samples.log_ratio += self._log_volume
        return samples

    def _feedback(self, leg: Leg, u: Array) -> Array:
        """The model's gradient of ln⟨Z^power⟩ by ln u."""
        if self.power < 0:
            u = np.minimum(u, SATURATION)
        gradient = (u - 1) @ leg.C
        gradient += np.outer(self.power - np.vecdot(u, gradient), leg.shares)
        gradient *= u
        return gradient

    def _kick(self, leg: Leg, samples: Samples, rng: np.random.Generator) -> None:
        if self._rough and leg is self._legs[0]:
            normals, samples.log_ratio = self._rough.draw(len(samples.u), rng)
            eta: Array = (normals @ leg.kick.root.T).astype(self._type)
        else:
            eta = self._steered_noise(leg, samples, rng)
        eta -= leg.eta
        samples.u *= np.exp(eta, out=eta)
        samples.u = samples.u @ leg.onward.T

    def _steered_noise(self, leg: Leg, samples: Samples, rng: np.random.Generator) -> Array:
        root = np.sqrt(self._type(leg.kick.variance))
        drawn = rng.standard_normal(samples.u.shape, self._type)
        normals = drawn @ leg.spread.T
        normals += root * self._feedback(leg, samples.u)
        samples.log_ratio += (np.vecdot(drawn, drawn) - np.vecdot(normals, normals)) / 2
        eta = np.multiply(normals, root, out=normals)
        samples.uniform += eta @ np.full(eta.shape[1], 1 / eta.shape[1], self._type)
        return eta

    def _recentre(self, leg: Leg, samples: Samples) -> None:
        cell, log_weights = np.arange(leg.shares.size), np.log(leg.weights)
        lever = leg.shares * (cell - leg.shares @ cell)
        response = -lever @ np.gradient(log_weights)
        if response < RESPONSIVE:
            return
        offset = (samples.u @ lever.astype(self._type)) / (samples.u @ leg.shares)
        moves = np.rint(np.nan_to_num(offset / response).clip(-MOST_CELLS, MOST_CELLS)).astype(int)
        samples.moved += moves * (leg.kick.x[1] - leg.kick.x[0]) / leg.kick.tau
        for move in np.unique(moves[moves != 0]):
            rows, source = np.flatnonzero(moves == move), (cell + move).clip(0, cell.size - 1)
            factor = np.exp(log_weights[source] - log_weights) * (source == cell + move)
            samples.u[rows] = samples.u[rows][:, source] * factor.clip(max=BOUND).astype(self._type)

    def _resample(
        self, leg: Leg, samples: Samples, islands: int, size: int, rng: np.random.Generator
    ) -> None:
        """Systematically, to this size. Each sample then has its island's mean weight."""
        d = samples.u - 1
        prospect = self.power * samples.log_Z + TRUST * np.tanh(np.vecdot(d, d @ leg.C) / 2 / TRUST)
        log_weights = (samples.log_ratio + prospect).reshape(islands, -1)
        log_weights = np.nan_to_num(log_weights, nan=NOTHING, neginf=NOTHING)
        highest = log_weights.max(1, keepdims=True)
        sums = np.exp(log_weights - highest).cumsum(1)
        island = np.arange(islands)[:, None]
        marks = island + (np.arange(size) + rng.random(island.shape)) / size
        rows = np.searchsorted((island + sums / sums[:, -1:]).ravel(), marks.ravel(), "right")
        rows = rows.clip(max=sums.size - 1)
        samples.pick(rows)
        log_mean = highest + np.log(sums[:, -1:] / sums.shape[1])
        samples.log_ratio = np.repeat(log_mean, size) - prospect[rows]

    def _exclude(self, leg: Leg, samples: Samples) -> None:
        """The cube of the weights picks out the soliton, whichever saddle steers the sample."""
        assert self._region
        peak = (samples.u * leg.weights) ** 3
        foot = peak @ leg.kick.x / peak.sum(1) / leg.kick.tau + samples.moved
        samples.log_ratio[~self._region.accepts(foot)] = -np.inf

    def _cast(self, leg: Leg) -> Leg:
        def cast(array: Array) -> Array:
            return (array * (abs(array) > math.sqrt(np.finfo(self._type).tiny))).astype(self._type)

        names = "eta", "shares", "onward", "C", "spread"
        arrays: dict[str, Any] = {name: cast(getattr(leg, name)) for name in names}
        return replace(leg, **arrays)
