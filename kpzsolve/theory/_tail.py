"""A power-law tail."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Tail:
    """S ≈ amplitude |H|^exponent. Call it with H to get that S."""

    #: The power of |H|.
    exponent: float
    #: The factor before it.
    amplitude: float

    @ignoring_float_errors()
    def __call__(self, H: ArrayLike) -> Array:
        return self.amplitude * np.abs(np.asarray(H, float)) ** self.exponent
