"""Choose the walks that together reach every sample that matters, and count none twice."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._sampler.gaussian import GaussianWalk
from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.saddle import DAMPINGS, find_saddle
from kpzsolve._sampler.samples import Basin, Walk
from kpzsolve._sampler.soliton import SolitonWalk
from kpzsolve._solver.frame import WEAK
from kpzsolve._solver.soliton import inverse_width
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: Up to this power of Z, one walk finds all the minima. Above it, it could misjudge the weight of
#: one whose shape is not the best one's, so each has its own walk.
ONE_WALK = 6.0
#: Above this one, a single walk on half the lattice stands for two mirror images.
ONE_WALK_FOR_MIRROR_IMAGES = 3.0
#: Such a minimum is sampled unless its weight is below exp(-NEGLIGIBLE) of the best one's.
NEGLIGIBLE = 10.0
#: Samples are assigned to minima after this many of the soliton's relaxation times, or by this t.
FORMED, LATEST = 2.0, 0.3
#: By then a soliton may have entered a basin from outside it: from this distance, plus so many
#: standard deviations of its own diffusion.
CROSSING, DEVIATIONS = 0.5, 4.0
#: A soliton keeps to its track if the power of Z, times its width squared, is above this.
PINNED = 16.0
#: Below this Lambda it is so narrow that its move sideways is far from linear. A Gaussian law then
#: needs the power, times the sixth power of the width, to be above the second number.
NARROW, LINEAR = -9.0, 1000.0
#: The most bytes that a walk's matrices may take, and those that each kind of walk takes for each
#: pair of cells in a kick.
MOST_BYTES, GAUSSIAN_BYTES, SOLITON_BYTES = 1e9, 24, 8
EVERYWHERE = np.array([-np.inf, np.inf])


class Steering(NamedTuple):
    walk: Walk
    #: 2 if the walk also stands for its mirror image.
    copies: int
    #: As in ``Saddle``, or NaN if the walk has no Gaussian law.
    softness: float
    #: Whether the minimum may be softer than that tells.
    may_be_softer: bool


def steerings(best: FrameSolution, epsilon: float, coarseness: int) -> list[Steering]:
    """One for all the minima, or one for each. That of the best minimum is the first."""
    most = ONE_WALK_FOR_MIRROR_IMAGES if best.has_mirror_image else ONE_WALK
    if best.Lambda >= -WEAK or -2 * best.Lambda / epsilon <= most:
        return [_steering(best, epsilon, coarseness, None, 1)]
    minima = [best, *best.other_minima(within=NEGLIGIBLE * epsilon)]
    all_x0 = np.array([one.x0 for one in minima] + [-best.x0] * best.has_mirror_image)
    return [
        _steering(one, epsilon, coarseness, _basin(one, all_x0), 1 + best.has_mirror_image)
        for one in minima
    ]


def _basin(minimum: FrameSolution, all_x0: Array) -> Basin | None:
    """Each minimum accounts for the samples whose soliton is nearest to its own."""
    if all_x0.size == 1:
        return None
    x0 = minimum.x0
    neighbours = all_x0[all_x0 < x0].max(initial=-np.inf), all_x0[all_x0 > x0].min(initial=np.inf)
    return Basin(1 - min(FORMED * (8 / minimum.Lambda) ** 2, LATEST), np.add(neighbours, x0) / 2)


def _steering(
    minimum: FrameSolution, epsilon: float, coarseness: int, basin: Basin | None, copies: int
) -> Steering:
    Lambda = minimum.Lambda
    power, width = -2 * Lambda / epsilon, 1 / inverse_width(Lambda)
    pinned = power * width**2 > PINNED
    if Lambda >= -WEAK or (pinned if Lambda >= NARROW else power * width**6 > LINEAR):
        lattice = _within_memory(Lattice(minimum, epsilon, coarseness), GAUSSIAN_BYTES)
        # A pinned soliton that has no Gaussian law falls back on the other walk.
        with suppress(*[ConvergenceError] * pinned):
            saddle = find_saddle(lattice, DAMPINGS[:1] if Lambda < NARROW else DAMPINGS)
            walk = GaussianWalk(lattice, saddle, basin)
            return Steering(walk, copies, saddle.softness, saddle.damping > 0)
    x0_range = EVERYWHERE
    if basin:
        beyond = CROSSING + DEVIATIONS * math.sqrt(2 * (1 / basin.tau - 1) / max(power, 1))
        x0_range = basin.x0_range + np.array([-beyond, beyond])
    lattice = _within_memory(Lattice(minimum, epsilon, coarseness, x0_range), SOLITON_BYTES)
    may_be_softer = pinned and not minimum.problem.is_parabolic
    return Steering(SolitonWalk(lattice, basin), copies, np.nan, may_be_softer)


def _within_memory(lattice: Lattice, each: int) -> Lattice:
    if each * sum(kick.x.size**2 for kick in lattice.kicks) > MOST_BYTES:
        raise ValueError(
            f"sampling at Lambda = {lattice.background.Lambda:g} needs a lattice of over "
            f"{MOST_BYTES / 1e9:g} GB at this epsilon; try a smaller epsilon or |Lambda|"
        )
    return lattice
