"""Attributes that are dicts and lists in Python and in zarr, and JSON text in netCDF.

netCDF has no nested attributes, and xarray has no hook for encoding one. But each of its netCDF
engines converts an attribute with NumPy, so these classes give their JSON text as their array.
"""

import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np


class _Text(np.ndarray):
    """One string of bytes. SciPy's netCDF writer takes an array for text only if it says S1."""

    dtype = np.dtype("S1")


class _JsonAsArray:
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(json.dumps(self, default=str).encode()).view(_Text)


class JsonDict(_JsonAsArray, dict):
    """A dict that ``to_netcdf`` writes as JSON text."""


class JsonList(_JsonAsArray, list):
    """A list that ``to_netcdf`` writes as JSON text."""


# ``to_netcdf`` first checks each attribute against a fixed list of types, which lacks dict. Number
# is the only one of them that a dict can join.
numbers.Number.register(JsonDict)


def for_xarray(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Equal attributes, which xarray can write in any of its formats."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return JsonDict(value)
        return JsonList(value) if isinstance(value, list) else value

    return {name: convert(value) for name, value in attrs.items()}
