"""Seeded random starts of every kind: the time, the memory, and whether the errors are honest.

    python benchmarks/starts.py [--seed 4] [--count 300]

The truth is a closed form where the start is a parabola in disguise, and otherwise a solve that is
two rungs finer. The constants were tuned on seeds 0 to 3.
"""

import argparse
import resource
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import kpzsolve
from kpzsolve import Flat, Initial, Parabola, Profile
from kpzsolve.methods import METHODS

Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    formula: str
    initial: Initial
    #: A start that has the same S, and by how much its H is lower.
    twin: tuple[Initial, float] | None = None


@dataclass(frozen=True)
class Ripple(Initial):
    """A user's own subclass."""

    kind = "benchmark-ripple"
    amplitude: float
    wavenumber: float

    def height(self, x: np.ndarray) -> np.ndarray:
        return self.amplitude * np.sin(self.wavenumber * x) / (1 + x**2 / 9)


def formula(text: str, twin: tuple[Initial, float] | None = None) -> Case:
    return Case(text, Profile(eval(f"lambda x: {text}", dict(vars(np)))), twin)


def between(rng: Rng, low: float, high: float) -> float:
    return round(rng.uniform(low, high), 3)


def scaled(rng: Rng, low: float, high: float) -> float:
    return round(low * (high / low) ** rng.random(), 3)


def bumps(rng: Rng) -> str:
    return " + ".join(
        f"{between(rng, -4, 4)}*exp(-((x - {between(rng, -3, 3)})/{scaled(rng, 0.3, 2)})**2)"
        for _ in range(rng.integers(1, 4))
    )


def tilted(rng: Rng) -> Case:
    slope = between(rng, -12, 12)
    return formula(f"{slope}*x", (Flat(), -(slope**2) / 2))


def off_centre(rng: Rng) -> Case:
    centre, L = between(rng, -15, 15), scaled(rng, 0.02, 50)
    return formula(f"(x - {centre})**2/{L}", (Parabola(L), centre**2 / (L + 2)))


def smooth(rng: Rng) -> Case:
    return formula(f"{bumps(rng)} + {between(rng, -1, 1)}*x + {between(rng, -0.15, 0.5)}*x**2")


def oscillating(rng: Rng) -> Case:
    return formula(f"{scaled(rng, 0.2, 2)}*cos({scaled(rng, 1, 12)}*x + {between(rng, 0, 6)})")


def narrow_dip(rng: Rng) -> Case:
    place, width = between(rng, -5, 5), scaled(rng, 0.02, 0.2)
    depth = round(place**2 / 2 + rng.uniform(0, 9), 3)
    return formula(f"-{depth}*exp(-((x - {place})/{width})**2)")


def two_dips(rng: Rng) -> Case:
    """Their costs are nearly equal."""
    places = between(rng, -4, -0.5), between(rng, 0.5, 4)
    depth, width = rng.uniform(1, 5), scaled(rng, 0.15, 0.7)
    return formula(
        " ".join(
            f"-{depth + a**2 / 2 + rng.normal(0, 0.05):.3f}*exp(-((x - {a})/{width})**2)"
            for a in places
        )
    )


def kinks(rng: Rng) -> Case:
    if rng.random() < 0.4:
        return formula(f"{scaled(rng, 0.3, 12)}*abs(x - {between(rng, -3, 3)})")
    terms = (f"{between(rng, -1.5, 3)}*abs(x - {between(rng, -3, 3)})" for _ in range(3))
    return formula(" + ".join(terms))


def jumps(rng: Rng) -> Case:
    terms = (
        f"{between(rng, -5, 5)}*(x > {between(rng, -3, 3)})" for _ in range(rng.integers(1, 4))
    )
    return formula(" + ".join(terms))


def table(rng: Rng) -> Case:
    function, x = formula(bumps(rng)), np.linspace(-30, 30, rng.integers(1500, 6000))
    return Case(f"{x.size} rows of {function.formula}", Profile(x, function.initial.height(x)))


def subclass(rng: Rng) -> Case:
    start = Ripple(between(rng, -3, 3), scaled(rng, 0.5, 6))
    return Case(repr(start), start)


def stationary(rng: Rng) -> Case:
    return Case("stationary", kpzsolve.Stationary())


KINDS: list[Callable[[Rng], Case]] = [
    *(tilted, off_centre, smooth, oscillating, narrow_dip, two_dips),
    *(kinks, jumps, table, subclass, stationary),
]


def draw(seed: int, number: int) -> tuple[str, Case, float]:
    """Half of the values of Lambda are even over the range, and half in their logarithm."""
    rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    end = rng.choice([-100, 1000])
    share = rng.random() if rng.random() < 0.5 else (0.1 / abs(end)) ** rng.random()
    return kind.__name__, kind(rng), round(float(end * share), 3)


def truth(case: Case, path: kpzsolve.Path) -> tuple[float, float]:
    if case.twin:
        exact = kpzsolve.solve(path.Lambda, initial=case.twin[0], rtol=1e-11)
        return exact.H + case.twin[1], exact.S
    if kpzsolve.theory.has_exact(case.initial):
        return kpzsolve.theory.exact(path.Lambda, initial=case.initial)
    resolution = min(path.resolution + 4, METHODS[path.method].resolutions[1])
    finer = kpzsolve.solve(
        path.Lambda, initial=case.initial, method=path.method, resolution=resolution
    )
    return finer.H, finer.S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4)
    parser.add_argument("--count", type=int, default=300)
    options = parser.parse_args()
    solved, rows = [], defaultdict(list)
    for number in range(options.count):
        kind, case, Lambda = draw(options.seed, number)
        started = time.process_time()
        try:
            path = kpzsolve.solve(Lambda, initial=case.initial)
        except (kpzsolve.ConvergenceError, ValueError) as error:
            print(f"FAILED {number}: {case.formula}: {error}", flush=True)
            continue
        seconds = time.process_time() - started
        vars(case.initial).pop("_landscape", None)
        solved.append((number, kind, case, replace(path, _solution=None), seconds))
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    for number, kind, case, path, seconds in solved:
        try:
            H, S = truth(case, path)
        except kpzsolve.ConvergenceError as error:
            print(f"NO TRUTH {number}: {case.formula}: {error}", flush=True)
            H = S = np.nan
        ratio = max(abs(H - path.H) / path.H_error, abs(S - path.S) / path.S_error)
        if ratio > 1 or seconds > 10:
            print(f"MISS {number}: {case.formula}: {seconds:.1f} s, ratio {ratio:.2f}", flush=True)
        for name in (kind, "all"):
            rows[name].append((seconds, path.error, ratio))
    print(f"{'':12} solved  median s  slowest s  worst error  worst true/stated")
    for kind in (*(kind.__name__ for kind in KINDS), "all"):
        times, errors, ratios = np.transpose(rows[kind])
        print(
            f"{kind:12} {times.size:6} {np.median(times):9.2f} {times.max():10.2f} "
            f"{errors.max():12.1e} {np.nanmax(ratios):18.2f}"
        )


if __name__ == "__main__":
    main()
