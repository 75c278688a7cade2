"""The array type, the check on a number, and the inversion that every graded grid needs."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

#: For fewer values than this, a call costs more than its arithmetic, so each makes 15 cuts.
FEW = 64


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
    bits = 4 if np.size(values) < FEW else 1
    cuts = np.arange(1.0, 2**bits).reshape(-1, *[1] * np.ndim(values))
    x, width = np.full(np.shape(values), float(low)), high - low
    for _ in range(56 // bits):
        width /= 2**bits
        x += width * (increasing(x + width * cuts) < values).sum(axis=0)
    return x + width / 2
