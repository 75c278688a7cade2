"""Datasets as the groups of one netCDF-4 file, in the CF conventions."""

import io
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def write_netcdf(groups: Mapping[str | None, xr.Dataset], file: Path) -> None:
    """The group None is the root."""
    plain = {name: _plain(dataset) for name, dataset in groups.items()}
    # Ctrl-C is raised in the main thread, so in another it cannot make a write of HDF5's fail.
    with _DeferringFile(file) as stream, ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(_write_groups, plain, stream).result()
        except BaseException as error:
            stream.failure = stream.failure or error
            raise
    stream.check()


class _DeferringFile(io.FileIO):
    """A file whose writes never fail, since HDF5 may crash the process after one that does.

    From the first failure on, what is written stays in memory, and ``check`` raises that failure.
    """

    def __init__(self, file: Path) -> None:
        super().__init__(file, "w+")
        self.failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: Any) -> int:
        start, view, done = self.tell(), memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self.failure:
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        if done < len(view):
            self._unwritten.append((start, bytes(view)))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class _ChunkWriter:
    """Writes xarray's arrays one chunk at a time, so that the histories need not fit in memory."""

    def __init__(self, stream: _DeferringFile) -> None:
        self._stream = stream

    def add(self, source: Any, target: Any) -> None:
        from dask.array.core import Array, slices_from_chunks

        if not isinstance(source, Array):
            target[...] = source
            return
        regions = slices_from_chunks(source.chunks)
        for index, region in zip(np.ndindex(source.numblocks), regions, strict=True):
            self._stream.check()
            target[region] = source.blocks[index].compute(scheduler="synchronous")


def _write_groups(groups: Mapping[str | None, xr.Dataset], stream: _DeferringFile) -> None:
    import h5netcdf  # type: ignore[import-untyped]

    with h5netcdf.File(stream, "w") as root:
        for name, dataset in groups.items():
            store = xr.backends.H5NetCDFStore(root.create_group(name) if name else root, mode="w")
            dataset.dump_to_store(store, writer=_ChunkWriter(stream))


def _plain(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with only such values and attributes as netCDF holds."""
    plain = dataset.drop_encoding().copy()
    plain.attrs = _storable(plain.attrs)
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "OT":
            plain[name] = variable.dims, _plain_values(variable.values), variable.attrs
    for name, variable in plain.variables.items():
        variable.attrs = _storable(variable.attrs)
        # CF gives flags the type of their variable, and a coordinate no missing values.
        if "flag_values" in variable.attrs:
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
        if name in plain.coords:
            variable.encoding["_FillValue"] = None
    return plain


def _plain_values(values: np.ndarray) -> np.ndarray:
    """Text, or numbers. An outer merge leaves NaN among strings, and makes objects of booleans."""
    items = values.ravel().tolist()
    if not any(isinstance(item, str) for item in items):
        return values.astype(float)
    texts = [item if isinstance(item, str) else "" for item in items]
    texts = [text.replace("\0", " ").encode(errors="backslashreplace").decode() for text in texts]
    # With pandas 3, older versions of xarray cannot write text that is held as objects.
    return np.array(texts, str).reshape(values.shape)


def _storable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF holds text, numbers and lists of numbers. Anything else becomes JSON text."""

    def fits(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return bool(value) and all(type(item) in (int, float) for item in value)
        return isinstance(value, str | np.number | np.ndarray) or type(value) in (int, float)

    return {
        key: value if fits(value) else json.dumps(value, default=str)
        for key, value in attrs.items()
    }
