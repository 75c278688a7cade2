"""Cells that a folder holds outside its newest manifest, as a copy of a running study may.

Such a copy has files of several publications. A cell is taken whole from one of them, and only from
files that match that publication's checksums. What cannot be used is kept in a folder of its own.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from catalog import disk
from catalog.store._chunks import Chunk
from catalog.store._journal import JOURNAL
from catalog.store._layout import Layout
from catalog.store._manifest import CELLS, MANIFEST, lattice_folder
from catalog.store._snapshot import Snapshot, StaleSnapshot


class OtherPublication:
    """Another state of the same study, as a source of cells."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        # Cells are asked for in order, so the latest file of each field is the one needed next.
        fields = len(snapshot.layout.variables) - len(snapshot.columns)
        self.chunk: Callable[[str, Chunk], np.ndarray] = lru_cache(fields)(snapshot.chunk)

    def __reduce__(self) -> tuple[type, tuple[Snapshot]]:
        return OtherPublication, (self.snapshot,)  # Dask sends it to workers, without the cache.

    def cells_lacking_in(self, newest: Snapshot) -> Iterator[tuple[dict[str, Any], "StoredCell"]]:
        """Each cell with a mark that is 0 in ``newest``, or that has no place there."""
        layout, columns = self.snapshot.layout, self.snapshot.columns
        marks = _marks(layout)
        for root in sorted({_root_mark(layout, mark) for mark in marks}):
            names = [name for name in layout.variables if _root_mark(layout, name) == root]
            axes, lacking = layout.axes_of(root), np.zeros(columns[root].shape, bool)
            for mark in marks.intersection(names):
                held = newest.take(mark, axes) != 0 if mark in newest.columns else np.False_
                lacking |= (columns[mark] != 0) & ~held
            fields = tuple(name for name in names if name not in columns)
            for index in map(tuple, np.argwhere(lacking).tolist()):
                cell: dict[str, Any] = {
                    axis: axes[axis].labels[i] for axis, i in zip(axes, index, strict=True)
                }
                cell |= {name: columns[name][index] if name in columns else None for name in names}
                yield cell, StoredCell(self, index, fields)


@dataclass(frozen=True)
class StoredCell:
    """Where a cell's fields are, in another publication."""

    source: OtherPublication
    index: tuple[int, ...]
    fields: tuple[str, ...]

    def read(self, layout: Layout) -> dict[str, Any] | None:
        """The fields, unless their files have gone."""
        values = {}
        for name in self.fields:
            chunking = self.source.snapshot.manifest.chunkings[name]
            inside = tuple(i % step for i, step in zip(self.index, chunking.shape, strict=False))
            try:
                values[name] = self.source.chunk(name, chunking.holding(self.index))[inside]
            except StaleSnapshot:
                return None
        return values


def is_lacking(snapshot: Snapshot, cell: Mapping[str, Any]) -> bool:
    """Whether the cell has a mark that is 0 in the snapshot. KeyError means it has no place."""
    layout = snapshot.layout
    marks = _marks(layout)
    for name in cell.keys() - layout.axes.keys():
        index = layout.index(layout.variables[name].axes, cell)
        if name in marks and cell[name] and not snapshot.columns[name][index]:
            return True
    return False


def keep_as_found(folder: Path) -> Path:
    """Give every file of the results a second name, in a new subfolder, and return that."""

    def link(source: str, target: str) -> None:
        disk.link(Path(source), Path(target))

    kept = disk.kept_name(folder / "study")
    with disk.replacing(kept) as draft:
        draft.mkdir()
        for path in (folder / MANIFEST, folder / CELLS, folder / JOURNAL, lattice_folder(folder)):
            if path.is_dir():
                shutil.copytree(path, draft / path.name, symlinks=True, copy_function=link)
            elif path.exists():
                disk.link(path, draft / path.name)
        disk.sync(draft, *(path for path in draft.rglob("*") if path.is_dir()))
    return kept


def _marks(layout: Layout) -> set[str]:
    return {variable.mark for variable in layout.variables.values() if variable.mark}


def _root_mark(layout: Layout, name: str) -> str:
    """The variable's mark, or that mark's own mark, and so on to the last."""
    while mark := layout.variables[name].mark:
        name = mark
    return name
