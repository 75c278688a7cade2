"""Draw the heights on a fine and a coarse lattice, in batches that each have a random stream."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from kpzsolve._numerics.progress import shown
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Problem
from kpzsolve._simulator.geometry import fine_geometry
from kpzsolve._simulator.observer import Observer
from kpzsolve._simulator.polymer import Polymer
from kpzsolve._simulator.statistics import POWERS, Sums, doubt_at
from kpzsolve.arrays import Array

#: The centre and the scale of the sums come from about so many heights on the coarse lattice.
PILOT = 500
#: A run is cut only between groups of so many batches. Within one, the lattices' batches need not
#: end together, so a part of the coarse lattice's last one is dropped.
BATCHES_A_GROUP = 8


class Run:
    """The same problem, ε and seed give the same heights, however the groups are shared out."""

    @ignoring_float_errors()
    def __init__(self, problem: Problem, epsilon: float, samples: int, seed: int) -> None:
        fine = fine_geometry(problem, epsilon)
        polymers = [Polymer(problem, epsilon, one) for one in (fine, fine.coarser())]
        self._observers = [Observer(polymer) for polymer in polymers]
        self._samples, self._group = samples, BATCHES_A_GROUP * self._observers[0].batch
        self.groups = range(math.ceil(samples / self._group))
        # Each ε and each problem has streams of its own, so a study's cells are independent.
        subject = hashlib.sha256(repr((epsilon, round(problem.noise_free_H, 6), fine)).encode())
        self._entropy, self._seed = int.from_bytes(subject.digest()[:16]), seed
        # Both are rounded and ignore the seed, so that all seeds share one histogram's bins.
        pilot = self._heights(1, PILOT, ())
        scale = float(f"{pilot.std():.1e}")
        centre = scale * round(pilot.mean() / scale, 1)
        doubt = doubt_at(polymers[1].theta, is_confined=math.isfinite(problem.domain.extent[0]))
        self.empty = Sums(centre, scale, np.zeros((2, POWERS.size)), doubt)

    def draw(self, groups: range, progress: bool = False) -> Iterator[tuple[Array, Sums]]:
        """For each group: the fine lattice's heights, and the sums of both."""
        centre, scale = self.empty.centre, self.empty.scale
        for group in shown(groups, "simulating") if progress else groups:
            count = min(self._group, self._samples - group * self._group)
            both = [self._heights(lattice, count, (self._seed, group)) for lattice in (0, 1)]
            powers = [np.vander((H - centre) / scale, POWERS.size, True).sum(0) for H in both]
            yield both[0], Sums(centre, scale, np.array(powers), self.empty.doubt)

    @ignoring_float_errors()
    def _heights(self, lattice: int, count: int, key: tuple[int, ...]) -> Array:
        stream = np.random.SeedSequence(self._entropy, spawn_key=(*key, lattice))
        rng, observer = np.random.Generator(np.random.SFC64(stream)), self._observers[lattice]
        H = np.concatenate([observer.draw(rng) for _ in range(0, count, observer.batch)])[:count]
        if not np.isfinite(H).all():
            raise ValueError(
                "exp(-h/2) spans more than the range of floating point between the start and the "
                "observed heights, so this problem cannot be simulated"
            )
        return H
