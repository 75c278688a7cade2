"""Whether the errors of ``ds.kpz.fit`` hold the true constants of made-up experiments.

    kpz run times
    python benchmarks/fit.py results/times [--seed 2] [--count 100] [--kind crossover]

The experiments come from a lattice that shares no code with the simulator. One step sets
Z(x) = w [Z(x - dx/2) + Z(x + dx/2)]/2. Each weight w has one of two values, with the mean 1, the
variance σ² and the skewness 4σ/(1 - σ²). With g = σ²/(1 + σ²), the moments ⟨Z²⟩ and ⟨Z³⟩ then grow
as the continuum's do, at ε = g √(128 n) after n steps. The last weight before each observation is
log-normal. Each run is one ring with a flat start. It is followed through all the times, and is
used in only one experiment.

The fit was tuned on seed 1.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numba
import numpy as np
import xarray as xr

import catalog

#: For each lattice: the chance of the greater weight in binary digits, and the most steps.
LATTICES = {"crossover": ("01", 2**14), "short": ("0111", 2**9)}
#: The ring's length at the last time, in the paper's units.
LENGTH = 10.0
#: So many rings advance side by side, each on one bit of a random number.
RINGS = 32
#: The least and the most runs in one experiment.
RUNS = (500, 2000)


@numba.njit(fastmath=True)
def advance(Z: np.ndarray, coins: np.ndarray, low: np.float32, high: np.float32) -> None:
    """One step for each row of ``coins``. Z runs over (site, ring), and its last site is spare."""
    bits = (1 << np.arange(RINGS)).astype(np.uint32)
    for row in coins:
        Z[-1] = Z[0]
        for site in range(row.size):
            here, beside, coin = Z[site], Z[site + 1], row[site]
            for ring in range(here.size):
                weight = high if np.uint32(coin & bits[ring]) else low
                here[ring] = weight * (here[ring] + beside[ring])


def tossed(rng: np.random.Generator, digits: str, steps: int, sites: int) -> np.ndarray:
    """Numbers whose bits are each 1 with the chance that has these binary digits."""
    coins = rng.bit_generator.random_raw(steps * sites // 2)
    for digit in digits[-2::-1]:
        combine = np.bitwise_or if digit == "1" else np.bitwise_and
        combine(coins, rng.bit_generator.random_raw(coins.size), out=coins)
    return coins.view(np.uint32).reshape(steps, sites)


def runs(lattice: str, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The values of ε, and H over (ε, run). They are kept in a temporary file for the next call."""
    digits, most = LATTICES[lattice]
    p = int(digits, 2) / 2 ** len(digits)
    skewness = (1 - 2 * p) / math.sqrt(p * (1 - p))
    sigma = (math.hypot(2, skewness) - 2) / skewness
    g, odds = sigma**2 / (1 + sigma**2), math.sqrt(p / (1 - p))
    halves = np.float32([1 - sigma * odds, 1 + sigma / odds]) / 2
    steps = 2 * np.round(2 ** np.arange(4, math.log2(most) - 0.9, 0.25)).astype(int)
    sites = round(LENGTH * math.sqrt(most / 8))
    rng = np.random.Generator(np.random.PCG64([seed, most]))
    file = Path(tempfile.gettempdir(), f"kpz-fit-{lattice}-{seed}-{count}.npy")
    if not file.exists():
        log_Z = np.empty((steps.size, math.ceil(count / RINGS), RINGS))
        for batch in range(log_Z.shape[1]):
            Z, log_scale, done = np.ones((sites + 1, RINGS), np.float32), np.zeros(RINGS), 0
            for i, wanted in enumerate(steps):
                while more := min(wanted - done, 256):
                    advance(Z, tossed(rng, digits, more, sites), *halves)
                    # The sites move by half a cell at each step. This moves them back.
                    Z[:-1], done = np.roll(Z[:-1], more // 2, axis=0), done + more
                    log_scale += np.log(Z[0], dtype=float)
                    Z /= Z[0].copy()
                last_weight = rng.normal(-g / 2, math.sqrt(g), RINGS)
                log_Z[i, batch] = log_scale + np.log((Z[0] + Z[1]) / 2) + last_weight
        np.save(file, -2 * log_Z.reshape(steps.size, -1)[:, :count])
    return g * np.sqrt(128 * (steps + 1)), np.load(file)


def experiments(kind: str, seed: int, count: int) -> Iterator[tuple[np.ndarray, np.ndarray, dict]]:
    """The heights, the times and the true constants of each."""
    rng = np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(*np.log(RUNS), count)).astype(int)
    epsilons, H = runs("short" if kind == "short" else "crossover", sizes.sum(), seed)
    for part in np.split(H, sizes.cumsum()[:-1], axis=1):
        yield experiment(rng, kind, epsilons, part)


def experiment(
    rng: np.random.Generator, kind: str, epsilons: np.ndarray, H: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict]:
    """From 4 to 12 times, in random units. One in three loses a tenth of its heights."""
    first = epsilons.size - 9 if kind == "late" else rng.integers(5)
    last = epsilons.size - 1 - (0 if kind == "late" else rng.integers(4))
    rows = np.unique(np.linspace(first, last, rng.integers(4, 13)).round().astype(int))
    scale, crossover_time = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 3)
    velocity, offset = rng.normal(0, 3) * scale / crossover_time, rng.normal(0, 100) * scale
    times = crossover_time * epsilons[rows] ** 2
    heights = offset + velocity * times[:, None] - scale * H[rows]
    heights[rng.random(heights.shape) < rng.choice([0, 0, 0.1])] = np.nan
    truth = {
        "scale": scale,
        "crossover_time": crossover_time,
        "velocity": velocity,
        "offset": offset,
        "short_time_amplitude": scale**2 / crossover_time**0.5,
        "long_time_amplitude": abs(scale) ** 3 / crossover_time,
        "long_time_velocity": velocity - scale / (384 * crossover_time),
    }
    return heights, times, truth


def report(study: xr.Dataset, cases: Iterable[tuple[np.ndarray, np.ndarray, dict]]) -> None:
    misses, errors, p_values, wrong_signs, seconds = [], [], [], 0, []
    for heights, times, truth in cases:
        start = time.process_time()
        fit = study.kpz.fit(heights, times)
        seconds.append(time.process_time() - start)
        misses.append([(fit[it] - truth[it]) / fit[f"{it}_error"] for it in truth])
        errors.append([abs(fit[f"{it}_error"] / truth[it]) for it in truth])
        p_values.append(float(fit.p_value))
        wrong_signs += int(fit.sign * truth["scale"] < 0)
    print(f"{'':22}  fixed  within 2 errors  mean miss  rms miss  median relative error")
    for name, miss, error in zip(truth, np.transpose(misses), np.transpose(errors), strict=True):
        fixed = np.isfinite(miss)
        line = f"{name:22}{fixed.sum():7}"
        if fixed.any():
            line += f"{(abs(miss) <= 2).sum():17}{miss[fixed].mean():11.2f}"
            line += f"{np.sqrt(np.mean(miss[fixed] ** 2)):10.2f}{np.median(error[fixed]):23.2g}"
        print(line)
    held = (abs(np.array(misses)[:, :4]) <= 2).all(1).sum()
    print(f"The first four are all fixed and held in {held} of {len(misses)}.")
    print(f"{wrong_signs} signs are wrong, and {np.less(p_values, 0.05).sum()} have p < 0.05.")
    print(f"The median p is {np.median(p_values):.2f}, and a fit takes {np.median(seconds):.2f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", help="the folder of a flat study with [simulation]")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--kind", choices=["crossover", "short", "late"], default="crossover")
    given = parser.parse_args()
    report(catalog.open_study(given.study).load(), experiments(given.kind, given.seed, given.count))
