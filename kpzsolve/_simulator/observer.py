"""The observable's value on the lattice.

A place or a time that falls between two of the lattice's is rounded at random, so that it is right
on average. Interpolation would smooth h, and take O(dx) from its variance. The lattice's own height
without noise is replaced by the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from kpzsolve._problem.observable import Patch
from kpzsolve._simulator.polymer import Polymer
from kpzsolve.arrays import Array

#: A batch has about so many sites, over all its samples. More would not fit the cache.
SITES_AT_ONCE = 2**15


class _Probe(NamedTuple):
    """One patch of the observable, with x in cells and t in pairs of steps."""

    patch: Patch
    #: The sites that it may need, as (copy, site).
    sites: np.ndarray
    #: The pairs of steps after which it may be observed.
    pairs: range


class Observer:
    def __init__(self, polymer: Polymer) -> None:
        self._polymer, geometry = polymer, polymer.geometry
        self._probes = [self._probe(patch) for patch in polymer.problem.patches]
        self._pairs = sorted({pair for probe in self._probes for pair in probe.pairs})
        self._rows = max(SITES_AT_ONCE // geometry.cells, 1)
        #: The number of heights that ``draw`` gives.
        self.batch = self._rows * geometry.copies
        self._noise_free = [
            self._logs(pair, *state)
            for pair, state in zip(self._pairs, polymer.history(self._pairs, 1, None), strict=True)
        ]

    def draw(self, rng: np.random.Generator) -> Array:
        """One batch of values of H."""
        polymer, shape = self._polymer, (self._polymer.geometry.copies, self._rows)
        # Every patch is rounded by the same two numbers, which keeps their distances right too.
        x_offset, t_offset = rng.random((2, *shape))
        in_x = [_shares_in_x(probe, x_offset) for probe in self._probes]
        H, speed = np.full(shape, polymer.problem.noise_free_H), polymer.epsilon**2 / 384
        states = polymer.history(self._pairs, self._rows, rng)
        for pair, free, state in zip(self._pairs, self._noise_free, states, strict=True):
            for number, logs in self._logs(pair, *state).items():
                patch = self._probes[number].patch
                # Just after t = 0, Z is still zero beside a start that is infinite there.
                change = np.where(np.isfinite(free[number]), logs - free[number], 0)
                h = speed * 2 * pair * polymer.geometry.dt - 2 * (in_x[number] * change).sum(1)
                H += patch.weight * _share_in_t(patch, pair, t_offset) * h
        return H.T.ravel()

    def _logs(self, pair: int, Z: Array, log_scale: Array) -> dict[int, Array]:
        """ln Z as (copy, site, row), by the number of each probe that needs it now."""
        probes = enumerate(self._probes)
        return {n: np.log(Z[one.sites]) + log_scale for n, one in probes if pair in one.pairs}

    def _probe(self, patch: Patch) -> _Probe:
        dx, first, cells, is_ring, copies = geometry = self._polymer.geometry
        units = np.array([dx, dx, 2 * geometry.dt, 2 * geometry.dt])
        left, right, early, late = np.round(patch[:4] / units - [first, first, 0, 0], 9).tolist()
        sites = np.arange(math.floor(left), math.ceil(right) + 1)
        sites = sites + cells * np.arange(copies)[:, None] // copies
        pairs = range(math.floor(early), math.ceil(late) + 1)
        patch = Patch(left, right, early, late, patch.weight)
        return _Probe(patch, sites % cells if is_ring else sites, pairs)


def _shares_in_x(probe: _Probe, offset: Array) -> Array:
    """The weights (copy, site, row) of a patch in which each x stands for the site ⌊x + offset⌋."""
    left, right = probe.patch[:2]
    faces = math.floor(left) + np.arange(probe.sites.shape[1] + 1)[:, None] - offset[:, None]
    below = (faces > left).astype(float) if left == right else (faces - left) / (right - left)
    return np.diff(below.clip(0, 1), axis=1)


def _share_in_t(patch: Patch, pair: int, offset: Array) -> Array:
    """The same in time."""
    early, late = patch.early + offset, patch.late + offset
    if patch.early == patch.late:
        return (np.floor(late) == pair).astype(float)
    return (late.clip(pair, pair + 1) - early.clip(pair, pair + 1)) / (patch.late - patch.early)
