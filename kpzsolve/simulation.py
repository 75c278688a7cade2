"""What ``simulate`` and a study's simulation share: the limits, the cost, and how runs are pooled.

A study keeps no heights. It keeps a *tally* for each run: sums of powers, and a histogram.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

import kpzsolve.sampling as sampling
from kpzsolve._problem import Problem
from kpzsolve._simulator.geometry import fine_geometry, work_of
from kpzsolve._simulator.run import Run
from kpzsolve._simulator.statistics import Measured, Sums
from kpzsolve.arrays import Array

#: The default and the least number of samples in one run. With fewer, the errors are not known.
SAMPLES, FEWEST = 100_000, 100
#: The least and the greatest ε that can be simulated.
EPSILON_REACH = (0.5, 1000.0)
#: The edges of a tally's bins, in (H - centre)/scale. There is one more bin beyond each end.
EDGES = np.linspace(-10, 10, 401)
#: For scheduling: the seconds to update one site once on both lattices, and to set a run up.
SITE_SECONDS, SETUP_SECONDS = 1.6e-9, 0.1


class Pooled(NamedTuple):
    """What several runs measure together."""

    #: The number on each lattice.
    samples: int
    #: Orders 1 to 4.
    cumulants: Measured
    #: The skewness and the excess kurtosis.
    shape: Measured
    #: The edges in H of the bins of ``density``.
    edges: Array
    density: Measured


def check_point(epsilon: float, problem: Problem) -> None:
    """Refuse an ε that is out of range, or a problem whose lattice would be too large."""
    low, high = EPSILON_REACH
    if not low <= epsilon <= high:
        raise ValueError(
            f"epsilon = {epsilon:g} is out of the simulator's range, which is {low:g} to {high:g}"
        )
    fine_geometry(problem, epsilon)


def check_samples(samples: Any, seed: Any) -> None:
    """Refuse a number of samples or a seed that is not a whole number in range."""
    sampling.check_samples(samples, seed)
    if samples < FEWEST:
        raise ValueError(f"samples must be at least {FEWEST} for a simulation, not {samples}")


def seconds(problem: Problem, epsilon: float, samples: int) -> float:
    """Roughly how long one run takes on one core, for scheduling."""
    work = work_of(fine_geometry(problem, epsilon), problem)
    return SETUP_SECONDS + SITE_SECONDS * samples * work


def tally(
    problem: Problem, epsilon: float, samples: int, seed: int, piece: int = 0, pieces: int = 1
) -> dict[str, Any]:
    """That of one run, or of one of its equal ``pieces``, counted from 0. ``join`` adds them up.

    It has the numbers ``centre``, ``scale`` and ``doubt``; ``powers``, of shape (2, 9), for the
    fine and the coarse lattice; and ``counts``, one more than there are ``EDGES``.
    """
    run, counts = Run(problem, epsilon, samples, seed), np.zeros(EDGES.size + 1)
    sums, groups = run.empty, len(run.groups)
    for H, more in run.draw(run.groups[groups * piece // pieces : groups * (piece + 1) // pieces]):
        bins = np.searchsorted(sums.centre + sums.scale * EDGES, H)
        sums, counts = sums.plus(more), counts + np.bincount(bins, minlength=counts.size)
    return _as_tally(sums, counts)


def join(tallies: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The tally of independent pieces or runs together, on the first one's bins."""
    sums = reduce(Sums.plus, map(_sums_of, tallies))
    below = sum(_below(one, sums.centre + sums.scale * EDGES) for one in tallies)
    return _as_tally(sums, np.diff(below, prepend=0, append=sums.samples))


def pool(tallies: Sequence[Mapping[str, Any]], bins: int = 80) -> Pooled:
    """The results of independent runs together. The bins span 8 standard deviations either way."""
    sums = _sums_of(joined := join(tallies))
    edges = sums.centre + sums.scale * np.linspace(-8, 8, bins + 1)
    density = sums.density(lambda H: _below(joined, H), edges)
    return Pooled(sums.samples, sums.cumulants(), sums.shape(), edges, density)


def _as_tally(sums: Sums, counts: Array) -> dict[str, Any]:
    return {name: getattr(sums, name) for name in ("centre", "scale", "powers", "doubt")} | {
        "counts": counts
    }


def _sums_of(one: Mapping[str, Any]) -> Sums:
    powers = np.asarray(one["powers"], float)
    return Sums(float(one["centre"]), float(one["scale"]), powers, float(one["doubt"]))


def _below(one: Mapping[str, Any], H: Array) -> Array:
    """The number of a tally's heights that lie below each H."""
    return np.interp(H, one["centre"] + one["scale"] * EDGES, np.cumsum(one["counts"])[:-1])
