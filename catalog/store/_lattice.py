"""``lattice.zarr``: the study's files under the names that zarr looks for.

It is only a copy of ``cells``, so no result is lost whatever a user does to it. A new one is built
beside it and then takes its place. An old one that a user has changed is kept under another name.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from catalog import disk
from catalog.store._files import ABSENT, kept_at, read_file
from catalog.store._manifest import COPY, LATTICE, Checksum, Manifest, lattice_folder, load


def bad_files(folder: Path) -> set[str]:
    """The lattice's own files that are missing or altered."""
    lattice = lattice_folder(folder)
    if not (manifest := load(lattice / COPY)):
        return {f"{LATTICE}/{COPY}"}
    ours = _OwnFiles(manifest)
    bad = {f"{LATTICE}/{name}" for name in manifest.files if not ours.holds(lattice, name)}
    return bad if not bad or load(lattice / COPY) == manifest else set()  # A run has replaced it.


def is_current(folder: Path, manifest: Manifest) -> bool:
    return load(folder / LATTICE / COPY) == manifest


def rebuild(folder: Path, manifest: Manifest, notify: Callable[[str], None]) -> None:
    """Make the lattice that of this manifest, whose files are all in ``cells``."""
    lattice, old = folder / LATTICE, lattice_folder(folder)
    fields = {name for name, variable in manifest.layout.variables.items() if variable.within}
    try:
        with disk.replacing(lattice) as draft:
            for name, checksum in manifest.files.items():
                source = kept_at(folder, checksum)
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                # On a disk that ignores case, two arrays share one zarr.json. xarray reads neither.
                if (draft / name).exists():
                    continue
                if name.partition("/")[0] in fields and not name.endswith(".json"):
                    disk.link(source, draft / name)
                else:
                    (draft / name).write_bytes(source.read_bytes())
            disk.write(draft / COPY, manifest.encode())
            if old.exists() and _was_changed(old, folder):
                kept = disk.set_aside(old, lattice)
                notify(f"{lattice} held files that kpz did not write. It is kept as {kept}")
    except PermissionError as error:  # Windows renames no folder in which a file is open.
        notify(
            f"{lattice} could not be replaced ({error.strerror}). The results are kept, and "
            "catalog.open_study reads them; run the study again to bring the lattice up to date"
        )
    else:
        if old != lattice:
            disk.remove(old)


def _was_changed(lattice: Path, folder: Path) -> bool:
    """Whether anyone has added a file to the lattice, or changed one."""
    if not lattice.is_dir():
        return True
    manifest = load(lattice / COPY)
    ours = _OwnFiles(manifest or Manifest())
    for path in lattice.rglob("*"):
        name = path.relative_to(lattice).as_posix()
        if path.is_symlink():
            return True
        if path.is_dir() or disk.is_litter(path.name) or (manifest and name == COPY):
            continue
        if not (ours.is_linked(path, name, folder) or ours.holds(lattice, name)):
            return True
    return False


class _OwnFiles:
    """A manifest's files, under names whose case a disk may have changed."""

    def __init__(self, manifest: Manifest) -> None:
        self._checksums: dict[str, list[Checksum]] = defaultdict(list)
        for name, checksum in manifest.files.items():
            self._checksums[name.casefold()].append(checksum)

    def holds(self, lattice: Path, name: str) -> bool:
        """Whether the lattice has a sound file of this name."""
        checksums = self._checksums[name.casefold()]
        return any(read_file(lattice / name, checksum) is not None for checksum in checksums)

    def is_linked(self, file: Path, name: str, folder: Path) -> bool:
        """Whether it is the very file in ``cells``, which spares reading a large one."""
        with suppress(*ABSENT):
            checksums = self._checksums[name.casefold()]
            return any(file.samefile(kept_at(folder, checksum)) for checksum in checksums)
        return False
