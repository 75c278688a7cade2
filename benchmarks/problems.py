"""Seeded random problems: the time, the memory, and whether ``path.error`` is honest.

    python benchmarks/problems.py [--seed 2] [--count 200]

The truth is a solve on the next finer grid, whose tolerance is 30 times tighter. The constants were
tuned on seeds 0 and 1.
"""

import argparse
import resource
import time
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import kpzsolve
from kpzsolve import ConvergenceError, Path

Rng = np.random.Generator
NAMES = {name: getattr(kpzsolve, name) for name in kpzsolve.__all__} | {"exp": np.exp}


def between(rng: Rng, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 2)


def scaled(rng: Rng, low: float, high: float) -> float:
    return round(float(low * (high / low) ** rng.random()), 2)


def start(rng: Rng) -> str:
    bump = f"exp(-((x - {between(rng, -2, 2)}) / {scaled(rng, 0.4, 2)}) ** 2)"
    starts = [
        *["Flat()", "Flat()", "Droplet()"],
        f"Parabola({scaled(rng, 0.1, 20)})",
        f"Wedge({between(rng, -2, 4)})",
        f"Brownian({between(rng, 0.2, 3)})",
        f"Profile(lambda x: {between(rng, -3, 3)} * {bump})",
        f"Profile(lambda x: {between(rng, -2, 2)} * (x > {between(rng, -1, 1)}))",
    ]
    return str(rng.choice(starts))


def domain(rng: Rng) -> tuple[str, float, float]:
    """It comes with the range of x in which the height is observed."""
    length = scaled(rng, 0.5, 50)
    half = min(0.48 * length, 3)
    domains = (f"Ring({length})", -half, half), (f"HalfLine({between(rng, -5, 5)})", 0, 3)
    return (*domains, ("Line()", -3, 3))[rng.integers(3)]


def simple_observable(rng: Rng, initial: str, space: str, low: float, high: float) -> str:
    x = 0 if rng.random() < 0.4 else between(rng, low, high)
    height = f"Height({x}, {1 if rng.random() < 0.6 else between(rng, 0.2, 1)})"
    left, right = sorted(between(rng, low, high) for _ in range(2))
    window = f"SpaceAverage({left}, {right + 0.01:.2f})"
    whole = "SpaceAverage()" if space.startswith("Ring") else window
    over_time = f"TimeAverage({0 if initial == 'Droplet()' else x})"
    return str(rng.choice([height, height, over_time, window, whole]))


def draw(rng: Rng, lowest: float = -100, highest: float = 1000) -> str:
    """The arguments of one solve, as text. Only one height gets a Lambda above 100."""
    initial, (space, low, high) = start(rng), domain(rng)
    first, second = (simple_observable(rng, initial, space, low, high) for _ in range(2))
    observable = first if rng.random() < 0.8 else f"{first} + {between(rng, -0.99, 1)} * {second}"
    most = highest if observable == first and first.startswith("Height") else 100
    Lambda = -scaled(rng, 0.5, -lowest) if rng.random() < 0.5 else scaled(rng, 0.5, most)
    return f"Lambda={Lambda}, initial={initial}, domain={space}, observable={observable}"


def true_error(path: Path) -> float:
    """It is NaN if the finer grid is too large."""
    with suppress(ConvergenceError):
        grid = {"method": path.method, "resolution": path.resolution + 2}
        finer = kpzsolve.solve(path.Lambda, **path.problem.parts(), **grid)
        delta_H = finer.H - path.problem.noise_free_H
        return max(abs((path.H - finer.H) / delta_H), abs(path.S / finer.S - 1))
    return np.nan


def main(seed: int, count: int, check: bool) -> None:
    rng, paths, seconds = np.random.default_rng(seed), {}, []
    kpzsolve.solve(1, domain=kpzsolve.Ring(1))  # Compiling is no part of any case.
    for case in (draw(rng) for _ in range(count)):
        started = time.process_time()
        try:
            path = kpzsolve.solve(**eval(f"dict({case})", NAMES))
        except (ConvergenceError, ValueError) as error:
            print(f"{case}\n    after {time.process_time() - started:.0f} s: {error}", flush=True)
        else:
            seconds.append(time.process_time() - started)
            paths[case] = replace(path, _solution=SimpleNamespace(problem=path.problem))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{len(seconds)} of {count} are solved, in a median of {np.median(seconds):.2f} s and at "
        f"most {max(seconds):.0f} s. The peak memory is {peak:.0f} MB",
        flush=True,
    )
    if check:
        ratios = {case: true_error(path) / path.error for case, path in paths.items()}
        for case in (case for case, ratio in ratios.items() if not ratio <= 0.5):
            print(f"{case}\n    the true error is {ratios[case]:.2f} of path.error")
        values = np.array([*ratios.values()])
        print(
            f"The true error is {np.nanmedian(values):.2g} of path.error in the median, and at "
            f"most {np.nanmax(values):.2g}; {np.isnan(values).sum()} have no finer solve"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--no-check", dest="check", action="store_false")
    main(**vars(parser.parse_args()))
