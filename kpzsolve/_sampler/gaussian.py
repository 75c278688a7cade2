"""Steer the noise by the Gaussian law of its fluctuations about the lattice's optimal path.

Each kick is drawn from the law that the quadratic model of ``saddle`` prescribes for the sample's
own state. That suits every Lambda > 0, and a soliton that keeps to its track.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.rough import GaussianStart
from kpzsolve._sampler.saddle import Leg, Saddle
from kpzsolve._sampler.samples import Basin, Samples, island_sizes, precision
from kpzsolve.arrays import Array

#: Resampling trusts the model's quadratic term up to about this much in a weight's logarithm.
TRUST = 1.0
#: For Lambda > 0 the feedback sees no u above this. Far off the saddle it would overshoot, and
#: leave a rare sample with a huge weight.
SATURATION = 10.0


class GaussianWalk:
    """Its u is the bridges' weight in each cell, over the optimal path's."""

    def __init__(self, lattice: Lattice, saddle: Saddle, basin: Basin | None = None) -> None:
        self.lattice, self.action, self._basin = lattice, saddle.action, basin
        self._type, self._log_volume = precision(lattice), saddle.log_volume
        self._legs = [self._cast(leg) for leg in saddle.legs]
        self._start = GaussianStart(saddle) if lattice.background.problem.is_rough else None

    def run(self, islands: int, size: int, rng: np.random.Generator) -> Samples:
        lattice, basin, sizes = self.lattice, self._basin, island_sizes(self.lattice, size)
        border = basin.kick_on(lattice) if basin else None
        samples = Samples.starting_from(np.ones_like(self._legs[0].shares), islands * sizes[0])
        for n, leg in enumerate(self._legs):
            if basin and n == border:
                basin.keep(samples, samples.u * leg.weights, lattice, n)
            samples.normalise(leg.shares)
            if n and n in sizes:
                samples.resample(self._prospect(leg, samples), islands, sizes[n], rng)
            eta = self._noise(leg, samples, rng)
            eta -= leg.eta
            samples.u *= np.exp(eta, out=eta)
            samples.u = samples.u @ leg.onward.T
        samples.log_Z += np.log(samples.u[:, 0]) - lattice.drift
        samples.log_ratio += self._log_volume
        return samples

    def _prospect(self, leg: Leg, samples: Samples) -> Array:
        """The model's ln⟨Z^power⟩."""
        d = samples.u - 1
        quadratic = np.vecdot(d, d @ leg.C) / 2
        return self.lattice.power * samples.log_Z + TRUST * np.tanh(quadratic / TRUST)

    def _feedback(self, leg: Leg, u: Array) -> Array:
        """Its gradient by ln u."""
        if self.lattice.power < 0:
            u = np.minimum(u, SATURATION)
        gradient = (u - 1) @ leg.C
        gradient += np.outer(self.lattice.power - np.vecdot(u, gradient), leg.shares)
        gradient *= u
        return gradient

    def _noise(self, leg: Leg, samples: Samples, rng: np.random.Generator) -> Array:
        if self._start and leg is self._legs[0]:
            normals, samples.log_ratio = self._start.draw(len(samples.u), rng)
            return (normals @ leg.kick.root.T).astype(self._type)
        drawn: np.ndarray = rng.standard_normal(samples.u.shape, self._type)
        normals = drawn @ leg.spread.T
        normals += math.sqrt(leg.kick.variance) * self._feedback(leg, samples.u)
        return samples.noise(leg.kick, drawn, normals)

    def _cast(self, leg: Leg) -> Leg:
        def cast(array: Array) -> Array:
            return (array * (abs(array) > math.sqrt(np.finfo(self._type).tiny))).astype(self._type)

        names = "eta", "shares", "onward", "C", "spread"
        arrays: dict[str, Any] = {name: cast(getattr(leg, name)) for name in names}
        return replace(leg, **arrays)
