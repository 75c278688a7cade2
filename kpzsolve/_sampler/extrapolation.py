"""Sample on two lattices, extrapolate, and keep what is needed to judge the result.

Each logarithm is fine + (fine - coarse)/(COARSE^ORDER - 1), by Richardson's extrapolation.
"""

import hashlib
import math
from typing import Any

import numpy as np

from kpzsolve._numerics.errors import failure_prefix
from kpzsolve._numerics.settings import one_thread
from kpzsolve._path.path import Path
from kpzsolve._sampler.estimator import Estimator
from kpzsolve._sampler.extent import TRUNCATION_ERROR
from kpzsolve._sampler.progress import shown
from kpzsolve._sampler.steering import Steering
from kpzsolve._sampler.tally import Tally
from kpzsolve.arrays import Array
from kpzsolve.sampling import LOGS

#: The second lattice's steps are COARSE times the first's. The error goes as the step^ORDER.
COARSE, ORDER = 3, 1.5
#: The grid's error is this share of the gap between the two, which covers any order from 1 up.
GAP_SHARE = 0.27
#: A soft mode of stiffness k adds -½ ln k, and a lattice shifts k. What the extrapolation leaves of
#: that is below this times the square of the gap that it causes.
SOFT_SHARE = 2.0
#: There are at least so many islands, each of at most so many samples.
FEWEST_ISLANDS, LARGEST_ISLAND = 40, 100
#: Samples walked at once: few enough to stay in the processor's cache.
BATCH = 500
#: The noise-free heights at these x go into the seed, so that different starts get different noise.
PROBES = np.array([-0.5, 0.0, 0.3])


def run(path: Path, epsilon: float, samples: int, seed: int, progress: bool) -> dict[str, Any]:
    """The record that ``sampling.pool`` takes. Nothing in it has been judged yet."""
    size = min(max(samples // FEWEST_ISLANDS, 1), LARGEST_ISLAND)
    islands, at_once = math.ceil(samples / size), BATCH // size
    batches = range(0, islands, at_once)
    # Every start, Lambda and ε has a stream of its own, so the cells of a study are independent.
    shape = " ".join(f"{h:z.6f}" for h in path.problem.noise_free(PROBES, np.array(1.0)))
    label = f"{path.Lambda:z.9g} {epsilon:.9g} {path.problem.initial.kind} {shape}"
    rng = np.random.default_rng([seed, int.from_bytes(hashlib.sha256(label.encode()).digest())])
    with one_thread():
        with failure_prefix(f"Lambda = {path.Lambda:g} cannot be sampled: "):
            best = next(path._frame_solution.backgrounds())
            lattices = {Estimator(best, epsilon, one): Tally(len(LOGS)) for one in (1, COARSE)}
        for first in shown(batches) if progress else batches:
            for estimator, tally in lattices.items():
                tally.add(estimator.islands(min(at_once, islands - first), size, rng))
        fine, coarse = lattices.values()
        gap, share = fine.log_mean - coarse.log_mean, 1 / (COARSE**ORDER - 1)
        leading = np.array([path.Lambda * path.H - path.S, -path.S, -path.S]) / epsilon
        columns = {
            "": leading + fine.log_mean + share * gap,
            "_error": np.hypot((1 + share) * fine.error, share * coarse.error),
            "_bias": _bias(gap, *(estimator.steerings[0] for estimator in lattices)),
            "_bias_error": GAP_SHARE * np.hypot(fine.error, coarse.error),
            "_tail_index": fine.tail_index,
        }
        effective = 1 / (fine.error[0] ** 2 + 1 / (islands * size))
    return {
        "samples": islands * size,
        "effective_samples": float(effective),
        "solver_error": (path.S_error + abs(path.Lambda) * path.H_error) / epsilon
        + TRUNCATION_ERROR,
    } | {
        name + suffix: float(value)
        for suffix, values in columns.items()
        for name, value in zip(LOGS, values, strict=True)
    }


def _bias(gap: Array, fine: Steering, coarse: Steering) -> Array:
    """The bias that the extrapolation may leave.

    Each lattice has a transition at a Lambda of its own, and near it the error is no power of the
    step. The softness tells how much of the gap is of that kind. Where it is unknown, all may be.
    """
    soft_gap = np.fmax(
        abs(np.log(fine.softness / coarse.softness)) / 2,
        abs(gap) * (fine.may_be_softer or coarse.may_be_softer),
    )
    linear, rest = GAP_SHARE * gap, SOFT_SHARE * soft_gap**2
    # The sign lets the noise of a small gap cancel between seeds. A soft mode's part must not.
    return np.where(rest > abs(linear), abs(linear) + rest, linear + np.sign(linear) * rest)
