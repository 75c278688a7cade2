"""The one writer of a study: cells go to the journal at once, and to the lattice now and then."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from catalog._store import disk, journal
from catalog._store.errors import StudyError
from catalog._store.layout import Key, Layout
from catalog._store.lock import LOCK, PULSE, RunLock
from catalog._store.manifest import LATTICE, Manifest, is_study
from catalog._store.publish import STAGING, publish
from catalog._store.snapshot import Snapshot
from kpzsolve._arrays import Array
from kpzsolve._cell import Cell

#: Seconds between syncs of the journal: the most that a power cut can lose.
SYNC = 1.0
#: The lattice is published after this many seconds, or this many times the cost of doing it.
PAUSE, THRIFT = 5.0, 40.0
#: What an empty folder may hold: the leavings of a first run that died, and of file managers.
SCRAPS = {LOCK, PULSE, STAGING, ".DS_Store"}


def check_writable(folder: Path) -> None:
    """Refuse anything but a study, an empty folder or a new one."""
    if not folder.exists() or is_study(folder):
        return
    if not folder.is_dir():
        raise StudyError(f"{folder} is a file, and a study needs a folder")
    if {path.name for path in folder.iterdir()} - SCRAPS:
        raise StudyError(f"{folder} is not a study and is not empty; choose another --output")


@contextmanager
def claim(folder: Path) -> Iterator[RunLock]:
    """Hold a study's folder, making it if need be."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with RunLock(folder) as lock:
        for draft in folder.glob(".draft-*"):
            disk.remove(draft)
        yield lock


class Writer:
    """Adds cells to a claimed study."""

    def __init__(
        self, lock: RunLock, found: Snapshot, layout: Layout, attrs: Mapping[str, Any]
    ) -> None:
        """Bring the lattice to this layout and these attributes, and mend what is damaged."""
        self._lock, self._folder = lock, found.folder
        self._cells = dict(found.cells)
        self._unpublished: dict[Key, journal.Entry] = {}
        self._segment: journal.Segment | None = None
        self._publisher = ThreadPoolExecutor(1)
        self._publishing: Future[None] | None = None
        self._synced, self._due = time.monotonic(), time.monotonic() + PAUSE
        self._manifest, self.has_published = found.manifest, False
        segments = journal.segments(self._folder)
        outdated = found.manifest != Manifest(layout, attrs, found.manifest.files)
        if outdated or segments or found.damaged or not (self._folder / LATTICE).exists():
            self._publish(found, layout, attrs, segments)

    def record(self, cell: Cell, history: Array | None = None) -> None:
        self._segment = self._segment or journal.Segment(self._folder)
        self._unpublished[cell.key] = self._segment.append(cell, history)
        self._cells[cell.key] = cell

    def tend(self) -> None:
        """Call this often. It syncs the journal, and publishes in the background when due."""
        if time.monotonic() > self._synced + SYNC:
            self._lock.check()
            self._synced = time.monotonic()
            if self._segment:
                self._segment.sync()
        if self._publishing and self._publishing.done():
            self._finish_publishing()
        if not self._publishing and time.monotonic() > self._due:
            self._start_publishing()

    def close(self) -> None:
        """Publish the rest."""
        with self._publisher:
            self._finish_publishing()
            self._start_publishing()
            self._finish_publishing()

    def _start_publishing(self) -> None:
        if not self._segment:
            return
        segment, self._segment = self._segment, None
        segment.close()
        now = Snapshot(self._folder, self._manifest, dict(self._cells), self._unpublished)
        self._unpublished = {}
        target = now.manifest.layout, now.manifest.attrs, journal.segments(self._folder)
        self._publishing = self._publisher.submit(self._publish, now, *target)

    def _finish_publishing(self) -> None:
        """A failure is raised at every call, so that nothing is built on a lattice that lags."""
        if self._publishing:
            self._publishing.result()
            self._publishing = None

    def _publish(
        self, now: Snapshot, layout: Layout, attrs: Mapping[str, Any], segments: list[Path]
    ) -> None:
        started = time.monotonic()
        self._lock.check()
        self._manifest = publish(now, layout, attrs, self._lock.check)
        self.has_published = True
        for file in segments:
            file.unlink(missing_ok=True)
        self._due = time.monotonic() + max(PAUSE, THRIFT * (time.monotonic() - started))


def extended(old: Layout, wanted: Layout) -> Layout:
    """The least layout that holds both."""
    new = dataclasses.replace(
        old,
        Lambda=tuple(sorted({*old.Lambda, *wanted.Lambda})),
        resolution=tuple(sorted({*old.resolution, *wanted.resolution})),
        histories=old.histories or wanted.histories,
    )
    return old if new == old else dataclasses.replace(new, revision=old.revision + 1)
