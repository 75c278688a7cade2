"""Sample on two lattices, extrapolate, and keep what is needed to judge the result.

Each logarithm is fine + (fine - coarse)/(COARSE^ORDER - 1), by Richardson's extrapolation.

The samples are drawn in batches. In a run of more than the default number of samples, each batch
has a random stream of its own. Such a run can be drawn in pieces, anywhere and in any order, and
the pieces joined give the result of the whole run, to rounding.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError, failure_prefix
from kpzsolve._numerics.progress import shown
from kpzsolve._numerics.settings import one_thread
from kpzsolve._path.path import Path
from kpzsolve._sampler.estimator import Estimator
from kpzsolve._sampler.extent import TRUNCATION_ERROR
from kpzsolve._sampler.steering import accounts
from kpzsolve._sampler.tally import Tally
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve._solver.method import gap_between
from kpzsolve.arrays import Array
from kpzsolve.methods import choose_method
from kpzsolve.sampling import LOGS, SAMPLES

#: The second lattice's steps are COARSE times the first's. The error goes as the step^ORDER.
COARSE, ORDER = 3, 1.5
#: The grid's error is this share of the gap between the two, which covers any order from 1 up.
GAP_SHARE = 0.27
#: Most of a long-lived soliton's gap is foreseen, and is known to be of the order 3/2. What is
#: foreseen beyond the first number counts with the second share instead. At a wall, a term of
#: order 2 has the other sign and may hide it, so there all that is foreseen adds that share.
UNFORESEEN, FORESEEN_SHARE = 0.1, 0.1
#: A soft mode of stiffness k adds -½ ln k, and a lattice shifts k. What the extrapolation leaves of
#: that is below this times the square of the gap that it causes.
SOFT_SHARE = 2.0
#: There are at least so many islands, each of at most so many samples.
FEWEST_ISLANDS, LARGEST_ISLAND = 40, 100
#: Samples walked at once: few enough to stay in the processor's cache.
BATCH = 1000
#: The coarseness of each lattice, by its name.
LATTICES = {"fine": 1, "coarse": COARSE}
#: A path of a given height is that of its Lambda if their H and S agree to this share.
SAME_PATH = 1e-3
#: The noise-free heights at these x go into the seed, so that different starts get different noise.
PROBES = np.array([-0.5, 0.0, 0.3])


def run(path: Path, epsilon: float, samples: int, seed: int, progress: bool) -> dict[str, Any]:
    """The record that ``sampling.pool`` takes. Nothing in it has been judged yet."""
    return join(path, epsilon, samples, [draw(path, epsilon, samples, seed, progress=progress)])


def draw(
    path: Path,
    epsilon: float,
    samples: int,
    seed: int,
    piece: int = 0,
    pieces: int = 1,
    progress: bool = False,
) -> dict[str, Array]:
    """The tallies of one piece of a run, counted from 0, if the run is cut into so many pieces."""
    if pieces > 1 and samples <= SAMPLES:
        raise ValueError(f"a run of at most {SAMPLES:,} samples has one stream, and cannot be cut")
    islands, size = _islands(samples)
    at_once = BATCH // size
    count = math.ceil(islands / at_once)
    batches = range(count * piece // pieces, count * (piece + 1) // pieces)
    entropy = _entropy(path, epsilon, seed)
    rng = np.random.default_rng(entropy)
    with one_thread():
        with failure_prefix(f"Lambda = {path.Lambda:g} cannot be sampled: "):
            parts = accounts(_background(path), epsilon)
            estimators = {name: Estimator(parts, epsilon, one) for name, one in LATTICES.items()}
        tallies = {name: Tally(len(LOGS)) for name in LATTICES}
        for batch in shown(batches) if progress else batches:
            if samples > SAMPLES:
                rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[batch]))
            drawn = min(at_once, islands - batch * at_once)
            for name, estimator in estimators.items():
                tallies[name].add(estimator.islands(drawn, size, rng))
    steerings = [estimator.steerings[0] for estimator in estimators.values()]
    return {
        "softness": np.array([one.softness for one in steerings]),
        "foreseen": np.array([one.walk.lattice.foreseen_error for one in steerings]),
        "may_be_softer": np.array([one.may_be_softer for one in steerings]),
        **{key: array for name in LATTICES for key, array in tallies[name].state(name).items()},
    }


def join(
    path: Path, epsilon: float, samples: int, pieces: Sequence[Mapping[str, Array]]
) -> dict[str, Any]:
    """The record of a run, from what ``draw`` gave for each of its pieces."""
    islands, size = _islands(samples)
    fine, coarse = Tally(len(LOGS)), Tally(len(LOGS))
    with one_thread():
        for piece in pieces:
            fine.merge(piece, "fine")
            coarse.merge(piece, "coarse")
        gap, share = fine.log_mean - coarse.log_mean, 1 / (COARSE**ORDER - 1)
        leading = np.array([path.Lambda * path.H - path.S, -path.S, -path.S]) / epsilon
        columns = {
            "": leading + fine.log_mean + share * gap,
            "_error": np.hypot((1 + share) * fine.error, share * coarse.error),
            "_bias": _bias(gap, pieces[0], bool(path.domain.walls())),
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


def _background(path: Path) -> Any:
    """The least minimum of S - Lambda H, which must be this path."""
    best = path._best_solution
    if isinstance(best, FixedSolution) and best.is_held:
        held, best = best, choose_method(None, path.problem).search(path.Lambda, path.problem)
        if not gap_between(best, held) <= SAME_PATH:
            raise ConvergenceError(
                "this path is not the least minimum of S - Lambda H, since H jumps over it"
            )
    return next(best.backgrounds())


def _islands(samples: int) -> tuple[int, int]:
    """The number of a run's islands, and their size."""
    size = min(max(samples // FEWEST_ISLANDS, 1), LARGEST_ISLAND)
    return math.ceil(samples / size), size


def _entropy(path: Path, epsilon: float, seed: int) -> list[int]:
    """Every problem, Lambda and ε has its own, so the cells of a study are independent."""
    problem = path.problem
    heights = problem.noise_free(PROBES.clip(*problem.domain.extent), np.array(1.0))
    label = f"{path.Lambda:z.9g} {epsilon:.9g} {problem.initial.kind}"
    label += "".join(f" {h:z.6f}" for h in heights)
    if not problem.is_classic:
        label += f" {problem} {problem.initial.roughness_variance():.9g}"
    return [seed, int.from_bytes(hashlib.sha256(label.encode()).digest())]


def _bias(gap: Array, lattices: Mapping[str, Array], has_wall: bool) -> Array:
    """The bias that the extrapolation may leave, given what ``draw`` told of the two lattices.

    Each lattice has a transition at a Lambda of its own, and near it the error is no power of the
    step. The softness tells how much of the gap is of that kind. Where it is unknown, all may be.
    """
    softness, foreseen = lattices["softness"], float(np.ptp(lattices["foreseen"]))
    known = np.clip(-gap - UNFORESEEN, 0, max(foreseen - UNFORESEEN, 0))
    unexplained = abs(gap + known) * lattices["may_be_softer"].any()
    soft_gap = np.fmax(abs(np.log(softness[0] / softness[1])) / 2, unexplained)
    linear = GAP_SHARE * (gap + known)
    rest = SOFT_SHARE * soft_gap**2 + FORESEEN_SHARE * (foreseen if has_wall else known)
    # The sign lets the noise of a small gap cancel between seeds. A soft mode's part must not.
    return np.where(rest > abs(linear), abs(linear) + rest, linear + np.sign(linear) * rest)
