"""Means of the islands' estimates, in logarithms and in constant memory."""

from collections.abc import Mapping

import numpy as np

from kpzsolve.arrays import Array

#: The tail's index is read off this share of the islands, but off no more than so many.
TAIL_SHARE, MOST_KEPT = 0.2, 100


class Tally:
    """It takes arrays with a row for each island and a column for each quantity."""

    def __init__(self, quantities: int) -> None:
        self._count = 0
        self._log_sums = np.full((2, quantities), -np.inf)  # of the values, and of their squares
        self._greatest = np.empty((0, quantities))

    def add(self, logs: Array) -> None:
        self._include(len(logs), np.logaddexp.reduce([logs, 2 * logs], 1), logs)

    def state(self, name: str) -> dict[str, Array]:
        """All that it holds, in arrays whose names begin with ``name``."""
        return {
            f"{name}_count": np.array(self._count),
            f"{name}_log_sums": self._log_sums,
            f"{name}_greatest": self._greatest,
        }

    def merge(self, state: Mapping[str, Array], name: str) -> None:
        """Add the islands of another tally, given its ``state``."""
        count = int(state[f"{name}_count"])
        self._include(count, state[f"{name}_log_sums"], state[f"{name}_greatest"])

    def _include(self, count: int, log_sums: Array, greatest: Array) -> None:
        self._count += count
        self._log_sums = np.logaddexp(self._log_sums, log_sums)
        self._greatest = np.sort(np.vstack([self._greatest, greatest]), axis=0)[-MOST_KEPT - 1 :]

    @property
    def log_mean(self) -> Array:
        return self._log_sums[0] - np.log(self._count)

    @property
    def error(self) -> Array:
        """The standard error of ``log_mean``."""
        excess = np.expm1(self._log_sums[1] - 2 * self._log_sums[0] + np.log(self._count))
        return np.sqrt(abs(excess) / (self._count - 1))

    @property
    def tail_index(self) -> Array:
        """Hill's estimate of k, if the chance of a value above w falls as w^(-1/k)."""
        top = self._greatest[-max(round(TAIL_SHARE * self._count), 1) - 1 :]
        return (top[1:] - top[0]).mean(0)
