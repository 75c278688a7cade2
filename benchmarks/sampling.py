"""The sampler's errors and times, its honesty, and what its steering gains.

python benchmarks/sampling.py [reach] [exact] [hard] [coverage] [gain] [weak] [--seed 2]
python benchmarks/sampling.py [domains] [problems] [far] [--count 60] [--samples 16000]

The constants were tuned on seed 1 of the hard starts and of the random problems.
"""

import argparse
import csv
import inspect
import math
import runpy
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

import kpzsolve
from kpzsolve import (
    Brownian,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Initial,
    Problem,
    Profile,
    Ring,
    Sample,
    Stationary,
    Wedge,
)
from kpzsolve._sampler import estimator, run
from kpzsolve._sampler.gaussian import GaussianWalk
from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.saddle import Saddle, find_saddle
from kpzsolve._sampler.samples import Samples
from kpzsolve._sampler.steering import Account, Steering
from kpzsolve.sampling import LOGS, SAMPLES

#: A description, a problem, ε, and ln⟨Z⟩ and ln⟨Z²⟩ over their errors.
Case = tuple[str, Problem, float, np.ndarray]
HARD = runpy.run_path(str(Path(__file__).with_name("hard_starts.py")))
LOPSIDED = Profile(lambda x: 1.5 * np.exp(-((x - 1) ** 2)))
STARTS = {
    "flat": Flat(),
    "droplet": Droplet(),
    "stationary": Stationary(),
    "bump": LOPSIDED,
    "wedge": Wedge(2),
}
PROBLEMS = {
    "short ring": Problem(domain=Ring(1)),
    "droplet, ring": Problem(Droplet(), Ring(4), Height(x=1)),
    "bridge": Problem(Brownian(1.5), Ring(4)),
    "Brownian(2)": Problem(Brownian(2)),
    "wall, slope 2": Problem(domain=HalfLine(2)),
    "wall, slope -3": Problem(domain=HalfLine(-3)),
}


class ShiftAlone(GaussianWalk):
    """The noise is shifted by rho, and keeps its own covariance. No island is drawn again."""

    def __init__(self, lattice: Lattice, saddle: Saddle) -> None:
        legs = [replace(leg, spread=np.eye(leg.shares.size)) for leg in saddle.legs]
        super().__init__(lattice, replace(saddle, legs=legs, log_volume=0.0))

    def _forecast(self, n: int, samples: Samples) -> np.ndarray:
        return -samples.log_ratio

    def _feedback(self, leg: object, u: np.ndarray) -> np.ndarray:
        return np.ones_like(u) * (self.lattice.power * leg.shares)


class Plain(ShiftAlone):
    def _feedback(self, leg: object, u: np.ndarray) -> np.ndarray:
        return np.zeros_like(u)


@contextmanager
def steered_by(walk: type[GaussianWalk]) -> Iterator[None]:
    """Put this walk in place of the one that the sampler would choose."""

    def steering(account: Account, coarseness: int) -> Steering:
        lattice = Lattice(account.guide, coarseness)
        return Steering(walk(lattice, find_saddle(lattice)), 1, math.nan, may_be_softer=False)

    with mock.patch.object(estimator, "steering", steering):
        yield


def timed(
    Lambda: float, epsilon: float, given: Initial | Problem, **options: int
) -> tuple[Sample, float]:
    started, parts = time.process_time(), Problem.of(given).parts()
    found = kpzsolve.sample(Lambda, epsilon=epsilon, progress=False, **parts, **options)
    return found, time.process_time() - started


def logs(found: Sample, suffix: str = "") -> np.ndarray:
    return np.array([getattr(found, name + suffix) for name in LOGS])


def reach() -> None:
    """With the default settings: the greatest standard error plus grid_error, and the seconds."""
    values = (-25, -10, 1, 15, 40)
    print(f"{'Lambda':16}", *(f"{Lambda:>13}" for Lambda in values))
    for name, initial in STARTS.items():
        for epsilon in (0.5, 8, 16):
            row = [timed(Lambda, epsilon, initial) for Lambda in values]
            cells = (f"{max(logs(s, '_error')) + s.grid_error:7.3f}{t:5.1f}s" for s, t in row)
            print(f"{name:11} {epsilon:4}", *cells, flush=True)


def domains(samples: int) -> None:
    """The same at ε = 8, on rings and half-lines, and for Brownian starts."""
    values = (-25, -10, 40)
    print(f"{'Lambda':15}", *(f"{Lambda:>13}" for Lambda in values))
    for name, problem in PROBLEMS.items():
        row = [timed(Lambda, 8, problem, samples=samples) for Lambda in values]
        cells = (f"{max(logs(s, '_error')) + s.grid_error:7.3f}{t:5.0f}s" for s, t in row)
        print(f"{name:15}", *cells, flush=True)


def log_moment_of_soliton(Lambda: float, epsilon: float, slope: float | None = None) -> float:
    """ln⟨Zⁿ⟩ from the flat start, if the bound state of all n = -2 Lambda/ε bridges dominates.

    On the line it is Bethe's. At a wall with a ``slope``, its rates of decay in x are
    slope/2 + jε/8, for j from 0 to n - 1, and it grows at the sum of their squares.
    """
    n, c = -2 * Lambda / epsilon, epsilon / 8
    if slope is None:
        return (n - 1) * math.log(2) + (n**3 - n) * c**2 / 12
    return n * (math.log(2) + (slope / 2) ** 2 + (n - 1) * c * (slope / 2 + (2 * n - 1) * c / 6))


def far(samples: int) -> None:
    """The far 3/2 tail of the flat start, against the soliton's formula.

    The first case has H = -100. The second, at the end of the range, has a quarter of the samples.
    """
    cases = (kpzsolve.solve(H=-100).Lambda, 2, samples), (-100, 8, samples // 4)
    for Lambda, epsilon, count in cases:
        found, seconds = timed(Lambda, epsilon, Flat(), samples=count)
        print(
            f"Lambda {Lambda:.4g}, ε {epsilon}: ln P {found.log_density:.2f}, errors",
            logs(found, "_error").round(3),
            f"+ {found.grid_error:.3f}; ln⟨Zⁿ⟩ is off by",
            f"{found.log_mgf - log_moment_of_soliton(Lambda, epsilon):.3f}; {seconds:.0f} s",
            flush=True,
        )


def exact_values() -> Iterator[tuple[Initial, float, float, list[float]]]:
    """A start, Lambda, ε, and the first of ``LOGS`` or all three."""
    with (Path(__file__).parents[1] / "tests/reference/finite-noise.csv").open() as stream:
        for row in csv.DictReader(stream):
            yield (
                Droplet(),
                float(row["Lambda"]),
                float(row["epsilon"]),
                [float(row[n]) for n in LOGS],
            )
    for epsilon in (1.0, 8.0, 12.4, 16.0):
        t, a = epsilon**2 / 64, epsilon / 16
        for initial in (Flat(), Droplet(), LOPSIDED):
            yield initial, -epsilon / 2, epsilon, [-initial.noise_free_H() / 2]
        yield Stationary(), -epsilon / 2, epsilon, [a**2 + math.log1p(math.erf(a))]
        square = math.exp(t / 2) * (1 + math.erf(math.sqrt(t / 2)))
        yield Flat(), -epsilon, epsilon, [math.log(square)]
        yield Droplet(), -epsilon, epsilon, [math.log1p(math.sqrt(math.pi * t / 2) * square)]
    for Lambda, epsilon in ((-25, 1.0), (-20, 8.0), (-25, 4.0), (-25, 16.0)):
        yield Flat(), Lambda, epsilon, [log_moment_of_soliton(Lambda, epsilon)]


def exact() -> None:
    """Each miss, over three standard errors plus grid_error."""
    ratios = []
    for initial, Lambda, epsilon, truth in exact_values():
        found, known = timed(Lambda, epsilon, initial)[0], len(truth)
        miss = logs(found)[:known] - truth
        ratio = abs(miss) / (3 * logs(found, "_error")[:known] + found.grid_error)
        print(
            f"{initial.kind:11}{Lambda:6g}{epsilon:5g}", miss.round(4), ratio.round(2), flush=True
        )
        ratios += ratio.tolist()
    print(f"{len(ratios)} values; the worst ratio is {np.max(ratios):.2f}")


def hard(seed: int, count: int, samples: int) -> None:
    """Far, rival and soft minima: the miss of ln⟨Z⟩ and of ln⟨Z²⟩, over their allowance."""
    rng = np.random.default_rng(seed)

    def cases() -> Iterator[Case]:
        for _ in range(count):
            formula, initial = HARD["random_start"](rng)
            epsilon = round(2 * 15 ** rng.random(), 1)
            truth = [HARD["log_moment"](initial, n, epsilon) for n in (1, 2)]
            yield formula, Problem(initial), epsilon, np.array([truth, [0, 0]])

    against_moments(cases(), samples)


def problems(seed: int, count: int, samples: int) -> None:
    """The same for one height on a random domain, from a random start, at ε from 2 to 12."""
    rng = np.random.default_rng(seed)

    def cases() -> Iterator[Case]:
        for _ in range(count):
            description, problem = HARD["random_problem"](rng)
            epsilon = round(2 * 6 ** rng.random(), 1)
            yield description, problem, epsilon, HARD["log_moments"](problem, epsilon)

    against_moments(cases(), samples)


def against_moments(cases: Iterator[Case], samples: int) -> None:
    """A miss is allowed three standard errors, ``grid_error`` and the exact value's own error."""
    ratios, allowed = [], []
    for description, problem, epsilon, (truth, doubt) in cases:
        values = (-n * epsilon / (2 * problem.patches[0].weight) for n in (1, 2))
        found = [timed(Lambda, epsilon, problem, samples=samples)[0] for Lambda in values]
        allowed.append([3 * one.log_mgf_error + one.grid_error for one in found] + doubt)
        ratios.append(([one.log_mgf for one in found] - truth) / allowed[-1])
        print(f"{epsilon:5} {ratios[-1][0]:5.2f} {ratios[-1][1]:5.2f}  {description}", flush=True)
    print(
        f"{np.isfinite(ratios).all(1).sum()} of {len(ratios)} give both numbers; the worst ratio "
        f"is {np.nanmax(np.abs(ratios)):.2f}, and the median allowance {np.nanmedian(allowed):.3f}"
    )


def coverage() -> None:
    """The share of 200 seeds whose two standard errors cover the pooled mean."""
    for name, Lambda, epsilon in (("droplet", 20, 8), ("bump", 3, 2), ("flat", -20, 8)):
        runs = [timed(Lambda, epsilon, STARTS[name], samples=1000, seed=n)[0] for n in range(200)]
        values, errors = (np.array([logs(s, suffix) for s in runs]) for suffix in ("", "_error"))
        pooled = np.log(np.nanmean(np.exp(values - values[0]), axis=0)) + values[0]
        covered = (abs(values - pooled) <= 2 * errors).mean(0)
        print(name, Lambda, epsilon, covered, "refused:", np.isnan(values).sum(0), flush=True)


def gain() -> None:
    """Each way's log_mgf and log_density, and its time to equal error in each, over ours."""
    ways = (None, GaussianWalk, ShiftAlone, Plain)
    for name, Lambda, epsilon in (
        ("flat", 2, 2),
        ("droplet", 10, 8),
        ("droplet", 40, 8),
        ("flat", -20, 8),
    ):
        path, costs = kpzsolve.solve(Lambda, initial=STARTS[name]), []
        for way in ways:
            started = time.process_time()
            with steered_by(way) if way else nullcontext():
                found = run(path, epsilon, 20_000, seed=0, progress=False)
            errors = np.array([found[f"{one}_error"] for one in LOGS[:2]])
            costs.append(errors**2 * (time.process_time() - started))
            values = (
                f"{found[one]:9.3f} ± {error:.3f}" for one, error in zip(LOGS, errors, strict=False)
            )
            heavy = "heavy tail" * (found["log_density_tail_index"] > 0.5)
            print(
                f"{name} {Lambda} {epsilon} {way.__name__ if way else 'ours':14}",
                *values,
                (costs[-1] / costs[0]).round(1),
                heavy,
            )


def weak() -> None:
    """The sampled logarithms less the prefactor's, over ε."""
    for name, Lambda in product(("flat", "bump", "bridge", "wall, slope -3"), (20, -12)):
        problem = Problem.of((STARTS | PROBLEMS)[name])
        path = kpzsolve.solve(Lambda, **problem.parts())
        for epsilon in (0.5, 1, 2, 4):
            found = timed(Lambda, epsilon, problem, samples=40_000)[0]
            mgf = (Lambda * path.H - path.S) / epsilon + path.F
            gap = logs(found) - [mgf, path.log_density(epsilon), path.log_tail(epsilon)]
            errors = logs(found, "_error") / epsilon
            pairs = (
                f"{one:7.4f} ± {error:.4f}"
                for one, error in zip(gap / epsilon, errors, strict=True)
            )
            print(
                f"{name} {Lambda:4} {epsilon:4}",
                *pairs,
                f"next_order {path.next_order(1):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    options = parser.parse_args()
    every = reach, domains, far, exact, hard, problems, coverage, gain, weak
    parts = {part.__name__: part for part in every}
    for name in options.parts or parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](*(getattr(options, key) for key in inspect.signature(parts[name]).parameters))
