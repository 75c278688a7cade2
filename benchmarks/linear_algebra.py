"""How near the spectral solver's factorisations run to this machine's matrix-multiply rate.

python benchmarks/linear_algebra.py    (a few seconds)
"""

import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from kpzsolve import solve
from kpzsolve._solver.spectral import newton

SIZE = 2000
OPERATIONS = {
    "getrf": lambda a: 2 / 3 * len(a) ** 3,
    "getrs": lambda lu, pivots, b: 2 * len(lu) * b.size,
}


def multiply_rate(dtype: type) -> float:
    a = np.random.default_rng(0).random((SIZE, SIZE)).astype(dtype)
    with threadpool_limits(1):
        return 2 * SIZE**3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=3))


class Meter:
    """Stands in for LAPACK. It sums its time, and the time that it would take at ``rates``."""

    def __init__(self, rates: dict[type, float]) -> None:
        self.rates = rates
        self.seconds = self.least_seconds = 0.0

    def get_lapack_funcs(self, names: list[str], dtype: type) -> list[Callable[..., Any]]:
        return [self._timed(name, dtype) for name in names]

    def _timed(self, name: str, dtype: type) -> Callable[..., Any]:
        routine = lapack.get_lapack_funcs(name, dtype=dtype)

        def timed(*arguments: Any, **options: Any) -> Any:
            started = time.perf_counter()
            result = routine(*arguments, **options)
            self.seconds += time.perf_counter() - started
            self.least_seconds += OPERATIONS[name](*arguments) / self.rates[dtype]
            return result

        return timed


@contextmanager
def metered(rates: dict[type, float]) -> Iterator[Meter]:
    newton.lapack = meter = Meter(rates)
    try:
        yield meter
    finally:
        newton.lapack = lapack


if __name__ == "__main__":
    rates = {dtype: multiply_rate(dtype) for dtype in (np.float64, np.float32)}
    for dtype, rate in rates.items():
        print(f"Matrix multiplication on one core, in {dtype.__name__}: {rate / 1e9:.0f} Gflop/s")
    for Lambda, resolution in ((-1000, None), (1000, None), (1e6, None), (1000, 64), (1000, 128)):
        with metered(rates) as meter:
            started = time.perf_counter()
            path = solve(Lambda, resolution=resolution)
            share = meter.seconds / (time.perf_counter() - started)
        print(
            f"Lambda = {Lambda:7g}, resolution {path.resolution:3}: LAPACK takes {share:.0%} "
            f"of the time, at {meter.least_seconds / meter.seconds:.0%} of that rate"
        )
