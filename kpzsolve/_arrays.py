"""The array type, the check on a number, and the inversion that every graded grid needs."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def real_number(name: str, value: Any) -> float:
    """``value`` as a float, if it is one finite real number."""
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(array)


def invert(increasing: Callable[[Array], Array], values: Array, low: float, high: float) -> Array:
    """Solve ``increasing(x) = values`` on [low, high], to rounding, by bisection.

    SciPy's ``elementwise.find_root`` takes fewer steps, but its overhead alone is a third of a
    coarse spectral solve.
    """
    x = np.full(np.shape(values), (low + high) / 2)
    step = (high - low) / 2
    for _ in range(56):
        step /= 2
        x += np.copysign(step, values - increasing(x))
    return x
