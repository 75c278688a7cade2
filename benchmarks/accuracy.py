"""Is ``path.error`` honest? Solve over each method's whole range, against the exact solutions.

python benchmarks/accuracy.py    (about three minutes)
"""

import sys
import time

import numpy as np

from kpzsolve import ConvergenceError, Droplet, Flat, Initial, Stationary, solve, theory
from kpzsolve.methods import choose_method

#: The start, the method, the least |Lambda|, and how many values on each side of zero.
SCANS = [
    (Flat(), "spectral", 1e-12, 200),
    (Droplet(), "spectral", 1e-12, 100),
    (Flat(), "chernykh-stepanov", 0.1, 20),
    (Droplet(), "chernykh-stepanov", 0.1, 12),
    (Stationary(), "chernykh-stepanov", 0.1, 20),
]


def scan(initial: Initial, method: str, least: float, count: int) -> bool:
    low, high = choose_method(method, initial).reach(initial)
    rows, failures = [], []
    for Lambda in (*np.geomspace(low, -least, count), *np.geomspace(least, high, count)):
        started = time.perf_counter()
        try:
            path = solve(Lambda, initial=initial, method=method)
        except ConvergenceError as error:
            failures.append(error)
            continue
        seconds = time.perf_counter() - started
        H, S = theory.exact(Lambda, initial)
        miss = max(abs(path.H / H - 1), abs(path.S / S - 1))
        rows.append((miss, path.error, miss / path.error, seconds))
    miss, error, ratio, seconds = np.max(rows, axis=0)
    print(
        f"{initial.kind}, {method}, {low:g} to {high:g}: {len(rows)} of {2 * count} solved",
        f"worst: true error {miss:.0e}, path.error {error:.0e}, ratio {ratio:.2f}, {seconds:.1f} s",
        *failures,
        sep="\n  ",
        flush=True,
    )
    return ratio <= 1 and not failures


if __name__ == "__main__":
    passed = [scan(*arguments) for arguments in SCANS]
    sys.exit(not all(passed))
