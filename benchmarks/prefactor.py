"""The prefactor's time, and whether its errors are honest.

python benchmarks/prefactor.py [--seed 2] [--count 100]

The droplet is held against its closed form. Any other start is held against its twin if it has one,
and else against a ladder that aims ten times higher. The constants were tuned on the droplet's and
the flat start's rows of tests/reference/prefactor.csv, and on seeds 0 and 1.
"""

import argparse
import time
from collections import defaultdict
from unittest.mock import patch

import numpy as np
from starts import draw

import kpzsolve
from kpzsolve import Droplet, Flat, Initial, Parabola, theory
from kpzsolve._prefactor import prefactor
from kpzsolve._problem import Problem


def truth(Lambda: float, initial: Initial) -> tuple[float, float]:
    if isinstance(initial, Droplet):
        step = 1e-3 * max(abs(Lambda), 1)
        H = theory.exact(Lambda + step * np.array([-2, -1, 1, 2]), initial)[0]
        return float(theory.prefactor(Lambda)), H @ [1, -8, 8, -1] / (12 * step)
    goal = prefactor._goal(Lambda, Problem(initial)) / 10
    with patch.object(prefactor, "_goal", return_value=goal):
        finer = kpzsolve.solve(Lambda, initial=initial)._prefactor
    return finer.F, finer.dH_dLambda


def cases(seed: int, count: int) -> list[tuple[str, float, Initial, Initial]]:
    """A name, Lambda, the start, and the start that gives the truth."""
    rng, found = np.random.default_rng(seed), []

    def drawn(low: float, high: float) -> float:
        end = rng.choice([low, high])
        return float(end * (rng.random() if rng.random() < 0.6 else 1e-3 ** rng.random()))

    parabolas = [Parabola(L) for L in 10 ** rng.uniform(-3, 2, count // 5)]
    for start in [Droplet()] * count + [Flat()] * (count // 5) + parabolas:
        Lambda = drawn(-100, 1000)
        where = "-40 to 100" if -40 <= Lambda <= 100 else "beyond"
        found.append((f"{start.kind}, {where}", Lambda, start, start))
    for number in range(2 * count // 3):
        case = draw(seed, number)[1]
        twin = case.twin[0] if case.twin else case.initial
        found.append(("any start", drawn(-40, 100), case.initial, twin))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=100)
    rows = defaultdict(list)
    for name, Lambda, start, twin in cases(**vars(parser.parse_args())):
        try:
            path = kpzsolve.solve(Lambda, initial=start)
            started = time.process_time()
            found = path._prefactor
            seconds = time.process_time() - started
            F, slope = truth(Lambda, twin)
        except kpzsolve.ConvergenceError as error:
            print(f"FAILED {start!r}: {error}", flush=True)
            continue
        scale, miss = max(abs(F), 1), abs(found.F - F)
        slope_miss = abs(found.dH_dLambda / slope - 1)
        rows[name].append(
            (seconds, found.F_error / scale, miss / scale, miss / found.F_error, slope_miss)
        )
        if miss > found.F_error or seconds > 15 or found.F_error > 1e-4 * scale:
            print(f"MISS {start!r} at {Lambda}: {np.array(rows[name][-1])}", flush=True)
    print(f"{'':22} count  median s  slowest s  F_error  true error  true/stated  dH/dLambda")
    for name, values in sorted(rows.items()):
        seconds, stated, true, ratio, slope = np.max(values, axis=0)
        print(
            f"{name:22} {len(values):5} {np.median(values, axis=0)[0]:9.2f} {seconds:10.2f} "
            f"{stated:8.1e} {true:11.1e} {ratio:12.2f} {slope:11.1e}"
        )


if __name__ == "__main__":
    main()
