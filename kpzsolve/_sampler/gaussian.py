"""Steer the noise by the Gaussian law of its fluctuations about the lattice's optimal path.

Each kick is drawn from the law that the quadratic model of ``saddle`` prescribes for the sample's
own state. That suits every Lambda > 0, and a soliton that keeps to its track.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.normals import unit_normals
from kpzsolve._sampler.rough import GaussianStart
from kpzsolve._sampler.saddle import Leg, Saddle
from kpzsolve._sampler.samples import Basin, Samples, Walk
from kpzsolve.arrays import Array

#: In resampling, the model's quadratic term adds at most this much to a weight's logarithm.
QUADRATIC_CAP = 1.0
#: For Lambda > 0 the feedback sees no u above this. Far off the saddle it would overshoot, and
#: leave a rare sample with a huge weight.
SATURATION = 10.0


class GaussianWalk(Walk):
    """Its u is the bridges' weight in each cell, over the optimal path's."""

    def __init__(self, lattice: Lattice, saddle: Saddle, basin: Basin | None = None) -> None:
        super().__init__(lattice, basin)
        self.action, self._log_ratio_shift = saddle.action, saddle.log_volume
        self._legs = legs = [self._cast(leg) for leg in saddle.legs]
        self._u, self._transfers = np.ones_like(legs[0].shares), [leg.transfer for leg in legs]
        self._weights, self._shares = [leg.weights for leg in legs], [leg.shares for leg in legs]
        self._start = GaussianStart(saddle) if lattice.guide.roughness else None

    def _forecast(self, n: int, samples: Samples) -> Array:
        d = samples.u - 1
        quadratic = np.vecdot(d, d @ self._legs[n].C) / 2
        return self.power * samples.log_Z + QUADRATIC_CAP * np.tanh(quadratic / QUADRATIC_CAP)

    def _feedback(self, leg: Leg, u: Array) -> Array:
        """The gradient of the model's ln⟨Z^power⟩ by ln u."""
        if self.lattice.power < 0:
            u = np.minimum(u, SATURATION)
        gradient = (u - 1) @ leg.C
        gradient += np.outer(self.power - np.vecdot(u, gradient), leg.shares)
        gradient *= u
        return gradient

    def _noise(self, n: int, samples: Samples, rng: np.random.Generator) -> Array:
        leg = self._legs[n]
        if self._start and not n:
            eta = samples.roughness(leg.kick, *self._start.draw(len(samples.u), rng))
            return (eta - leg.eta).astype(self._type)
        drawn = unit_normals(samples.u.shape, self._type, rng)
        normals = drawn @ leg.spread.T
        normals += np.sqrt(leg.kick.variance, dtype=self._type) * self._feedback(leg, samples.u)
        return np.subtract(samples.noise(leg.kick, drawn, normals), leg.eta, out=normals)

    def _cast(self, leg: Leg) -> Leg:
        """In the walk's precision, without the tiny entries whose products would be subnormal."""

        def cast(array: Array) -> Array:
            return (array * (abs(array) > math.sqrt(np.finfo(self._type).tiny))).astype(self._type)

        names = "eta", "shares", "transfer", "C", "spread"
        arrays: dict[str, Any] = {name: cast(getattr(leg, name)) for name in names}
        return replace(leg, **arrays)
