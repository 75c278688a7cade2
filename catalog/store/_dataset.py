"""A snapshot as an xarray dataset, whose fields are read one file at a time, when they are used."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from catalog.store._attributes import for_xarray
from catalog.store._errors import StudyError
from catalog.store._layout import Axis
from catalog.store._reading import ATTEMPTS, read
from catalog.store._snapshot import Snapshot, StaleSnapshot


def to_dataset(snapshot: Snapshot) -> xr.Dataset:
    """Its fields are read one file at a time, when they are used."""
    layout, fields = snapshot.layout, _Fields(snapshot)
    coords: dict[str, Any] = {
        name: (name, np.array(axis.labels), dict(axis.attrs)) for name, axis in layout.axes.items()
    }
    variables: dict[str, Any] = {}
    for name, variable in layout.variables.items():
        values = fields.lazy(name) if variable.within else snapshot.columns[name].copy()
        home = coords if variable.coordinate else variables
        home[name] = variable.dims, values, dict(variable.attrs)
    return xr.Dataset(variables, coords, for_xarray(snapshot.attrs))


class _Fields:
    """Finds a cell by its labels, so that it stays right when a run moves it to another file."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._opened = self._latest = snapshot
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def lazy(self, name: str) -> Any:
        import dask.array  # It takes half a second, which a study without fields is spared.

        from catalog.store._lazy import evenly_chunked

        chunking = self._opened.manifest.chunkings[name]
        shape = chunking.layout.shape(chunking.variable.dims)
        chunks = dask.array.core.normalize_chunks(chunking.shape, shape)
        meta = np.empty((0,) * len(shape))
        files = dask.array.map_blocks(_Fields._read, self, name, chunks=chunks, meta=meta)
        return evenly_chunked(files)

    def _read(self, name: str, block_id: tuple[int, ...] = ()) -> np.ndarray:
        opened = self._opened
        chunking = opened.manifest.chunkings[name]
        axes = chunking.axes_in(block_id[: len(chunking.variable.axes)])
        held, latest = _held(opened, name, axes), self._latest
        for _ in range(ATTEMPTS):
            with suppress(StaleSnapshot):
                if name in latest.layout.variables and _held(latest, name, axes)[held].all():
                    values = latest.take(name, axes)
                    values[~held] = np.nan
                    return values
            tried, latest = latest, read(opened.folder)
            if latest.layout.subject != opened.layout.subject:
                raise StudyError(f"{opened.folder} holds another study by now; open this one again")
            if latest.fingerprint() == tried.fingerprint():
                break
            self._latest = latest
        raise StudyError(
            f"{opened.folder}: {name} is damaged or missing in some cells; run the study again to "
            "repair it, and open it again"
        )


def _held(snapshot: Snapshot, name: str, axes: Mapping[str, Axis]) -> np.ndarray:
    """In which of these cells the snapshot has the field."""
    if mark := snapshot.layout.variables[name].mark:
        return np.asarray(snapshot.take(mark, axes) != 0)
    stored = snapshot.layout.axes
    known = all(set(axis.labels) <= set(stored[dim].labels) for dim, axis in axes.items())
    return np.full(tuple(map(len, axes.values())), known)
