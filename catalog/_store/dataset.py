"""A snapshot as an xarray dataset, whose histories are read one cell at a time."""

import os
import uuid
import warnings
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from catalog._store import journal
from catalog._store.errors import StudyError
from catalog._store.layout import NODES, TIMES, Layout
from catalog._store.manifest import lattice_folder, read_manifest
from catalog._store.schema import FIELDS, SCALARS, VARIABLES, Codec, axes
from catalog._store.snapshot import Snapshot, read_snapshot
from kpzsolve._arrays import Array
from kpzsolve._cell import Cell


def open_study(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every cell of a study that is finished by now, even while it runs.

    Nothing is written, and ``h`` and ``rho`` are read only for the cells that are used. The cells
    of a damaged file are pending, with a warning.
    """
    path = Path(folder).expanduser().absolute()
    snapshot = read_snapshot(path.parent if path.name == "lattice.zarr" else path)
    if snapshot.damaged:
        warnings.warn(damage_report(snapshot), stacklevel=2)
    return to_dataset(snapshot)


def damage_report(snapshot: Snapshot) -> str:
    names = sorted(snapshot.damaged)
    listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
    return f"{snapshot.folder} has damaged or missing files ({listed}); a run mends them"


def to_dataset(snapshot: Snapshot) -> xr.Dataset:
    layout = snapshot.manifest.layout
    shape = len(layout.Lambda), len(layout.resolution)
    cells = [snapshot.cells.get(key) or Cell(*key) for key in layout.keys()]  # noqa: SIM118
    values = axes(layout)
    for name, variable in SCALARS.items():
        dtype = object if variable.dtype is str else variable.dtype
        values[name] = np.array([getattr(cell, name) for cell in cells], dtype).reshape(shape)
    if layout.histories:
        import dask.array  # It takes half a second, which a study without histories is spared.

        def lazy(read: partial[Array], *chunks: tuple[int, ...]) -> dask.array.Array:
            name, meta = f"kpz-{uuid.uuid4().hex}", np.empty((0,) * len(chunks))
            return dask.array.map_blocks(read, name=name, chunks=chunks, meta=meta, dtype=float)

        rows, columns = ((1,) * size for size in shape)
        histories = _Histories(snapshot)
        for name in FIELDS:
            values[name] = lazy(
                partial(histories.read, name), rows, columns, (TIMES.size,), (NODES,)
            )
        values["x"] = lazy(partial(_nodes, layout), rows, (NODES,))
    variables = {
        name: (VARIABLES[name].dims, values[name], VARIABLES[name].attrs) for name in values
    }
    dataset = xr.Dataset(variables, attrs=dict(snapshot.manifest.attrs))
    return dataset.set_coords(["x"] if layout.histories else [])


def _nodes(layout: Layout, block_id: tuple[int, ...] = ()) -> Array:
    return layout.nodes(layout.Lambda[block_id[0]])[None]


_codec = lru_cache(maxsize=4)(Codec)


class _Histories:
    """Finds a history by its labels, so it stays right when a run moves it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._folder = snapshot.folder.absolute()
        self._labels = self._stored = snapshot.manifest.layout
        self._entries: dict[tuple[float, int], journal.Entry | None] = {
            key: snapshot.unpublished.get(key)
            for key, cell in snapshot.cells.items()
            if cell.has_history
        }

    def read(self, name: str, block_id: tuple[int, ...] = ()) -> Array:
        key = self._labels.Lambda[block_id[0]], self._labels.resolution[block_id[1]]
        if key not in self._entries:
            return np.full((1, 1, TIMES.size, NODES), np.nan)
        entry = self._entries[key]
        if entry and (fields := entry.history(Cell(*key))) is not None:
            return fields[None, None, list(FIELDS).index(name)].copy()
        for _ in range(3):
            layout = self._stored
            # A shard of another layout fails the checksum of its index.
            with suppress(ValueError, KeyError, OSError):
                array = _codec(layout).on_disk(name, lattice_folder(self._folder))
                field = np.asarray(array[layout.index(key)])
                if not np.isnan(field).all():
                    return field[None, None]
            self._stored = read_manifest(self._folder).layout
        raise StudyError(
            f"{self._folder}: {name} at Lambda = {key[0]:g}, resolution {key[1]} is damaged or "
            "missing; run the study again to mend it"
        )
