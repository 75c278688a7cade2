"""Writing so that a crash leaves the old or the new, and never half of each."""

import ctypes
import datetime
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

#: The start of the name of whatever is being written, or waits to be removed.
DRAFT = ".draft-"

_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS
_LITTER = {".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory", ".localized"}


def is_litter(name: str) -> bool:
    """Whether a file manager or a file system makes files of this name, unasked."""
    return name.casefold() in _LITTER or name.startswith(("._", ".nfs", ".fuse_hidden"))


def write(file: Path, data: bytes) -> None:
    """Write a new file through to the disk."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("xb") as stream:
        stream.write(data)
        flush(stream)


def flush(stream: IO[bytes]) -> None:
    """Make what has been written durable. On macOS, fsync leaves it in the drive's own cache."""
    stream.flush()
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(stream, fcntl.F_FULLFSYNC)
            return
    os.fsync(stream.fileno())


def sync(*folders: Path) -> None:
    """Make the folders' lists of names durable, where the file system offers that."""
    for folder in folders:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def subfolder(folder: Path, name: str) -> Path:
    """A folder to write in, with its parent's permissions, so that colleagues can share a study.

    One that a colleague has left unwritable is replaced by a copy.
    """
    path = folder / name
    if not os.access(path, os.W_OK):
        with replacing(path) as draft:
            draft.mkdir()
            with suppress(OSError):
                shutil.copymode(folder, draft)
            for entry in path.glob("*"):
                if entry.is_dir():
                    shutil.copytree(entry, draft / entry.name, symlinks=True)
                else:
                    link(entry, draft / entry.name)
            sync(draft)
    return path


def link(source: Path, target: Path) -> None:
    """Give a file a second name, or a copy where links are not allowed."""
    try:
        os.link(source, target)
    except OSError:
        write(target, source.read_bytes())


def remove(path: Path) -> None:
    """Delete a file or a folder if possible. On NFS, a file that is open stays for now."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def kept_name(like: Path) -> Path:
    """A new path beside ``like``, whose name shows the time."""
    now = datetime.datetime.now()
    name = f"{like.stem}.kept-{now:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}{like.suffix}"
    return like.with_name(name)


def set_aside(path: Path, like: Path | None = None) -> Path:
    """Rename it to a name of its own that shows the time, and return that."""
    return path.rename(kept_name(like or path))


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path beside ``target`` to write a file or a folder at. It takes its place on success.

    Where two folders cannot be exchanged in one step, as on NFS, ``target`` is missing for an
    instant.
    """
    draft, old = (target.with_name(f"{DRAFT}{uuid.uuid4().hex[:12]}{target.suffix}") for _ in "ab")
    try:
        yield draft
        if not (draft.is_dir() and target.exists()):
            draft.replace(target)
        elif not _exchange(draft, target):
            target.rename(old)
            try:
                draft.rename(target)
            except BaseException:
                old.rename(target)
                raise
        sync(target.parent)
    finally:
        remove(draft)
        remove(old)


def _exchange(a: Path, b: Path) -> bool:
    """Swap two paths in one atomic step. Returns False where the system cannot."""
    with suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        if sys.platform == "darwin":
            return bool(libc.renamex_np(bytes(a), bytes(b), _EXCHANGE) == 0)
        here = _CURRENT_FOLDER
        return bool(libc.renameat2(here, bytes(a), here, bytes(b), _EXCHANGE) == 0)
    return False
