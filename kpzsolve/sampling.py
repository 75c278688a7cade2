"""What ``sample`` and a study's sampling share: the limits, the cost, and how runs are pooled."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kpzsolve._numerics.errors import check_range
from kpzsolve._problem import Initial, Problem
from kpzsolve._problem.observable import Patch
from kpzsolve.arrays import Array
from kpzsolve.methods import choose_method

#: The three logarithms that are estimated.
LOGS = ("log_mgf", "log_density", "log_tail")
#: The default and the greatest number of samples in one run.
SAMPLES, MOST_SAMPLES = 16_000, 10**8
#: The least and the greatest ε that can be sampled.
EPSILON_REACH = (1e-6, 40.0)
#: For h(0,1): the least and the greatest Lambda, and the greatest if the start is rough.
LEAST_LAMBDA, MOST_LAMBDA, MOST_IF_ROUGH = -100.0, 300.0, 100.0
#: From a rough start a soliton sets out from σ²|Lambda|/4. The lattice can follow it from this far.
FURTHEST_SOLITON = 80.0
#: A logarithm is refused above any of these: the standard error of 25 effective samples; the index
#: of the weights' tail at which their variance diverges; and a bias from the lattice.
WORST_ERROR, WORST_TAIL_INDEX, WORST_BIAS = 0.2, 0.5, 0.3
#: With fewer samples than this, the standard error itself is not known.
FEWEST = 40
#: For scheduling: a sample's seconds in the body, and for each unit of a soliton's Lambda², of a
#: cloud's Lambda and of ε². To build the lattices costs as much as so many samples.
SAMPLE_SECONDS, SETUP_SAMPLES = (5e-5, 8e-7, 4e-6, 3e-7), 1500
#: A ring of length L adds these for each unit of 1/L² and of |Lambda|/L. A wall costs as much as
#: the open line does with so many times the Lambda and the ε, and a cloud's Lambda counts it twice.
RING_SECONDS, WALL_FACTOR = (5e-5, 1.5e-5), 2.2
#: The two reasons for which a logarithm is refused, each with its remedy.
TOO_FEW = "too few samples count; add seeds or samples"
DISAGREE = (
    "the sampler's two lattices disagree; that happens near a transition when the noise is weak, "
    "and more samples will not help"
)


class SamplingWarning(UserWarning):
    """The samples do not bear a number, and NaN stands in its place."""


def observed_height(problem: Problem) -> Patch:
    """The place, the time and the weight of the one height that the problem must ask for."""
    height, *others = problem.patches
    if others or not height.is_point:
        raise ValueError(
            "sampling is available only for one height, or a multiple of it, and not for "
            f"{problem.observable!r}; only a direct simulation of the equation reaches an average "
            "or a sum at finite noise, so use simulate"
        )
    return height


def reach(initial: Initial | Problem) -> tuple[float, float]:
    """The least and the greatest Lambda that can be sampled, for a start or a problem.

    For H = w h(x, t), the limits are on w √t Lambda. It raises ValueError for any other observable.
    """
    problem = Problem.of(initial)
    height, roughness = observed_height(problem), problem.initial.roughness_variance()
    ends = [LEAST_LAMBDA, MOST_LAMBDA]
    if roughness:
        ends = [max(LEAST_LAMBDA, -4 * FURTHEST_SOLITON / roughness), MOST_IF_ROUGH]
    low, high = sorted(end / (height.weight * math.sqrt(height.late)) for end in ends)
    solved = choose_method(None, problem).reach(problem)
    return max(low, solved[0]), min(high, solved[1])


def check_point(Lambda: float, epsilon: float, initial: Initial | Problem) -> None:
    """Refuse a Lambda or an ε that is out of range."""
    problem = Problem.of(initial)
    check_epsilon(epsilon)
    check_range(Lambda, reach(problem), f"{problem} is sampled")


def check_epsilon(epsilon: float) -> None:
    """Refuse an ε that is out of range."""
    low, high = EPSILON_REACH
    if not low <= epsilon <= high:
        raise ValueError(f"epsilon = {epsilon:g} is out of range, which is {low:g} to {high:g}")


def check_samples(samples: Any, seed: Any) -> None:
    """Refuse a number of samples or a seed that is not a whole number in range."""
    limits = {"samples": (samples, 2, MOST_SAMPLES), "seed": (seed, 0, 2**53)}
    for name, (value, low, high) in limits.items():
        whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
        if not (whole and low <= value <= high):
            raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")


def seconds(Lambda: float, epsilon: float, samples: int, problem: Problem | None = None) -> float:
    """Roughly how long one run takes on one core, for scheduling. By default H is h(0,1)."""
    problem = problem or Problem()
    height, walls = observed_height(problem), problem.domain.walls()
    unit = math.sqrt(height.late)
    Lambda, epsilon = height.weight * unit * Lambda, unit * epsilon
    length = np.ptp(problem.domain.extent) / unit
    each = np.dot(RING_SECONDS, [length**-2, abs(Lambda) / length])
    if walls:  # A slope that attracts adds to the soliton's binding.
        binding = 2 * unit * max(0, *walls.values())
        Lambda = WALL_FACTOR * (Lambda - binding if Lambda < 0 else WALL_FACTOR * Lambda)
        epsilon *= WALL_FACTOR
    each += np.dot(SAMPLE_SECONDS, [1, min(Lambda, 0) ** 2, max(Lambda, 0), epsilon**2])
    return float((samples + SETUP_SAMPLES) * each)


def pool(runs: Mapping[str, Array]) -> dict[str, Array]:
    """Join independent runs, which lie along the last axis of each array, and judge the result.

    A run has the keys that a study stores for it. One with no ``samples`` is left out.
    The result has ``samples``, ``effective_samples``, ``grid_error``, and each of ``LOGS`` with its
    error. These are NaN where too few samples count, or where the two lattices disagree.
    """
    return _judged(runs)[0]


def why_refused(runs: Mapping[str, Array]) -> np.ndarray:
    """For each result of ``pool``: why a logarithm is NaN and what to do, or "" if none is."""
    return _judged(runs)[1]


def _judged(runs: Mapping[str, Array]) -> tuple[dict[str, Array], np.ndarray]:
    """The results of ``pool`` and of ``why_refused``.

    If run i has the share w_i of the samples and the mean m_i, the pooled logarithm is
    ln Σ w_i m_i. The runs' statistical errors add in squares, and their biases add as they are.
    """
    counts = np.nan_to_num(runs["samples"]).astype(np.int64)
    total, done = counts.sum(-1), counts > 0

    def summed(values: Array) -> Array:
        return np.sum(values, axis=-1, where=done)

    pooled: dict[str, Any] = {
        "samples": total,
        "effective_samples": summed(runs["effective_samples"]),
    }
    biases, disagree = [], np.zeros(total.shape, bool)
    with np.errstate(all="ignore"):
        shares = counts / total[..., None]
        for name in LOGS:
            highest = np.max(runs[name], axis=-1, where=done, initial=-np.inf)
            parts = shares * np.exp(runs[name] - highest[..., None])
            mean = summed(parts)
            error = np.sqrt(summed((parts * runs[f"{name}_error"]) ** 2)) / mean
            noise = np.sqrt(summed((shares * runs[f"{name}_bias_error"]) ** 2))
            gap = abs(summed(shares * runs[f"{name}_bias"]))
            bias = np.hypot(gap, noise)
            thin_tail = summed(shares * runs[f"{name}_tail_index"]) <= WORST_TAIL_INDEX
            trusted = thin_tail & (error <= WORST_ERROR) & (bias <= WORST_BIAS) & (total >= FEWEST)
            disagree |= (bias > WORST_BIAS) & (gap > 3 * noise) & (total >= FEWEST)
            pooled[name] = np.where(trusted, highest + np.log(mean), np.nan)
            pooled[f"{name}_error"] = np.where(trusted, error, np.nan)
            biases.append(np.where(trusted, bias, np.nan))
        pooled["grid_error"] = np.fmax.reduce(biases) + summed(shares * runs["solver_error"])
    return pooled, np.select([disagree, np.isnan(biases).any(0)], [DISAGREE, TOO_FEW], "")
