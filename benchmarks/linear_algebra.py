"""How near the spectral solver's factorisations run to this machine's matrix-multiply rate.

python benchmarks/linear_algebra.py    (a few seconds)
"""

import time
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from kpzsolve import solve
from kpzsolve._solver.spectral import newton

SIZE = 2000


class Meter:
    """Stands in for LAPACK, and counts its operations and its time."""

    def __init__(self) -> None:
        self.operations = self.seconds = 0.0

    def dgetrf(self, a: np.ndarray, **options: Any) -> Any:
        return self._timed(2 / 3 * len(a) ** 3, lapack.dgetrf, a, **options)

    def dgetrs(self, lu: np.ndarray, pivots: np.ndarray, b: np.ndarray) -> Any:
        return self._timed(2 * len(lu) * b.size, lapack.dgetrs, lu, pivots, b)

    def _timed(self, operations: float, routine: Any, *arguments: Any, **options: Any) -> Any:
        started = time.perf_counter()
        result = routine(*arguments, **options)
        self.seconds += time.perf_counter() - started
        self.operations += operations
        return result


@contextmanager
def metered() -> Iterator[Meter]:
    newton.lapack = meter = Meter()
    try:
        yield meter
    finally:
        newton.lapack = lapack


if __name__ == "__main__":
    a = np.random.default_rng(0).random((SIZE, SIZE))
    with threadpool_limits(1):
        peak = 2 * SIZE**3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=3))
    print(f"Matrix multiplication on one core: {peak / 1e9:.0f} Gflop/s")
    for Lambda, resolution in ((-1000, None), (1000, None), (1e6, None), (1000, 64), (1000, 128)):
        with metered() as meter:
            started = time.perf_counter()
            path = solve(Lambda, resolution=resolution)
            share = meter.seconds / (time.perf_counter() - started)
        print(
            f"Lambda = {Lambda:7g}, resolution {path.resolution:3}: LAPACK takes {share:.0%} "
            f"of the time, at {meter.operations / meter.seconds / peak:.0%} of that rate"
        )
