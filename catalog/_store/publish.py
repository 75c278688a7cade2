"""Build the next lattice aside, and swap it in. Files that have not changed are linked."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from catalog._store import disk
from catalog._store.errors import StudyError
from catalog._store.layout import NODES, TIMES, Layout
from catalog._store.manifest import INNER, LATTICE, OUTER, RETIRED, Manifest, checksum
from catalog._store.manifest import lattice_folder as current_lattice
from catalog._store.schema import FIELDS, SCALARS, Codec, banded, file_name
from catalog._store.snapshot import Snapshot, read_file
from kpzsolve._arrays import Array
from kpzsolve._cell import Cell

STAGING = ".staging"


def publish(
    now: Snapshot, layout: Layout, attrs: Mapping[str, Any], check_lock: Callable[[], None]
) -> Manifest:
    """Make the lattice hold all of the snapshot's cells, in this layout."""
    staging = now.folder / STAGING
    disk.remove(staging)
    try:
        files = {}
        for name, data in _contents(now, layout, attrs):
            if data is None:
                disk.link(current_lattice(now.folder) / name, staging / name)
                files[name] = now.manifest.files[name]
            else:
                disk.write(staging / name, data)
                files[name] = checksum(data)
        manifest = Manifest(layout, attrs, files)
        disk.write(staging / INNER, manifest.encode())
        disk.sync(*(path for path in staging.iterdir() if path.is_dir()), staging)
        check_lock()
        disk.swap_in(staging, now.folder / LATTICE, now.folder / RETIRED)
    finally:
        disk.remove(staging)
    with disk.replacing(now.folder / OUTER) as draft:
        disk.write(draft, manifest.encode())
    return manifest


def _contents(
    now: Snapshot, layout: Layout, attrs: Mapping[str, Any]
) -> Iterator[tuple[str, bytes | None]]:
    """Each file's name and bytes; None where the published file will do."""
    codec = Codec(layout)
    yield from codec.skeleton(attrs).items()
    sound = now.manifest.files.keys() - now.damaged if layout == now.manifest.layout else set()
    changed = {layout.band(key) for key in now.unpublished}
    history = _history_reader(now)
    for band in layout.bands:
        names = {name: file_name(name, band) for name in banded(layout)}
        if band not in changed and sound.issuperset(names.values()):
            yield from dict.fromkeys(names.values()).items()
            continue
        cells = [now.cells.get(key) or Cell(*key) for key in layout.keys(band)]
        shape = (-1, len(layout.resolution))
        for name in SCALARS:
            values = np.array([getattr(cell, name) for cell in cells], SCALARS[name].dtype)
            yield names[name], codec.encode(name, band, values.reshape(shape))
        if layout.histories:
            fields = np.stack([history(cell) for cell in cells], axis=1)
            for name, values in zip(FIELDS, fields, strict=True):
                yield (
                    names[name],
                    codec.encode(name, band, values.reshape(*shape, TIMES.size, NODES)),
                )
            if names["x"] in sound:
                yield names["x"], None
            else:
                x = [layout.nodes(Lambda) for Lambda in layout.Lambda[layout.band_rows(band)]]
                yield names["x"], codec.encode("x", band, np.array(x))


def _history_reader(now: Snapshot) -> Callable[[Cell], Array]:
    """Cells are asked for row by row, so one of the old bands is held at a time."""
    old = now.manifest.layout
    codec = Codec(old)
    lost = StudyError(f"{now.folder} was damaged during the run; run the study again to mend it")

    @lru_cache(maxsize=1)
    def band_fields(band: int) -> Array:
        fields = []
        for name in FIELDS:
            data = read_file(now.folder, now.manifest, file_name(name, band))
            if data is None:
                raise lost
            fields.append(codec.decode(name, {file_name(name, band): data}, old.band_rows(band)))
        return np.stack(fields)

    def history(cell: Cell) -> Array:
        if not cell.has_history:
            return np.full((len(FIELDS), TIMES.size, NODES), np.nan)
        if cell.key in now.unpublished:
            fields = now.unpublished[cell.key].history(cell)
            if fields is None:
                raise lost
            return fields
        row, column = old.index(cell.key)
        return band_fields(row // old.rows)[:, row % old.rows, column]

    return history
