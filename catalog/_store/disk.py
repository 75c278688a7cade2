"""Writing so that a crash leaves the old or the new, and never half of each."""

import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS


def write(file: Path, data: bytes) -> None:
    """Write a new file through to the disk."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("xb") as stream:
        stream.write(data)
        stream.flush()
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


def link(source: Path, target: Path) -> None:
    """Give a file a second name, or a copy where links are not allowed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        write(target, source.read_bytes())


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def swap_in(new: Path, target: Path, retired: Path) -> None:
    """Put ``new`` in the place of ``target``.

    Where two folders cannot be exchanged in one step, as on NFS, the old one is at ``retired`` for
    the instant that ``target`` is missing.
    """
    if not (new.is_dir() and target.exists()):
        new.replace(target)
    elif not _exchange(new, target):
        remove(retired)
        target.rename(retired)
        new.rename(target)
    sync(target.parent)
    remove(new)
    remove(retired)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path beside ``target`` to write a file or a folder at. It takes its place on success."""
    draft = target.with_name(f".draft-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield draft
        swap_in(draft, target, draft.with_name(f"{draft.name}.old"))
    finally:
        remove(draft)


def _exchange(a: Path, b: Path) -> bool:
    with suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        if sys.platform == "darwin":
            return bool(libc.renamex_np(bytes(a), bytes(b), _EXCHANGE) == 0)
        here = _CURRENT_FOLDER
        return bool(libc.renameat2(here, bytes(a), here, bytes(b), _EXCHANGE) == 0)
    return False
