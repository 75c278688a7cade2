"""The laws from which a rough start is drawn, one for each kind of walk.

A soliton may begin anywhere near the optimal one, and it sits in a corner of the start. To move a
corner is far from linear, so one Gaussian fits badly. Each law is a mixture, with a part for each
place of the corner. Its variables are the unit normals of the first kick.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import logsumexp

from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.orbitals import moved
from kpzsolve._sampler.saddle import Saddle, hessian_of
from kpzsolve.arrays import Array

#: The share of the saddle's own Gaussian. No weight is over 1/OWN times what that alone gives.
OWN = 0.2
#: Neighbouring copies are at least this far apart, in the start's own standard deviations.
SPACING = 1.5
#: The copies reach to so many standard deviations of the softest mode.
REACH = 4.0
#: Without a Gaussian law, the parts' weights are those of the model to this power. That widens
#: the mixture, since the model leaves out some of what makes the soliton's starting point soft.
TEMPERING = 0.7


class Gaussian(NamedTuple):
    log_share: float
    mean: Array
    #: The covariance is ``spread @ spread.T``.
    spread: Array


class GaussianStart:
    """The saddle's own Gaussian, and copies of it that are moved by whole cells."""

    def __init__(self, saddle: Saddle) -> None:
        first = saddle.legs[0]
        own = Gaussian(0.0, saddle.power * first.shares @ first.kick.root, first.spread)
        copies = _copies(saddle) if saddle.power > 0 else []
        self._parts = [own._replace(log_share=math.log(OWN)), *copies] if copies else [own]
        self._inverses = [np.linalg.inv(part.spread) for part in self._parts]
        self._log_heights = [
            part.log_share - np.linalg.slogdet(part.spread)[1] for part in self._parts
        ]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The normals, and ln of their true density over this law's."""
        shares = np.exp([part.log_share for part in self._parts])
        chosen = rng.choice(shares.size, count, p=shares)
        normals = rng.standard_normal((count, self._parts[0].mean.size))
        for n, part in enumerate(self._parts):
            normals[chosen == n] = part.mean + normals[chosen == n] @ part.spread.T
        parts = zip(self._parts, self._inverses, self._log_heights, strict=True)
        logs = [top - _half_square((normals - part.mean) @ to.T) for part, to, top in parts]
        return normals, -_half_square(normals) - logsumexp(logs, axis=0)


class MovedStart:
    """Unit normals about the optimal start, with its corner moved to each place in turn."""

    def __init__(
        self, lattice: Lattice, shapes: list[Array], log_model: Callable[[Array], Array]
    ) -> None:
        """``shapes`` has each minimum's rho(x, 0). ``log_model`` is ln⟨Z^power⟩, given eta."""
        kick, root = lattice.kicks[0], lattice.kicks[0].root

        def means(shares: Array, moves: Array) -> Array:
            return lattice.power * moved(lattice, kick, shares, moves) @ root

        parts = []
        for shares, (low, high) in zip(shapes, lattice.moves[0], strict=True):
            per_cell = np.linalg.norm(np.diff(means(shares, np.array([0, kick.width])), axis=0))
            step = kick.width / max(float(per_cell), 1)
            moves = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
            parts.append(means(shares, moves))
        self._means = np.vstack(parts)
        logs = TEMPERING * (log_model(self._means @ root.T) - _half_square(self._means))
        self._log_shares = logs - logsumexp(logs)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The normals, and ln of their true density over this law's."""
        means = self._means
        chosen = rng.choice(len(means), count, p=np.exp(self._log_shares))
        normals = means[chosen] + rng.standard_normal((count, means.shape[1]))
        logs = self._log_shares + normals @ means.T - _half_square(means)
        return normals, -logsumexp(logs, axis=1)


def _copies(saddle: Saddle) -> list[Gaussian]:
    """There are none if the softest mode is no wider than one copy."""
    first, second = saddle.legs[:2]
    root, power = first.kick.root, saddle.power
    hessian = hessian_of(first.transfer.T @ second.C @ first.transfer, first.shares, power)

    def mean(move: int) -> Array:
        shares = ndimage.shift(first.shares, move, order=0)
        return power * shares / shares.sum() @ root

    per_cell = float(np.linalg.norm(mean(1) - mean(0)))
    stride = math.ceil(SPACING / per_cell)
    narrow = (stride * per_cell) ** 2 / 2
    excess_variance = np.linalg.norm(first.spread, 2) ** 2 - narrow
    if excess_variance <= 0:
        return []
    most = int(min(REACH * math.sqrt(excess_variance) / per_cell, first.shares.size / 3) // stride)
    moves = range(-most * stride, most * stride + 1, stride)
    logs = -(np.multiply(moves, per_cell) ** 2) / (2 * excess_variance)
    copies = []
    for move, log_share in zip(moves, logs - logsumexp(logs) + math.log1p(-OWN), strict=True):
        shifted = root.T @ ndimage.shift(hessian, move, order=0) @ root
        curvatures, modes = np.linalg.eigh(np.eye(len(shifted)) - shifted)
        copies.append(Gaussian(log_share, mean(move), modes / np.sqrt(curvatures.clip(1 / narrow))))
    return copies if most else []


def _half_square(rows: Array) -> Array:
    return np.vecdot(rows, rows) / 2
