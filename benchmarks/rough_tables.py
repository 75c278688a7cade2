"""Seeded rough fronts: whether the bars of a table are honest, and whether they are useful.

    python benchmarks/rough_tables.py [--seed 2] [--count 200]
    python benchmarks/rough_tables.py --rows 200000

A table is every 16th row of a fine front, and the truth is the fine front's H and S. A third of the
fronts are on a ring, at a wall or for another observable, and a quarter are solved at a given H.
The constants were tuned on seed 1. With ``--rows`` it times one table of that size instead.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from kpzsolve import HalfLine, Height, Profile, Ring, SpaceAverage, TimeAverage, solve

Rng = np.random.Generator
KINDS = ("Brownian", "noisy", "in pixels")
#: A table has every so many rows of its front, which reaches this far on each side.
THINNING, REACH = 16, 15.0
OTHER_PROBLEMS = (
    {"domain": Ring(6)},
    {"domain": HalfLine(0.5), "observable": Height(x=1)},
    {"observable": Height(x=-1, t=0.3)},
    {"observable": TimeAverage()},
    {"observable": SpaceAverage(-1, 2)},
    {"observable": Height(x=1) - Height(x=-1)},
)


def scaled(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def front(rng: Rng, kind: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A random walk; a wave with noise; or a wave and a walk that are rounded to pixels."""
    x = np.linspace(-REACH, REACH, rows)
    wave = rng.uniform(0.2, 1) * np.cos(scaled(rng, 0.3, 2) * x + rng.uniform(0, 2 * np.pi))
    if kind == "noisy":
        return x, wave + scaled(rng, 0.005, 0.2) * rng.normal(size=rows)
    walk = scaled(rng, 0.3, 1.5) * np.sqrt(x[1] - x[0]) * np.cumsum(rng.normal(size=rows))
    pixel = scaled(rng, 0.01, 0.1)
    return x, walk if kind == "Brownian" else pixel * np.round((wave + walk) / pixel)


def one_case(rng: Rng, kind: str) -> dict[str, tuple[float, float]]:
    """The true error and the bar of each quantity."""
    x, h = front(rng, kind, THINNING * (round(scaled(rng, 200, 20_000)) - 1) + 1)
    parts = OTHER_PROBLEMS[rng.integers(len(OTHER_PROBLEMS))] if rng.random() < 1 / 3 else {}
    Lambda, is_H_given = rng.choice([-1, 1]) * scaled(rng, 0.5, 30), rng.random() < 1 / 4
    fine = solve(Lambda, initial=Profile(x, h), **parts)
    given = {"H": fine.H} if is_H_given else {"Lambda": Lambda}
    path = solve(**given, initial=Profile(x[::THINNING], h[::THINNING]), **parts)
    if is_H_given:
        return {"S at a given H": (path.S - fine.S, path.S_error)}
    found = {"H": (path.H - fine.H, path.H_error), "S": (path.S - fine.S, path.S_error)}
    H_bar, S_bar = path.problem.input_errors(Lambda)
    found |= {"H in a study": (path.H - fine.H, H_bar), "S in a study": (path.S - fine.S, S_bar)}
    return found | ({} if parts else {"F": (path.F - fine.F, path.F_error)})


def report(cases: list[tuple[str, dict[str, tuple[float, float]]]]) -> None:
    """The last column is the harder test, since it compares each bar with its own error."""
    print("| quantity | fronts | cases | held | median bar / rms error | 1 / rms(error / bar) |")
    for name in sorted({name for _, found in cases for name in found}):
        for kind in (*KINDS, "all"):
            rows = [found[name] for own, found in cases if name in found and kind in (own, "all")]
            if rows:
                error, bar = np.abs(rows).T
                pooled = np.median(bar) / np.sqrt(np.mean(error**2))
                each = 1 / np.sqrt(np.mean((error / bar) ** 2))
                held = np.count_nonzero(error <= bar)
                print(f"| {name} | {kind} | {len(rows)} | {held} | {pooled:.1f} | {each:.1f} |")


def time_one_table(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "front.csv"
        np.savetxt(file, np.transpose(front(np.random.default_rng(0), "Brownian", rows)), "%.9g")
        start = time.process_time()
        table = Profile.read(file)
    read = time.process_time()
    solve(5, initial=table)
    print(f"{rows} rows: {read - start:.2f} s to read, {time.process_time() - read:.2f} s to solve")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--rows", type=int)
    options = parser.parse_args()
    if options.rows:
        time_one_table(options.rows)
    else:
        cases = []
        for n in range(options.count):
            rng, kind = np.random.default_rng([options.seed, n]), KINDS[n % len(KINDS)]
            try:
                cases.append((kind, one_case(rng, kind)))
            except (ValueError, RuntimeError) as failure:
                print(f"front {n} is refused: {failure}", flush=True)
        print(f"{len(cases)} of {options.count} solved, in {time.process_time():.0f} s")
        report(cases)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


if __name__ == "__main__":
    main()
