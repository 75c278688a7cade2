"""The finished pieces of the cells that are not whole yet, as files in the study's folder.

Each such cell has a folder, named after its quantity, its problem and its labels. A piece's file is
named after its number, and after a checksum of its bytes and of all else that it depends on. So a
file that is damaged, or that other code or other settings made, is never used.
"""

import hashlib
import io
import json
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import kpzsolve
from catalog import disk
from kpzsolve.tasks import Attempt
from workflow._plan.starts import Starts
from workflow._plan.work import Task, Work

#: The folder of the pieces, in the study's.
PIECES = "pieces"
#: A cell's pieces stay for so many seconds after it is recorded, until the journal is on the disk.
KEPT_SECONDS = 5.0
#: In a piece's file, the names of its values begin with this.
VALUE = "value_"


class Pieces:
    """Only the run that holds the study's folder may call a method that writes or removes."""

    def __init__(self, folder: Path, starts: Starts) -> None:
        self._folder, self._starts = folder / PIECES, starts
        self._recorded = deque[tuple[float, Task]]()

    def stored(self, task: Task) -> dict[int, Attempt]:
        """The sound pieces of this cell, by their numbers."""
        found: dict[int, Attempt] = {}
        for file in self._folder_of(task).glob("[0-9]*-*.npz"):
            with suppress(OSError, ValueError):
                number, data = int(file.name.partition("-")[0]), file.read_bytes()
                if file.name == self._name(task, number, data):
                    found[number] = _decoded(data)
        return found

    def save(self, task: Task, number: int, attempt: Attempt) -> Attempt:
        """Write a piece through to the disk. Returns it as ``stored`` would, with arrays."""
        values = {name: np.asarray(value) for name, value in attempt.values.items()}
        arrays: dict[str, Any] = {VALUE + name: array for name, array in values.items()}
        np.savez(stream := io.BytesIO(), seconds=attempt.seconds, **arrays)
        pieces = disk.subfolder(self._folder.parent, PIECES)
        folder, data = disk.subfolder(pieces, self._folder_of(task).name), stream.getvalue()
        with disk.replacing(folder / self._name(task, number, data)) as draft:
            disk.write(draft, data)
        return Attempt(values, attempt.seconds)

    def mark_recorded(self, task: Task) -> None:
        """Note that the cell is in the journal, so that its pieces can soon be removed."""
        self._recorded.append((time.monotonic(), task))

    def remove_recorded(self, published: bool = False) -> None:
        """Remove the pieces of the cells whose records are on the disk, or ``published``."""
        before = time.monotonic() - KEPT_SECONDS
        while self._recorded and (published or self._recorded[0][0] < before):
            self._remove(self._folder_of(self._recorded.popleft()[1]))

    def remove_leftovers(self, works: Iterable[Work]) -> None:
        """Remove the pieces of finished cells, which a killed run may have left."""
        for work in works:
            if left := set(self._folder.glob(f"{work.quantity.key}-*")):
                finished = {self._folder_of(Task(work, cell)) for cell in work.finished()}
                for folder in left & finished:
                    self._remove(folder)

    def _remove(self, folder: Path) -> None:
        disk.remove(folder)
        with suppress(OSError):  # Other cells still have pieces.
            self._folder.rmdir()

    def _folder_of(self, task: Task) -> Path:
        """It stays the same if the study gains an axis."""
        work, cell = task
        labels = work.labels(cell)
        identity = [self._starts.digest(labels), labels.get(work.given), work.own_labels(cell)]
        return self._folder / f"{work.quantity.key}-{_digest(json.dumps(identity).encode())}"

    def _name(self, task: Task, number: int, data: bytes) -> str:
        work, cell = task
        quantity = work.quantity
        settings = [one.name for one in fields(quantity) if one.name not in quantity.axes]
        origin = {
            "cell": self._folder_of(task).name,
            "piece": [number, work.pieces(cell)],
            "settings": {name: repr(getattr(quantity, name)) for name in settings},
            "start": self._starts.fingerprint(work.labels(cell)),
            "code": [kpzsolve.__version__, quantity.revision, np.__version__],
        }
        return f"{number}-{_digest(json.dumps(origin).encode() + data)}.npz"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def _decoded(data: bytes) -> Attempt:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        names = [name for name in arrays if name.startswith(VALUE)]
        values = {name.removeprefix(VALUE): arrays[name] for name in names}
        return Attempt(values, float(arrays["seconds"]))
