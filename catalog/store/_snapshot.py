"""A study at one instant: its columns in memory, and where each of its fields is stored."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from catalog.store._chunks import Chunk
from catalog.store._errors import StudyError
from catalog.store._files import read_chunk
from catalog.store._layout import Axis, Cell, Layout
from catalog.store._manifest import Checksum, Manifest


class StaleSnapshot(StudyError):
    """A file that the snapshot refers to has been replaced or damaged since."""


class Entry(Protocol):
    """Where the fields are of a cell that is not in the manifest's files."""

    def read(self, layout: Layout) -> dict[str, Any] | None:
        """The fields by name, or None if they have gone."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A study at one instant."""

    #: The study's folder.
    folder: Path
    #: What was last published.
    manifest: Manifest = field(default_factory=Manifest)
    #: Each column, with the journal's cells entered.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: For each chunk of a field, its cells that are not in its file, by their index.
    unpublished: dict[tuple[str, Chunk], dict[tuple[int, ...], Entry]] = field(default_factory=dict)
    #: The number of cells in the journal, or recovered from another publication.
    journalled: int = 0
    #: The files of which no copy is sound. Their cells are missing.
    lost: frozenset[str] = frozenset()
    #: The journal's segments and the manifests that hold cells with no place in this layout, or
    #: that are of another study.
    unplaced: frozenset[str] = frozenset()
    #: Both of those, and the files of which one copy is bad, if the read was thorough.
    damaged: frozenset[str] = frozenset()

    @property
    def layout(self) -> Layout:
        """Its axes and variables."""
        return self.manifest.layout

    @property
    def attrs(self) -> Mapping[str, Any]:
        """Its attributes."""
        return self.manifest.attrs

    def fingerprint(self) -> str:
        """It changes whenever a value or an attribute does."""
        state = sorted(self.manifest.files.items()), self.journalled, sorted(self.lost)
        return str(Checksum.of(repr(state).encode()).digest)

    def damage_report(self) -> str:
        """A sentence on the ``damaged`` files."""
        names = sorted(self.lost or self.unplaced or self.damaged)
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
        if self.lost:
            return (
                f"{self.folder} has damaged or missing files ({listed}); a run repairs them. Until "
                "then, their cells are pending unless another file holds them. If this is a copy "
                "of a study that was running, copy it again"
            )
        if self.unplaced:
            return (
                f"{self.folder} has files of another study, or of cells that its axes lack "
                f"({listed}). They are not read, and a run sets them aside"
            )
        return (
            f"{self.folder} has altered, damaged or missing files ({listed}). No result is lost, "
            "and a run repairs them"
        )

    def missing(self, mark: str, wanted: Layout, again: Collection[Any] = ()) -> list[Cell]:
        """The wanted cells in which the column ``mark`` is blank, or holds one of ``again``."""
        axes = wanted.axes_of(mark)
        cells = itertools.product(*(axis.labels for axis in axes.values()))
        if mark not in self.columns:
            return list(cells)
        lacking = np.isin(self.take(mark, axes), [wanted.variables[mark].blank, *again])
        return list(itertools.compress(cells, lacking.flat))

    def take(self, name: str, axes: Mapping[str, Axis] | None = None) -> np.ndarray:
        """A variable over these axes, by default its own. Cells that it lacks are blank."""
        variable, own = self.layout.variables[name], self.layout.axes_of(name)
        axes = own if axes is None else axes
        within = self.layout.shape(variable.within)
        result = variable.blanks((*map(len, axes.values()), *within))
        # For each axis of either, where the shared labels lie in the result and in the store.
        pairs = {axis: _shared(axes.get(axis), own.get(axis)) for axis in {**axes, **own}}
        order = [
            variable.dims.index(dim) for dim in (*pairs, *variable.within) if dim in variable.dims
        ]
        chunking = self.manifest.chunkings[name]
        for chunk in chunking:
            inside = dict(pairs)
            for axis, part in zip(own, chunking.region(chunk), strict=True):
                there, here = pairs[axis]
                held = (part.start <= here) & (here < part.stop)
                inside[axis] = there[held], here[held] - part.start
            if all(there.size for there, _ in inside.values()):
                values = self.chunk(name, chunk)[np.ix_(*(inside[axis][1] for axis in own))]
                target = [inside[axis][0] for axis in axes]
                result[np.ix_(*target)] = values.transpose(order).reshape(
                    *map(len, target), *within
                )
        return result

    def enter(self, cell: Mapping[str, Any], entry: Entry) -> None:
        """Take in an unpublished cell. It raises KeyError if the layout has no place for it."""
        variables = self.layout.variables
        names = [name for name in cell if name not in self.layout.axes]
        indices = {
            axes: self.layout.index(axes, cell) for axes in {variables[n].axes for n in names}
        }
        for name in names:
            index = indices[variables[name].axes]
            if name in self.columns:
                self.columns[name][index] = cell[name]
            else:
                chunk = self.manifest.chunkings[name].holding(index)
                self.unpublished.setdefault((name, chunk), {})[index] = entry

    def chunk(self, name: str, chunk: Chunk) -> np.ndarray:
        """A variable's values in one of its chunks."""
        chunking = self.manifest.chunkings[name]
        region, mark = chunking.region(chunk), chunking.variable.mark
        if name in self.columns:
            return self.columns[name][region]
        stale = StaleSnapshot(
            f"{self.folder}: {chunking.file(chunk)} is damaged or missing; run the study again to "
            "repair it"
        )
        lost = mark and chunking.file(chunk) in self.lost
        data = None if lost else read_chunk(self.folder, self.manifest, chunking, chunk)
        if data is None and not lost:
            raise stale
        values = chunking.decode(chunk, data)
        for index, entry in self.unpublished.get((name, chunk), {}).items():
            if (cell := entry.read(self.layout)) is None:
                raise stale
            inside = tuple(i - part.start for i, part in zip(index, region, strict=True))
            values[inside] = cell[name]
        if mark:
            values[self.columns[mark][region] == 0] = np.nan
        return values


def _shared(wanted: Axis | None, held: Axis | None) -> tuple[np.ndarray, np.ndarray]:
    """The positions, in each, of the labels in both. A missing axis has its implied label."""
    some = wanted or held
    assert some
    there, here = (axis.position if axis else {some.implied: 0} for axis in (wanted, held))
    labels = [label for label in there if label in here]
    return (
        np.array([there[label] for label in labels], int),
        np.array([here[label] for label in labels], int),
    )
