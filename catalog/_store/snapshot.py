"""A study at one instant: the sound bands of its lattice, with the journal on top."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from catalog._store import journal
from catalog._store.errors import StudyError
from catalog._store.layout import Key
from catalog._store.manifest import INNER, OUTER, Manifest, checksum, lattice_folder, read_manifest
from catalog._store.schema import FIELDS, SCALARS, Codec, file_name
from kpzsolve._cell import Cell, Status

#: A read starts again if a run published meanwhile. Publishing takes turns with far longer pauses.
ATTEMPTS = 20


@dataclass(frozen=True)
class Snapshot:
    folder: Path
    manifest: Manifest
    #: Every cell that is not pending.
    cells: Mapping[Key, Cell]
    #: The cells that are in the journal.
    unpublished: Mapping[Key, journal.Entry]
    #: The files that are missing, or fail their checksums.
    damaged: frozenset[str] = frozenset()

    def counts(self) -> dict[str, int]:
        """The number of cells of each status."""
        layout = self.manifest.layout
        counts = Counter(cell.status for cell in self.cells.values())
        counts[Status.PENDING] = len(layout.Lambda) * len(layout.resolution) - len(self.cells)
        return {status.name.lower(): counts[status] for status in Status}


def read_snapshot(folder: Path, thorough: bool = False) -> Snapshot:
    """Read a study, while it runs too. Unless ``thorough``, histories are checked by size alone."""
    manifest = read_manifest(folder)
    for _ in range(ATTEMPTS):
        snapshot = _read(folder, manifest, thorough)
        manifest = read_manifest(folder)
        if manifest == snapshot.manifest:
            return snapshot
    raise StudyError(f"{folder} changes faster than it can be read; try again")


def read_file(folder: Path, manifest: Manifest, name: str) -> bytes | None:
    """A file of the lattice, if it is sound."""
    with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
        data = (lattice_folder(folder) / name).read_bytes()
        if checksum(data) == manifest.files.get(name):
            return data
    return None


def _read(folder: Path, manifest: Manifest, thorough: bool) -> Snapshot:
    layout, lattice = manifest.layout, lattice_folder(folder)
    scalars, damaged = {}, set()
    for name, (size, _) in manifest.files.items():
        variable = name.partition("/")[0]
        if variable in FIELDS and not thorough:
            if _size(lattice / name) != size:
                damaged.add(name)
        elif (data := read_file(folder, manifest, name)) is None:
            damaged.add(name)
        elif variable in SCALARS:
            scalars[name] = data
    encoded = manifest.encode()
    for name, file in ((INNER, lattice / INNER), (OUTER, folder / OUTER)):
        if thorough and not (file.is_file() and file.read_bytes() == encoded):
            damaged.add(name)

    codec = Codec(layout)
    columns = [codec.decode(name, scalars, slice(None)).ravel().tolist() for name in SCALARS]
    lost = {
        band
        for band in layout.bands
        if any(file_name(name, band) in damaged for name in (*SCALARS, *FIELDS))
    }
    cells = {
        key: Cell(*key, **dict(zip(SCALARS, values, strict=True)))
        for key, *values in zip(layout.keys(), *columns, strict=True)
        if layout.band(key) not in lost
    }
    unpublished = {}
    for cell, entry in journal.replay(folder):
        if cell.key in layout:
            cells[cell.key], unpublished[cell.key] = cell, entry
    known = {key: cell for key, cell in cells.items() if cell.status != Status.PENDING}
    return Snapshot(folder, manifest, known, unpublished, frozenset(damaged))


def _size(file: Path) -> int | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return file.stat().st_size
    return None
