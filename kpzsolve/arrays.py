"""The array type, the checks on numeric input, and the inversion of a monotone function."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

#: ``invert`` cuts each interval into 16 at once if it has fewer values than this, since a call of
#: the function then costs more than its arithmetic.
FEW = 64
#: The ways in which libraries spell the unit of a pure number.
NO_UNIT = ("", "1", "dimensionless", "1.0 dimensionless")
#: Types that hold nothing but their value, and so need no check.
_PLAIN = {float, int, bool, str, bytes, np.float64, np.int64}


def real_number(name: str, value: Any) -> float:
    """``value`` as a float, if it is one finite real number and carries nothing more."""
    array = np.asarray(bare(name, value))
    if array.ndim or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(array)


def real_array(name: str, value: Any) -> Array:
    """``value`` as floats of any shape, if it carries nothing more. They need not be finite."""
    value = bare(name, value)
    try:
        if not np.iscomplexobj(value):
            return np.asarray(value, float)
        cause = "it is complex"
    except (TypeError, ValueError) as error:
        cause = str(error)
    raise ValueError(f"{name} must be real numbers: {cause}")


def bare(name: str, value: Any) -> Any:
    """``value`` in a form from which NumPy drops nothing. It need not be numeric.

    ``np.asarray`` silently drops a unit or a mask, and turns a duration into a count of its ticks.
    Such a value raises ValueError, also within a list. A dimensionless quantity gives its number.
    """
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range):
        return value if {*map(type, value)} <= _PLAIN else [bare(name, item) for item in value]
    _refuse_units(name, value)
    if any(hasattr(value, key) for key in ("std_dev", "sdev", "uncertainty")):
        raise ValueError(f"{name} has an uncertainty, which would be lost; give its nominal value")
    if hasattr(type(value), "magnitude"):  # A dimensionless quantity of pint's.
        return bare(name, value.magnitude)
    if hasattr(value, "dims") and hasattr(value, "data"):  # xarray wraps any kind of array.
        return bare(name, value.data)
    if not callable(mask := getattr(value, "mask", False)) and np.any(mask):
        raise ValueError(f"{name} has masked entries; leave them out, or fill them in")
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind in ("m", "M"):
        raise ValueError(
            f"{name} is a duration or a date; give a plain number in units of your choice, as "
            "value / np.timedelta64(1, 's') does for seconds"
        )
    if kind == "O" and hasattr(value, "__array__"):
        return bare(name, np.asarray(value).tolist())
    return value


def _refuse_units(name: str, value: Any) -> None:
    """A quantity has its unit as an attribute; xarray, pandas and HDF5 keep one in ``attrs``."""
    keys, holders = ("units", "unit"), (value, getattr(value, "dtype", None))
    units = [getattr(holder, key, None) for holder in holders for key in keys]
    if isinstance(labels := getattr(value, "attrs", None), Mapping):
        units += [unit for key, unit in labels.items() if str(key).lower() in keys]
    for unit in units:
        if unit is not None and str(unit).strip() not in NO_UNIT:
            raise ValueError(
                f"{name} has the unit {unit}, and kpzsolve converts no units. Convert every input "
                "to one consistent system, and give the plain numbers"
            )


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
