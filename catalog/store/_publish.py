"""Move a snapshot's cells into ``cells``, and make a new manifest name them.

A file there is named by its digest, so it is never changed, and one that stays is not written
again. Until the manifest is replaced the study is the old one, and from then on the new one.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from catalog import disk
from catalog.store import _journal, _lattice
from catalog.store._chunks import Chunk, Chunking, metadata_files
from catalog.store._errors import StudyError
from catalog.store._files import DIGEST, kept_at, read_file
from catalog.store._layout import Layout
from catalog.store._manifest import (
    CELLS,
    FORMAT_VERSION,
    IN_CELLS,
    MANIFEST,
    Checksum,
    Manifest,
    load,
)
from catalog.store._snapshot import Snapshot, StaleSnapshot

#: This replaces a chunk that only an earlier layout had. A reader of that layout then fails, where
#: a missing file would be read as blank cells.
TOMBSTONE = b"The study has been extended since this dataset was opened. Open it again.\n"


def publish(
    now: Snapshot,
    layout: Layout,
    attrs: Mapping[str, Any],
    absorbed: int,
    earlier: Iterable[Manifest],
    check_lock: Callable[[], None],
    notify: Callable[[str], None],
) -> Manifest:
    """The snapshot holds the cells of the journal's segments up to ``absorbed``.

    The files of the ``earlier`` manifests stay, for anyone who is copying the folder.
    """
    folder, old = now.folder, now.manifest
    attrs = {**attrs, "format_version": FORMAT_VERSION}
    chunkings = {
        name: Chunking.choose(layout, name, old.chunkings.get(name)) for name in layout.variables
    }
    check_lock()
    if (stored := load(folder / MANIFEST)) and stored.generation > old.generation:
        raise StudyError(f"another run has written to {folder} meanwhile, so this run stops")
    cells = disk.subfolder(folder, CELLS)
    metadata = metadata_files(layout, chunkings, attrs)
    files = {name: _save(folder, data) for name, data in metadata.items()}
    for chunking in chunkings.values():
        files.update(_chunks(now, chunking))
    if dropped := [name for name in old.files if name not in files]:
        files |= dict.fromkeys(dropped, _save(folder, TOMBSTONE))
    disk.sync(cells, folder)

    shapes = {name: chunking.shape for name, chunking in chunkings.items()}
    manifest = Manifest(layout, attrs, shapes, files, old.generation + 1, absorbed)
    encoded = manifest.encode()
    with disk.replacing(folder / MANIFEST) as draft:
        disk.write(draft, encoded)
        check_lock()
    # With this copy, any listing of ``cells`` names a whole study.
    with disk.replacing(cells / _name_in_cells(encoded)) as draft:
        disk.write(draft, encoded)
    _lattice.rebuild(folder, manifest, notify, reuse=not now.damaged)
    check_lock()
    remove_unused(folder, manifest, earlier)
    return manifest


def remove_unused(folder: Path, manifest: Manifest, earlier: Iterable[Manifest] = ()) -> None:
    """Remove what neither the manifest nor an ``earlier`` one needs, as far as the disk allows."""
    needed: set[str | int] = set()
    for one in (manifest, *earlier):
        needed |= {_name_in_cells(one.encode()), *(file.digest for file in one.files.values())}
    for file in (folder / CELLS).glob("*"):
        ours = re.fullmatch(DIGEST, file.name) or file.match(IN_CELLS)
        if (ours or file.name.startswith(disk.DRAFT)) and file.name not in needed:
            disk.remove(file)
    for number, segment in _journal.segments(folder).items():
        if number <= manifest.absorbed:
            disk.remove(segment)


def _name_in_cells(manifest: bytes) -> str:
    return f"{Checksum.of(manifest).digest}.json"


def _chunks(now: Snapshot, chunking: Chunking) -> Iterator[tuple[str, Checksum]]:
    """Each file of a variable. A sound file of a field with no new cell is not written again."""
    name, earlier = chunking.name, now.manifest.chunkings.get(chunking.name)
    same_places = (
        earlier
        and now.manifest.version == FORMAT_VERSION
        and earlier.layout.labels_of(name) == chunking.layout.labels_of(name)
    )
    for chunk in chunking:
        file = chunking.file(chunk)
        if same_places and name not in now.columns and (name, chunk) not in now.unpublished:
            checksum = now.manifest.files[file]
            damaged = f"{CELLS}/{checksum.digest}" in now.damaged
            if not damaged and kept_at(now.folder, checksum).exists():
                yield file, checksum
                continue
        yield file, _save(now.folder, chunking.encode(chunk, _values(now, chunking, chunk)))


def _values(now: Snapshot, chunking: Chunking, chunk: Chunk) -> np.ndarray:
    name, layout, variable = chunking.name, chunking.layout, chunking.variable
    axes = chunking.axes_in(chunk)
    shape = (*map(len, axes.values()), *layout.shape(variable.within))
    if variable.is_derived:
        cells = itertools.product(*(axis.labels for axis in axes.values()))
        values = np.reshape([layout.derive[name](*cell) for cell in cells], shape)
        # Stored values stay, since another processor may round the same formula differently.
        with suppress(StaleSnapshot):
            stored = now.take(name, axes) if name in now.layout.variables else values
            values = np.where(np.isnan(stored), values, stored)
        return values
    return now.take(name, axes) if name in now.layout.variables else variable.blanks(shape)


def _save(folder: Path, data: bytes) -> Checksum:
    """Write the bytes to ``cells`` under their digest, unless a sound copy is there."""
    checksum = Checksum.of(data)
    if read_file(file := kept_at(folder, checksum), checksum) is None:
        with disk.replacing(file) as draft:
            disk.write(draft, data)
    return checksum
