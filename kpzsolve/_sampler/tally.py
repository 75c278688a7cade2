"""Means of the islands' estimates, in logarithms and in constant memory."""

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
        self._count += len(logs)
        self._log_sums = np.logaddexp(self._log_sums, np.logaddexp.reduce([logs, 2 * logs], 1))
        self._greatest = np.sort(np.vstack([self._greatest, logs]), axis=0)[-MOST_KEPT - 1 :]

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
