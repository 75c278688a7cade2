"""``lattice.zarr``: the study's files under the names that zarr looks for.

It is only a copy of ``cells``, so no result is lost whatever a user does to it. It has no hard link
into ``cells``, since some programs write files in place. A new lattice is built beside the old one
and then takes its place. An old one that a user has changed is kept under another name.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from catalog import disk
from catalog.store._files import ABSENT, kept_at, read_file
from catalog.store._manifest import CELLS, COPY, LATTICE, Checksum, Manifest, lattice_folder, load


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


def separate_from_cells(folder: Path, manifest: Manifest) -> None:
    """Undo the hard links into ``cells`` that earlier versions made for the fields."""
    for name, checksum in manifest.files.items():
        shared, kept = lattice_folder(folder) / name, kept_at(folder, checksum)
        with suppress(*ABSENT):
            if shared.samefile(kept):
                disk.subfolder(folder, CELLS)
                with disk.replacing(kept) as draft:
                    disk.write(draft, shared.read_bytes())
                    _copy_time(shared, draft)


def rebuild(
    folder: Path, manifest: Manifest, notify: Callable[[str], None], reuse: bool = True
) -> None:
    """Make the lattice that of this manifest, whose files are all in ``cells``.

    With ``reuse``, the old lattice's files of fields are not copied again if they look untouched.
    """
    lattice, old = folder / LATTICE, lattice_folder(folder)
    fields = {name for name, variable in manifest.layout.variables.items() if variable.within}
    try:
        with disk.replacing(lattice) as draft:
            held, reused = load(old / COPY) if reuse else None, []
            for name, checksum in manifest.files.items():
                source = kept_at(folder, checksum)
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                # On a disk that ignores case, two arrays share one zarr.json. xarray reads neither.
                if (draft / name).exists():
                    continue
                is_field = name.partition("/")[0] in fields and not name.endswith(".json")
                is_held = is_field and held and held.files.get(name) == checksum
                if is_held and _is_untouched_copy(old / name, source):
                    disk.link(old / name, draft / name)
                    reused.append(name)
                else:
                    _copy(source, draft / name)
            disk.write(draft / COPY, manifest.encode())
            if old.exists() and _was_changed(old, folder):
                for name in reused:  # The user may go on writing to the lattice that is kept.
                    (draft / name).unlink()
                    _copy(kept_at(folder, manifest.files[name]), draft / name)
                kept = disk.set_aside(old, lattice)
                notify(
                    f"{lattice} held files that its manifest does not list. It is kept as {kept}"
                )
    except PermissionError as error:  # Windows renames no folder in which a file is open.
        notify(
            f"{lattice} could not be replaced ({error.strerror}). The results are kept, and "
            "catalog.open_study reads them; run the study again to bring the lattice up to date"
        )
    else:
        if old != lattice:
            disk.remove(old)


def _copy(source: Path, target: Path) -> None:
    target.write_bytes(source.read_bytes())
    _copy_time(source, target)


def _copy_time(source: Path, target: Path) -> None:
    """Any later write to either file makes their times differ."""
    with suppress(OSError):
        times = source.stat()
        os.utime(target, ns=(times.st_atime_ns, times.st_mtime_ns))


def _is_untouched_copy(file: Path, source: Path) -> bool:
    """Judged by size and time, which spares reading every history at each publication."""
    with suppress(*ABSENT):
        a, b = file.lstat(), source.stat()
        same_look = (a.st_size, a.st_mtime_ns) == (b.st_size, b.st_mtime_ns)
        return same_look and not os.path.samestat(a, b)
    return False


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
        if not (ours.is_untouched(path, name, folder) or ours.holds(lattice, name)):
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

    def is_untouched(self, file: Path, name: str, folder: Path) -> bool:
        checksums = self._checksums[name.casefold()]
        return any(_is_untouched_copy(file, kept_at(folder, checksum)) for checksum in checksums)
