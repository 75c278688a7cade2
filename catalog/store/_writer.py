"""The one writer of a study: cells go to the journal at once, and to its files now and then.

To *publish* is to move the journal's cells into those files, under a new manifest.
"""

import dataclasses
import json
import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from catalog import disk
from catalog.store import _journal, _lattice
from catalog.store._layout import Layout
from catalog.store._lock import RunLock
from catalog.store._manifest import CELLS, COPY, LATTICE, MANIFEST, Manifest, load
from catalog.store._publish import publish, remove_unused
from catalog.store._reading import check_writable, preview, read
from catalog.store._recovery import keep_as_found
from catalog.store._snapshot import Snapshot

#: Seconds between syncs of the journal: the most that a power cut can lose.
SYNC = 1.0
#: Between two publications of the journal pass at least this many seconds, and at least this many
#: times as long as the last one took.
PAUSE, THRIFT = 5.0, 40.0
#: The earlier publications whose files a run keeps. More take room, and let a slower copy be whole.
EARLIER = 2


@contextmanager
def open_for_writing(
    folder: Path, notify: Callable[[str], None] = warnings.warn
) -> Iterator["Writer"]:
    """Hold a study's folder against other writers, making it if need be.

    ``notify`` is told of whatever the user should know, such as where their own files have gone.
    """
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with RunLock(folder) as lock:
        found = preview(folder)
        _clear_drafts(found, notify)
        with closing(Writer(found, lock, notify)) as writer:
            yield writer


def _clear_drafts(found: Snapshot, notify: Callable[[str], None]) -> None:
    """In a copy of a running study, a lattice that was being exchanged may have further cells."""
    folder = found.folder
    for draft in (*folder.glob(f"{disk.DRAFT}*"), *folder.glob(".staging")):
        held = load(draft / COPY) if os.access(draft / COPY, os.R_OK) else None
        if held and (found.lost or held.generation > found.manifest.generation):
            kept = disk.set_aside(draft, folder / LATTICE)
            notify(f"{draft} may hold cells that the study lacks. It is kept as {kept}")
        else:
            disk.remove(draft)


class Writer:
    """Call ``extend`` once, then ``record`` for each cell, and ``tend`` often."""

    def __init__(self, found: Snapshot, lock: RunLock, notify: Callable[[str], None]) -> None:
        #: The study as it was when it was opened.
        self.found = found
        self._lock, self._notify = lock, notify
        self._now = found
        self._segment: _journal.Segment | None = None
        self._last_segment = max([found.manifest.absorbed, *_journal.segments(found.folder)])
        self._earlier: deque[Manifest] = deque(maxlen=EARLIER)
        self._publisher = ThreadPoolExecutor(1)
        self._publishing: Future[Manifest] | None = None
        self._synced, self._due = time.monotonic(), time.monotonic() + PAUSE

    def extend(self, wanted: Layout, attrs: Mapping[str, Any]) -> None:
        """Make room for the wanted cells, set the attributes, and repair what is damaged.

        If there is nothing of that to do, no file's contents change, whatever the study's format.
        """
        found, folder = self.found, self.found.folder
        self._layout = found.layout.extended(wanted)
        self._attrs = json.loads(json.dumps({**found.attrs, **attrs}))  # As they will be read.
        same = found.layout == self._layout and found.attrs == self._attrs
        whole = not (found.journalled or found.damaged)
        _lattice.separate_from_cells(folder, found.manifest)
        if same and whole and _lattice.is_current(folder, found.manifest):
            remove_unused(folder, found.manifest)
        else:
            has_no_manifest = not found.manifest.files and any(folder.glob(f"{CELLS}/[!.]*"))
            if found.lost or found.unplaced or has_no_manifest:
                kept = keep_as_found(folder)
                self._notify(f"Part of what {folder} holds cannot be used. It is kept as {kept}")
            self._publish(found, self._last_segment)
            self._now = read(folder)
        self._now = _copy(self._now)

    def record(self, cell: Mapping[str, Any]) -> None:
        """Keep a cell's labels and values, by name. Variables that it leaves out keep theirs."""
        layout, cell = self._now.layout, dict(cell)
        # A line that could not be read back must not reach the journal.
        for name in cell.keys() - layout.axes.keys():
            variable = layout.variables[name]
            layout.index(variable.axes, cell)
            if not variable.within:
                cell[name] = variable.cast(cell[name])
            elif np.shape(cell[name]) != layout.shape(variable.within):
                raise ValueError(f"{name} cannot have the shape {np.shape(cell[name])}")
        if not self._segment:
            self._last_segment += 1
            self._segment = _journal.Segment(self.found.folder, self._last_segment)
        self._now.enter(cell, self._segment.append(cell, layout))

    def tend(self, seconds_left: float | None = None) -> None:
        """Sync the journal, publish it in the background when due, and announce the time left."""
        self._lock.seconds_left = seconds_left
        if time.monotonic() > self._synced + SYNC:
            self._lock.check()
            self._synced = time.monotonic()
            if self._segment:
                self._segment.sync()
        if self._publishing and self._publishing.done():
            self._finish_publishing()
        if not self._publishing and time.monotonic() > self._due:
            self._start_publishing()

    def flush(self) -> Snapshot:
        """Publish every cell that has been recorded, and return the study."""
        self._finish_publishing()
        self._start_publishing()
        self._finish_publishing()
        return _copy(self._now)

    def close(self) -> None:
        """Publish what is left, and remove the files of earlier publications."""
        try:
            self.flush()
            folder, manifest = self.found.folder, self._now.manifest
            if self._earlier and not self._publishing and _is_newest(folder, manifest):
                self._lock.check()
                remove_unused(folder, manifest)
        finally:
            self._publisher.shutdown()
            if self._segment:
                self._segment.close()

    def _start_publishing(self) -> None:
        if not self._segment:
            return
        segment, self._segment = self._segment, None
        segment.close()
        now, self._now = self._now, _copy(self._now)
        self._now.unpublished.clear()
        self._publishing = self._publisher.submit(self._publish, now, self._last_segment)

    def _finish_publishing(self) -> None:
        """A failure is raised at every call, so that nothing is built on outdated files."""
        if self._publishing:
            self._now = dataclasses.replace(self._now, manifest=self._publishing.result())
            self._publishing = None

    def _publish(self, now: Snapshot, absorbed: int) -> Manifest:
        started = time.monotonic()
        self._earlier.append(now.manifest)
        manifest = publish(
            now, self._layout, self._attrs, absorbed, self._earlier, self._lock.check, self._notify
        )
        self._due = time.monotonic() + max(PAUSE, THRIFT * (time.monotonic() - started))
        return manifest


def _is_newest(folder: Path, manifest: Manifest) -> bool:
    stored = load(folder / MANIFEST)
    return stored is not None and stored.files == manifest.files


def _copy(snapshot: Snapshot) -> Snapshot:
    return dataclasses.replace(
        snapshot,
        columns={name: column.copy() for name, column in snapshot.columns.items()},
        unpublished={key: dict(entries) for key, entries in snapshot.unpublished.items()},
    )
