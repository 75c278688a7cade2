"""Take a snapshot of a folder, even while a run writes to it. Nothing here writes."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from catalog import disk
from catalog.store import _journal, _lattice
from catalog.store._errors import StudyError
from catalog.store._files import DIGEST, kept_at, looks_whole, read_chunk, read_file
from catalog.store._layout import Layout
from catalog.store._lock import LOCK, PULSE
from catalog.store._manifest import (
    CELLS,
    LATTICE,
    MANIFEST,
    Manifest,
    is_study,
    load,
    read_manifests,
)
from catalog.store._recovery import OtherPublication, is_lacking
from catalog.store._snapshot import Entry, Snapshot

#: A read starts again, at most so often, if a run published meanwhile. That is rare, since a run
#: pauses for far longer than it takes to publish.
ATTEMPTS = 20


def read(folder: Path, thorough: bool = False) -> Snapshot:
    """Unless ``thorough``, fields are checked by size alone, and spare copies not at all."""
    manifests = read_manifests(folder)
    for _ in range(ATTEMPTS):
        snapshot = _read(folder, manifests, thorough)
        manifests = read_manifests(folder)
        if next(iter(manifests.values())) == snapshot.manifest:
            return snapshot
    raise StudyError(f"{folder} changes faster than it can be read; try again")


def preview(folder: Path) -> Snapshot:
    """What a writer would find, which is an empty snapshot if the study is new."""
    check_writable(folder)
    return read(folder, thorough=True) if is_study(folder) else Snapshot(folder)


def check_writable(folder: Path) -> None:
    """Refuse anything but a study, an empty folder or a new one."""
    if (folder / LATTICE).is_symlink():
        raise StudyError(
            f"{folder / LATTICE} is a symbolic link, which a run would replace. Put the folder "
            "itself there, or link the whole study"
        )
    if not folder.exists() or is_study(folder):
        return
    if not folder.is_dir():
        raise StudyError(f"{folder} is a file, and a study needs a folder")
    if not all(map(_is_leftover, folder.iterdir())):
        raise StudyError(f"{folder} is not a study and is not empty; choose another --output")


def _is_leftover(path: Path) -> bool:
    """Whether a file manager left it, or a first run that died before it had a manifest."""
    if path.name == CELLS and path.is_dir():
        return all(re.fullmatch(DIGEST, file.name) or _is_leftover(file) for file in path.iterdir())
    return disk.is_litter(path.name) or path.name.startswith((LOCK, PULSE, disk.DRAFT, ".staging"))


def _read(folder: Path, manifests: Mapping[str, Manifest], thorough: bool) -> Snapshot:
    """The newest manifest's cells and the journal's, and then those that only older files hold."""
    (_, manifest), *others = manifests.items()
    snapshot, layout = _published(folder, manifest, thorough), manifest.layout
    entered, unplaced = 0, set()

    def enter(name: str, cells: Iterable[tuple[dict[str, Any], Entry]], replace: bool) -> None:
        nonlocal entered
        for cell, entry in cells:
            try:
                if replace or is_lacking(snapshot, cell):
                    snapshot.enter(cell, entry)
                    entered += 1
            except KeyError:
                unplaced.add(name)

    segments = _journal.segments(folder)
    unabsorbed = [number for number in segments if number > manifest.absorbed]
    for number in (*unabsorbed, *sorted(segments.keys() - unabsorbed, reverse=True)):
        name = segments[number].relative_to(folder).as_posix()
        enter(name, _journal.replay(segments[number], layout), replace=number in unabsorbed)
    for name, other in others:
        if not other.same_study(manifest):
            unplaced.add(name)
        elif thorough or snapshot.lost:
            source = OtherPublication(_published(folder, other, thorough=False))
            if thorough and any(source.cells_lacking_in(snapshot)):
                source = OtherPublication(_published(folder, other, thorough=True))
            enter(name, source.cells_lacking_in(snapshot), replace=True)
    _blank_unmarked(layout, snapshot.columns)
    damaged = {*snapshot.lost, *unplaced, *(_bad_copies(folder, manifest) if thorough else ())}
    return dataclasses.replace(
        snapshot, journalled=entered, unplaced=frozenset(unplaced), damaged=frozenset(damaged)
    )


def _published(folder: Path, manifest: Manifest, thorough: bool) -> Snapshot:
    """The cells in one manifest's files."""
    layout = manifest.layout
    columns = {
        name: variable.blanks(layout.shape(variable.axes))
        for name, variable in layout.variables.items()
        if not variable.within
    }
    lost = {}
    for name, chunking in manifest.chunkings.items():
        for chunk in chunking:
            file, region = chunking.file(chunk), chunking.region(chunk)
            by_size_alone = name not in columns and not thorough
            if by_size_alone and looks_whole(folder, manifest, file):
                continue
            if (data := read_chunk(folder, manifest, chunking, chunk)) is None:
                lost[file] = chunking.variable.mark, region
            elif name in columns:
                columns[name][region] = chunking.decode(chunk, data)
    for mark, region in lost.values():
        if mark:
            columns[mark][region] = 0
    _blank_unmarked(layout, columns)
    return Snapshot(folder, manifest, columns, lost=frozenset(lost))


def _blank_unmarked(layout: Layout, columns: Mapping[str, np.ndarray]) -> None:
    """Blank each value whose ``mark`` column is 0, or whose mark's own mark is, and so on."""
    for name, column in columns.items():
        mark = layout.variables[name].mark
        while mark:
            column[columns[mark] == 0] = layout.variables[name].blank
            mark = layout.variables[mark].mark


def _bad_copies(folder: Path, manifest: Manifest) -> set[str]:
    """The files that are missing or altered, whether or not another copy is sound."""
    bad = _lattice.bad_files(folder)
    stored = load(folder / MANIFEST)
    if not stored or stored.generation < manifest.generation:
        bad.add(MANIFEST)
    if manifest.version > 1:
        for checksum in set(manifest.files.values()):
            if read_file(kept_at(folder, checksum), checksum) is None:
                bad.add(f"{CELLS}/{checksum.digest}")
    return bad
