"""F for seeded random problems: its time, and whether ``F_error`` is honest.

    python benchmarks/problem_prefactors.py [--seed 2] [--count 60]

The problems are those of ``problems.py``, with Lambda from -40 to 100. The truth is F with every
element cut in two. The constants were tuned on seed 1 and on tests/reference/problems.csv.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from problems import NAMES, draw

import kpzsolve
from kpzsolve import ConvergenceError, Path
from kpzsolve._prefactor import fixed_ladder, prefactor
from kpzsolve._solver.elements.fixed.mesh import Mesh

#: The truth takes 8 times as long, so it is found only if F took less than so many seconds.
CHECKED_BELOW = 1.5


def finer_F(path: Path) -> float:
    """It is NaN if the finer grids are too large."""
    usual = fixed_ladder._first_mesh

    def halved(background: object) -> tuple[Mesh, float]:
        (x, t), cutoff_error = usual(background)
        edges = np.union1d(x.edges, x.edges[:-1] + x.widths / 2)
        return Mesh(replace(x, edges=edges), t), cutoff_error

    finer = patch.object(fixed_ladder, "_first_mesh", halved)
    with finer, patch.object(prefactor, "GOAL", 1e-5), suppress(ConvergenceError):
        return prefactor.find_prefactor(path._best_solution).F
    return np.nan


def main(seed: int, count: int, check: bool) -> None:
    rng, rows = np.random.default_rng(seed), []
    kpzsolve.solve(1, domain=kpzsolve.Ring(1))  # Compiling is no part of any case.
    for case in (draw(rng, -40, 100) for _ in range(count)):
        try:
            path = kpzsolve.solve(**eval(f"dict({case})", NAMES))
            started = time.process_time()
            error, seconds = path.F_error / max(abs(path.F), 1), time.process_time() - started
        except (ConvergenceError, ValueError) as failure:
            print(f"{case}\n    {failure}", flush=True)
            continue
        truth = finer_F(path) if check and seconds < CHECKED_BELOW else np.nan
        rows.append((seconds, error, abs(path.F - truth) / path.F_error))
        if error > prefactor.GOAL or rows[-1][2] > 0.5 or seconds > 15:
            print(f"{case}\n    seconds, error, true/stated: {np.round(rows[-1], 5)}", flush=True)
    seconds, errors, ratios = np.transpose(rows)
    print(
        f"{len(rows)} of {count} have F, in a median of {np.median(seconds):.1f} s and at most "
        f"{seconds.max():.0f} s. F_error is at most {errors.max():.0e} of max(1, |F|)"
    )
    if check:
        checked = np.isfinite(ratios).sum()
        print(f"In the {checked} checked, the true error is at most {np.nanmax(ratios):.2f} of it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--no-check", dest="check", action="store_false")
    main(**vars(parser.parse_args()))
