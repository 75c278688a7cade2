"""The height at one place and one time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kpzsolve._problem.observable import Observable
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Height(Observable):
    """H = h(0,1): the paper's observable, and the default."""

    kind = "height"
    is_even = True

    def value(self, h: Callable[[Array, Array], Array]) -> float:
        return float(h(np.zeros(()), np.ones(())))
