"""The journal: cells that are finished, and not yet published in the lattice.

A segment is a file of lines, each a CRC-32 and one cell in JSON. A torn or damaged line costs that
cell alone. Replaying a segment twice does no harm.
"""

import base64
import dataclasses
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catalog._store import disk
from catalog._store.layout import NODES, TIMES
from kpzsolve._arrays import Array
from kpzsolve._cell import Cell, Outcome


@dataclass(frozen=True)
class Entry:
    """Where a cell's line is."""

    file: Path
    offset: int

    def history(self, cell: Cell) -> Array | None:
        """The cell's h and rho, unless its line has gone."""
        with suppress(FileNotFoundError), self.file.open("rb") as stream:
            stream.seek(self.offset)
            outcome = _decode(stream.readline())
            if outcome and outcome[0].key == cell.key:
                return outcome[1]
        return None


class Segment:
    """A new segment, open for appending."""

    def __init__(self, folder: Path) -> None:
        number = max((int(file.stem) for file in segments(folder)), default=0) + 1
        self._file = folder / "journal" / f"{number:08d}.log"
        self._file.parent.mkdir(exist_ok=True)
        self._stream = self._file.open("xb")
        disk.sync(self._file.parent, folder)

    def append(self, cell: Cell, history: Array | None) -> Entry:
        """From here on the cell outlives this process; after ``sync``, the machine too."""
        entry = Entry(self._file, self._stream.tell())
        fields = b"" if history is None else base64.b64encode(history.astype("<f8").tobytes())
        line = json.dumps(dataclasses.asdict(cell)).encode() + b"\t" + fields
        self._stream.write(b"%08x %s\n" % (zlib.crc32(line), line))
        self._stream.flush()
        return entry

    def sync(self) -> None:
        os.fsync(self._stream.fileno())

    def close(self) -> None:
        with self._stream:
            self.sync()


def segments(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted((folder / "journal").glob("[0-9]" * 8 + ".log"))


def replay(folder: Path) -> Iterator[tuple[Cell, Entry]]:
    for file in segments(folder):
        with suppress(FileNotFoundError), file.open("rb") as stream:
            offset = 0
            for line in stream:
                if outcome := _decode(line):
                    yield outcome[0], Entry(file, offset)
                offset += len(line)


def _decode(line: bytes) -> Outcome | None:
    body = line[9:-1]
    if line[:9] != b"%08x " % zlib.crc32(body) or not body:
        return None
    scalars, _, fields = body.partition(b"\t")
    history = np.frombuffer(base64.b64decode(fields), "<f8")
    return Cell(**json.loads(scalars)), history.reshape(2, TIMES.size, NODES) if fields else None
