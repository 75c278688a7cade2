"""Choose the walks that together reach every sample that matters, and count none twice."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._sampler.extent import NEGLIGIBLE
from kpzsolve._sampler.fixed_guide import FixedGuide
from kpzsolve._sampler.gaussian import GaussianWalk
from kpzsolve._sampler.guide import FrameGuide, Guide
from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.saddle import DAMPINGS, find_saddle
from kpzsolve._sampler.samples import Basin, Walk
from kpzsolve._sampler.soliton import DENSE, SolitonWalk
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve._solver.soliton import inverse_width
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: Up to this power of Z, one walk finds all the minima. Above it, it could misjudge the weight of
#: one whose shape is not the best one's, so each has its own walk.
ONE_WALK = 6.0
#: Above this one, a single walk on half the lattice stands for two mirror images. So it does at any
#: power if they are far apart, by the power times x0² being above the second number.
ONE_WALK_FOR_MIRROR_IMAGES, FAR_APART = 3.0, 100.0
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
#: pair of cells in a kick. The soliton walk keeps only pairs that are near each other.
MOST_BYTES, GAUSSIAN_BYTES, SOLITON_BYTES = 1e9, 24, 8
EVERYWHERE = np.array([-np.inf, np.inf])


class Account(NamedTuple):
    """The samples that one walk is to count."""

    guide: Guide
    basin: Basin | None = None
    #: 2 if the walk also stands for its mirror image.
    copies: int = 1


class Steering(NamedTuple):
    walk: Walk
    copies: int
    #: As in ``Saddle``, or NaN if the walk has no Gaussian law.
    softness: float
    #: Whether the minimum may be softer than that tells.
    may_be_softer: bool


def accounts(best: FrameSolution | FixedSolution, epsilon: float) -> list[Account]:
    """One for all the minima, or one for each. That of the best minimum is the first."""
    if isinstance(best, FixedSolution):
        return [Account(FixedGuide(best, epsilon))]
    whole = FrameGuide(best, epsilon, EVERYWHERE)
    most = ONE_WALK
    if best.has_mirror_image:
        most = min(ONE_WALK_FOR_MIRROR_IMAGES, max(FAR_APART / best.x0**2, 1))
    if not best.problem.may_have_rivals(best.Lambda) or whole.power <= most:
        return [Account(whole)]
    minima = [best, *best.other_minima(within=NEGLIGIBLE * epsilon)]
    all_x0 = np.array([one.x0 for one in minima] + [-best.x0] * best.has_mirror_image)
    found = []
    for one in minima:
        x0_range = EVERYWHERE
        if basin := _basin(one, all_x0):
            beyond = CROSSING + DEVIATIONS * math.sqrt(2 * (1 / basin.tau - 1) / whole.power)
            x0_range = basin.x0_range + np.array([-beyond, beyond])
        found.append(Account(FrameGuide(one, epsilon, x0_range), basin, 1 + best.has_mirror_image))
    return found


def _basin(minimum: FrameSolution, all_x0: Array) -> Basin | None:
    """Each minimum accounts for the samples whose soliton is nearest to its own."""
    if all_x0.size == 1:
        return None
    x0 = minimum.x0
    neighbours = all_x0[all_x0 < x0].max(initial=-np.inf), all_x0[all_x0 > x0].min(initial=np.inf)
    return Basin(1 - min(FORMED * (8 / minimum.Lambda) ** 2, LATEST), np.add(neighbours, x0) / 2)


def steering(account: Account, coarseness: int) -> Steering:
    guide, basin, copies = account
    # On a very rough start the soliton begins as narrow as that of a greater |Lambda|.
    Lambda = guide.Lambda * max(guide.roughness / 2, 1)
    power, width = guide.power, 1 / inverse_width(Lambda)
    pinned = power * width**2 > PINNED
    is_weak = not guide.problem.may_have_rivals(guide.solution.Lambda * guide.unit)
    suits = is_weak or (pinned if Lambda >= NARROW else power * width**6 > LINEAR)
    if isinstance(guide, FixedGuide):
        suits = (suits or guide.is_confined) and len(guide.minima) == 1
    if suits:
        lattice = _within_memory(Lattice(guide, coarseness), GAUSSIAN_BYTES, math.inf)
        # A soliton that has no Gaussian law falls back on the other walk.
        with suppress(*[ConvergenceError] * (not is_weak)):
            saddle = find_saddle(lattice, DAMPINGS[:1] if Lambda < NARROW else DAMPINGS)
            walk = GaussianWalk(lattice, saddle, basin)
            return Steering(walk, copies, saddle.softness, saddle.damping > 0)
    lattice = Lattice(guide, coarseness, follows_soliton=True)
    _within_memory(lattice, SOLITON_BYTES, DENSE)
    may_be_softer = pinned and not guide.problem.is_parabolic
    return Steering(SolitonWalk(lattice, basin), copies, np.nan, may_be_softer)


def _within_memory(lattice: Lattice, each: int, most_cells: float) -> Lattice:
    sizes = np.array([kick.x.size for kick in lattice.kicks])
    if each * sizes @ np.minimum(sizes, most_cells) > MOST_BYTES:
        raise ValueError(
            f"sampling at Lambda = {lattice.guide.solution.Lambda:g} needs a lattice of over "
            f"{MOST_BYTES / 1e9:g} GB at this epsilon; try a smaller epsilon or |Lambda|"
        )
    return lattice
