"""Whether the convergence stage's error bars are honest for the random starts of ``starts.py``.

    python benchmarks/study_errors.py [--seed 11] [--count 66]

Every run of three degrees in a study's ladder is judged. The truth is a closed form where there is
one, and otherwise the next degree up. The stage's constants were tuned on seed 10.
"""

import argparse

import numpy as np
import xarray as xr
from starts import Case, draw, truth

import catalog  # noqa: F401 - it adds ds.kpz
from kpzsolve import Problem, theory
from kpzsolve.methods import METHODS

METHOD = METHODS["spectral-elements"]
DEGREES, FINER = (4, 6, 8, 10, 12), 14


def judged(case: Case, Lambda: float) -> list[tuple[float, float]]:
    """For each run of degrees: the true error over the stated one, and the relative bar of S."""
    problem, grid, values = Problem(case.initial), None, []
    is_exact = case.twin or theory.has_exact(problem)
    for degree in DEGREES if is_exact else (*DEGREES, FINER):
        grid = METHOD.solve(Lambda, problem, degree, grid)
        values.append((problem.noise_free_H + grid.delta_H, grid.S))
    H, S = truth(case, argparse.Namespace(Lambda=Lambda)) if is_exact else values.pop()
    lattice = xr.Dataset(
        {name: ("resolution", row) for name, row in zip("HS", np.transpose(values), strict=True)},
        {"Lambda": Lambda, "resolution": list(DEGREES)},
        {"method": METHOD.name},
    )
    rows = []
    for first in range(len(DEGREES) - 2):
        best = lattice.isel(resolution=slice(first, first + 3)).kpz.convergence().squeeze()
        ratio = np.maximum(abs(best.H - H) / best.H_error, abs(best.S - S) / best.S_error)
        rows.append((float(ratio), float(best.S_error / best.S)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--count", type=int, default=66)
    options = parser.parse_args()
    table = [judged(*draw(options.seed, number)[1:]) for number in range(options.count)]
    print("degrees     no bar  median bar  widest bar  worst true/stated")
    for first, (ratios, bars) in enumerate(np.transpose(table, (1, 2, 0))):
        print(
            f"{DEGREES[first : first + 3]!s:11} {np.isnan(bars).sum():6} "
            f"{np.nanmedian(bars):11.1e} {np.nanmax(bars):11.1e} {np.nanmax(ratios):18.2f}"
        )


if __name__ == "__main__":
    main()
