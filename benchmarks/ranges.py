"""Whether the stated ranges of Lambda hold for walls, boxes, several droplets and periodic starts.

python benchmarks/ranges.py paths|prefactors [--seed 1] [--count 20]

H and S are held against a solve that is two degrees finer, and in another frame if the start
allows one. F is held against grids in the mass coordinate that are placed
differently and are finer than any that the solver would choose, and dH/dLambda against differences
of H. The constants were tuned on named cases, and on no seed.
"""

import argparse
import time
from unittest.mock import patch

import numpy as np

from kpzsolve import ConvergenceError, Profile, solve
from kpzsolve._numerics.settings import one_thread
from kpzsolve._prefactor import mass_grid
from kpzsolve._prefactor.mass_riccati import MassRiccati
from kpzsolve._solver.elements import start as frames
from kpzsolve.arrays import Array

KINDS = ("wall", "box", "two droplets", "three droplets", "periodic")
#: In place of the solver's own, this gives another frame wherever that limit is reached.
OTHER_GROWTH = 14.0


def draw(kind: str, rng: np.random.Generator) -> Profile:
    if kind == "wall":
        place, slope = rng.uniform(-3, 3), rng.uniform(-1, 1)
        return Profile(lambda x: np.where(x > place, slope * x, np.inf))
    if kind == "box":
        left, width = rng.uniform(-4, 2), 10 ** rng.uniform(-0.5, 0.9)
        return Profile(lambda x: np.where((x > left) & (x < left + width), 0, np.inf))
    if kind == "periodic":
        size, wave, phase = rng.uniform(0.5, 6), rng.uniform(0.5, 4), rng.uniform(0, 6)
        return Profile(lambda x: size * np.cos(wave * x + phase))
    count = 2 if kind == "two droplets" else 3
    places = np.linspace(-3, 3, count) + rng.uniform(-1.5, 1.5, count)
    widths, depths = 10 ** rng.uniform(-1.2, -0.2, count), rng.uniform(-2, 2, count)

    def height(x: Array) -> Array:
        return -2 * np.logaddexp.reduce(depths - (x[..., None] - places) ** 2 / widths, axis=-1)

    return Profile(height)


def check_path(Lambda: float, start: Profile) -> tuple[float, ...]:
    """The seconds, the stated error, and the misses of H and of S over their errors."""
    started = time.process_time()
    path = solve(Lambda, initial=start)
    seconds = time.process_time() - started
    with patch.object(frames, "MOST_GROWTH", OTHER_GROWTH):
        finer = solve(Lambda, initial=start, method=path.method, resolution=path.resolution + 2)
    H_miss, S_miss = abs(path.H - finer.H), abs(path.S - finer.S)
    return seconds, path.error, H_miss / path.H_error, S_miss / path.S_error


def check_prefactor(Lambda: float, start: Profile) -> tuple[float, ...]:
    """The seconds, the stated error, and the misses of F and of dH/dLambda over their errors."""
    path = solve(Lambda, initial=start)
    started = time.process_time()
    found = path._prefactor
    seconds = time.process_time() - started
    step, F_miss = 0.004 * abs(Lambda), np.nan
    left, right = (solve(Lambda + side, initial=start, rtol=1e-7) for side in (-step, step))
    slope_miss = abs((right.H - left.H) / (2 * step) - found.dH_dLambda)
    slope_error = found.dH_dLambda_error + (left.H_error + right.H_error) / (2 * step)
    if Lambda > 0:
        with one_thread(), patch.object(mass_grid, "POWER", 0.4):
            background = next(path._solution.backgrounds())
            riccati, xi = MassRiccati(background, 4, 1e-7), mass_grid.mass_map(background)
            coarse, fine = (riccati.on(mass_grid.MassGrid(xi, size))[0] for size in (212, 300))
        F_miss = abs(fine + (fine - coarse) / ((300 / 212) ** 2 - 1) - found.F) / found.F_error
    return seconds, found.F_error / max(abs(found.F), 1), F_miss, slope_miss / slope_error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["paths", "prefactors"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=20)
    options = parser.parse_args()
    check, low, high = (
        (check_path, -200, 2000) if options.part == "paths" else (check_prefactor, -60, 200)
    )
    rng, rows = np.random.default_rng(options.seed), []
    print(f"{'':15} {'Lambda':>8}  seconds   stated  misses over the stated errors")
    for number in range(options.count):
        kind = KINDS[number % len(KINDS)]
        start, Lambda = draw(kind, rng), (low if number % 3 == 2 else high) * rng.uniform(0.1, 1)
        try:
            rows.append(row := check(Lambda, start))
        except ConvergenceError as error:
            print(f"{kind:15} {Lambda:8.1f}  FAILED: {error}", flush=True)
            continue
        print(
            "{:15} {:8.1f} {:8.1f} {:8.1e} {:6.2f} {:6.2f}".format(kind, Lambda, *row), flush=True
        )
    print("{:24} {:8.1f} {:8.1e} {:6.2f} {:6.2f}".format("worst", *np.nanmax(rows, axis=0)))


if __name__ == "__main__":
    main()
