"""Find a sound copy of a chunk's file: in ``cells``, under its digest, or else in the lattice."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import zarr

from catalog.store._chunks import Chunk, Chunking
from catalog.store._manifest import CELLS, Checksum, Manifest, lattice_folder

#: The errors of a path that leads to no file.
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
#: The pattern of the name of each of our files in ``cells``.
DIGEST = "[0-9a-f]{32}"


def kept_at(folder: Path, checksum: Checksum) -> Path:
    """The path in ``cells`` of the file with this checksum."""
    return folder / CELLS / str(checksum.digest)


def read_file(file: Path, checksum: Checksum) -> bytes | None:
    """The file's bytes, if they are sound."""
    with suppress(*ABSENT):
        if checksum.fits(data := file.read_bytes()):
            return data
    return None


def read_chunk(folder: Path, manifest: Manifest, chunking: Chunking, chunk: Chunk) -> bytes | None:
    """The bytes of a chunk's file, or None if no copy is sound."""
    name = chunking.file(chunk)
    checksum = manifest.files[name]
    for file in _copies(folder, manifest, name):
        if (data := read_file(file, checksum)) is not None:
            return data
    # When xarray saves a dataset back, it keeps the values, but may cut and name the files in its
    # own way, and leaves out the blank ones. The checksum tells whether they are still ours.
    with suppress(Exception):  # What zarr raises depends on the codec that meets the damage.
        saved = zarr.open_array(lattice_folder(folder) / chunking.name, mode="r")
        values = np.asarray(saved[chunking.region(chunk)])
        if checksum.fits(data := chunking.encode(chunk, values)):
            return data
    blank = chunking.encode(chunk, chunking.decode(chunk, None))
    return blank if checksum.fits(blank) else None


def looks_whole(folder: Path, manifest: Manifest, name: str) -> bool:
    """Whether the file has the right size in ``cells``, or in the lattice of format 1.

    The size of a later lattice's file tells nothing, since it may be of another publication.
    """
    checksum = manifest.files[name]
    copies = (
        _copies(folder, manifest, name) if manifest.version == 1 else [kept_at(folder, checksum)]
    )
    for file in copies:
        with suppress(*ABSENT):
            if file.stat().st_size == checksum.size:
                return True
    return False


def _copies(folder: Path, manifest: Manifest, name: str) -> Iterator[Path]:
    checksum = manifest.files[name]
    yield kept_at(folder, checksum)
    lattice = lattice_folder(folder)
    yield lattice / name
    yield from (
        lattice / other
        for other, same in manifest.files.items()
        if same == checksum and other != name
    )
    # A disk that ignores case has merged the folders of names that differ in nothing else.
    variable, _, key = name.partition("/")
    with suppress(*ABSENT):
        for other in lattice.iterdir():
            if other.name != variable and other.name.casefold() == variable.casefold():
                yield other / key
