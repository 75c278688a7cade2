"""Samples of the noisy equation. A cell is one seed's run at one Lambda and one ε."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import kpzsolve.sampling as sampling
from kpzsolve._problem import Problem
from kpzsolve._sampler import draw, join, run
from kpzsolve.estimate import estimate
from kpzsolve.quantities._quantity import Column, Point, Quantity, Stored
from kpzsolve.sampling import LOGS
from kpzsolve.weak_noise import has_soft_mode

#: What a sampling's cell knows from the optimal path alone. It is the same for every seed.
UNSAMPLED = {
    "H": "the optimal path's height, at which the density and the tail are taken",
    "H_error": "absolute error of H",
    "S": "the optimal path's action",
    "S_error": "absolute error of S",
    **{f"weak_{name}": f"{name} to order epsilon^0, from the prefactor" for name in LOGS},
    "weak_error": "numerical error of the weak-noise values",
    "weak_next_order": "rough size of the terms of order epsilon in the weak-noise values",
}
_OF_EACH_LOG = {
    "": "{}",
    "_error": "standard error of {}",
    "_bias": "share of the gap in {} between two lattices",
    "_bias_error": "standard error of the bias of {}",
    "_tail_index": "index of the tail of the weights of {}",
}
#: One seed's run, as ``kpzsolve.sampling.pool`` takes it.
RUN = {
    "samples": "samples drawn on each lattice",
    "effective_samples": "number of equal weights that the samples are worth",
    "solver_error": "error that the optimal path leaves in the logarithms",
} | {name + end: title.format(name) for name in LOGS for end, title in _OF_EACH_LOG.items()}
#: Those two are stored under this prefix, since nobody has yet asked whether enough samples count.
RAW = "raw_"

#: A piece takes about so many seconds, or as long as a run of the default size if that is longer.
#: Longer pieces lose more when a job ends, and shorter ones build the lattices more often.
PIECE_SECONDS = 5.0
#: A cell has at most so many pieces, since each is a file until the cell is stored.
MOST_PIECES = 1000

#: Roughly the Lambda at which the stationary start's mirror symmetry breaks.
STATIONARY_TRANSITION = -6.13
#: The first revision erred within this share of that Lambda, below this ε.
NEAR, WEAK_NOISE = 0.1, 0.1
#: It also erred for a second dip of h(x,0) + x²/2 with a weight above exp(-RIVAL_WEIGHT). A dip's
#: width, and a soliton's gain in it, may make up for this much of its cost.
RIVAL_WEIGHT, RIVAL_COST = 7.0, 6.0


@dataclass(frozen=True)
class Samplings(Quantity):
    """Independent runs of the sampler, each beside the weak-noise values of its Lambda and ε."""

    key, subject, keeps = "sampling", "the noise is sampled", "its fewer samples"
    #: The weak-noise values need F.
    uses_prefactor = True
    revision = 2
    axes: ClassVar = {"epsilon": "noise strength", "seed": "seed of an independent run"}
    #: What the names of its values begin with.
    prefix: ClassVar = RAW
    #: Those of its values that come from the optimal path alone.
    unsampled: ClassVar = UNSAMPLED
    #: Those that come from one seed's run.
    of_a_run: ClassVar = RUN
    columns: ClassVar = {
        RAW + name: Column(f"{title} (one seed, not judged: use kpz.sampled)")
        for name, title in (UNSAMPLED | RUN).items()
    }

    #: The noise strengths.
    epsilon: tuple[float, ...]
    #: One for each independent run.
    seed: tuple[int, ...] = (0,)
    #: The number drawn in each cell.
    samples: int = sampling.SAMPLES

    def compute(self, point: Point, /, epsilon: float, seed: int) -> dict[str, Any]:
        record = run(point.path, epsilon, self.samples, seed, progress=False)
        return self._beside_weak_noise(record, point, epsilon)

    def pieces(self, point: Point, /, epsilon: float, seed: int) -> int:
        by_time = self.seconds(point, epsilon, seed) / PIECE_SECONDS
        return math.ceil(min(by_time, self.samples / sampling.SAMPLES, MOST_PIECES))

    def compute_piece(
        self, point: Point, piece: int, /, epsilon: float, seed: int
    ) -> dict[str, Any]:
        pieces = self.pieces(point, epsilon, seed)
        return draw(point.path, epsilon, self.samples, seed, piece, pieces)

    def join(
        self, point: Point, pieces: Sequence[Mapping[str, np.ndarray]], /, epsilon: float, seed: int
    ) -> dict[str, Any]:
        record = join(point.path, epsilon, self.samples, pieces)
        return self._beside_weak_noise(record, point, epsilon)

    @staticmethod
    def _beside_weak_noise(record: dict[str, Any], point: Point, epsilon: float) -> dict[str, Any]:
        path, weak = point.path, estimate(point.path, epsilon)
        weak_log_mgf = (path.Lambda * path.H - path.S) / epsilon + weak.F
        values = record | {
            **{name: getattr(path, name) for name in ("H", "H_error", "S", "S_error")},
            "weak_log_mgf": math.nan if math.isnan(weak.log_density) else weak_log_mgf,
            "weak_log_density": weak.log_density,
            "weak_log_tail": weak.log_tail,
            "weak_error": weak.log_error,
            "weak_next_order": weak.next_order,
        }
        return {RAW + name: value for name, value in values.items()}

    def reach(self, problem: Problem) -> tuple[float, float]:
        return sampling.reach(problem)

    def seconds(self, point: Point, /, epsilon: float, seed: int) -> float:
        return sampling.seconds(point.rough_Lambda, epsilon, self.samples, point.problem)

    def incomplete(self, stored: Stored) -> np.ndarray:
        return stored(f"{RAW}samples") < self.samples

    @classmethod
    def known_fault(cls, point: Point, labels: Mapping[str, Any]) -> str:
        Lambda, epsilon = point.Lambda, labels["epsilon"]
        if not has_soft_mode(Lambda, point.problem):
            return ""
        if point.problem.is_rough:
            near = abs(Lambda / STATIONARY_TRANSITION - 1) < NEAR and epsilon < WEAK_NOISE
            return "its lattice had a transition of its own near this Lambda" * near
        costs = point.problem.foothold_costs(Lambda)
        margin = RIVAL_COST + RIVAL_WEIGHT * min(epsilon / -Lambda, 2)
        has_rival = np.sum(costs < costs.min(initial=np.inf) + margin) > 1
        return "it may have left out a rival minimum" * bool(has_rival)
