"""Are the convergence stage's bars honest? Solve each grid once, and judge every three and four.

None of these cases was used to tune the stage's constants.

python benchmarks/convergence.py    (about a minute)
"""

import sys
from collections import Counter
from contextlib import suppress
from itertools import combinations

import numpy as np
import xarray as xr

import catalog  # noqa: F401 - it adds ds.kpz
from kpzsolve import ConvergenceError, Droplet, Flat, Initial, Parabola, solve, theory

#: The spectral grid that stands in for the truth, where there is no exact solution.
REFERENCE = 76
STARTS = (Flat(), Droplet(), Parabola(0.01), Parabola(0.4))
SPECTRAL, PAPER = (18, 22, 26, 32, 38, 44, 52, 60), (40, 56, 80, 112, 113, 114, 160, 224)
TINY = (-1e-9, 2e-8, -4e-7)
#: The method, its grids, the starts, and the values of Lambda.
SCANS = [
    ("spectral", SPECTRAL, STARTS, (-8e3, -70, 0.2, 12, 700, 8e3, 6e4, 4e5)),
    ("spectral", SPECTRAL, (Parabola(1e-4),), TINY),
    ("chernykh-stepanov", PAPER, STARTS, (-60, -0.3, 8, 45)),
    ("chernykh-stepanov", PAPER, STARTS[2:], TINY),
]


def truth(Lambda: float, initial: Initial) -> tuple[float, float]:
    if theory.has_exact(initial):
        H, S = theory.exact(Lambda, initial)
        return float(H), float(S)
    path = solve(Lambda, initial=initial, method="spectral", resolution=REFERENCE)
    return path.H, path.S


def judged(method: str, grids: tuple[int, ...], initial: Initial, Lambda: float) -> xr.Dataset:
    """The stage's result for each subset of the grids, with its true errors over its bars."""
    cells = {}
    for n in grids:
        with suppress(ConvergenceError):
            path = solve(Lambda, initial=initial, method=method, resolution=n)
            cells[n] = path.H, path.S
    H, S = np.transpose(list(cells.values()))
    subsets = [subset for size in (3, 4) for subset in combinations(cells, size)]
    used = [np.isin(list(cells), subset) for subset in subsets]
    # Each subset is one row of a lattice, whose values of Lambda must differ, if only by rounding.
    rows = Lambda + abs(np.spacing(Lambda)) * np.arange(len(subsets))
    cell = ("Lambda", "resolution")
    best = xr.Dataset(
        {"H": (cell, np.where(used, H, np.nan)), "S": (cell, np.where(used, S, np.nan))},
        {"Lambda": rows, "resolution": list(cells)},
        {"method": method},
    ).kpz.convergence()
    true_H, true_S = truth(Lambda, initial)
    ratio = np.maximum(abs(best.H - true_H) / best.H_error, abs(best.S - true_S) / best.S_error)
    gap = [abs(np.diff([cells[n][1] for n in subset[-3:]])).max() / true_S for subset in subsets]
    return best.assign(ratio=ratio, gap=("Lambda", gap))


def scan(
    method: str, grids: tuple[int, ...], starts: tuple[Initial, ...], values: tuple[float, ...]
) -> bool:
    results = [judged(method, grids, initial, Lambda) for initial in starts for Lambda in values]
    best = xr.concat(results, "Lambda")
    ratio, gaps = best.ratio.values, best.gap.values[best.ratio.isnull().values]
    print(
        f"{method}, {len(results)} cases, |Lambda| from {min(map(abs, values)):g}",
        f"{ratio.size} subsets: {dict(Counter(best.verdict.values))}",
        f"true error over bar: median {np.nanmedian(ratio):.2f}, worst {np.nanmax(ratio):.2f}, "
        f"above 1 in {np.sum(ratio > 1)}",
        f"no bar in {gaps.size}" + (f", at gaps in S from {gaps.min():.0e}" if gaps.size else ""),
        sep="\n  ",
        flush=True,
    )
    return not np.any(ratio > 1)


if __name__ == "__main__":
    passed = [scan(*arguments) for arguments in SCANS]
    sys.exit(not all(passed))
