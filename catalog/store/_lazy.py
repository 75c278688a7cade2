"""A Dask array whose chunks stay of one size, as ``to_zarr`` requires.

A field has one chunk for each of its files. A selection that begins inside a file, or a join of two
studies, would leave chunks of several sizes.
"""

from typing import Any

from dask.array.core import Array


class EvenlyChunked(Array):
    def __getitem__(self, index: Any) -> Any:
        return evenly_chunked(super().__getitem__(index))

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return evenly_chunked(super().__array_function__(func, types, args, kwargs))

    def copy(self) -> Any:
        return evenly_chunked(super().copy())


def evenly_chunked(array: Any) -> Any:
    """The same values. Along each axis, only the last chunk may be smaller than the others."""
    if not isinstance(array, Array) or not array.size > 0:  # An unknown size is NaN.
        return array
    even = array.rechunk(array.chunksize)
    return EvenlyChunked(even.dask, even.name, even.chunks, meta=even)
