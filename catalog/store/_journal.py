"""The journal: cells that are finished, and not yet in the study's files.

A segment is a file of lines. Each is a CRC-32, then a cell's labels and columns in JSON, then its
fields in base 64. A line that is cut short or damaged loses only its own cell.
"""

import base64
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catalog import disk
from catalog.store._layout import Layout

JOURNAL = "journal"


@dataclass(frozen=True)
class Entry:
    """Where a cell's line is."""

    file: Path
    offset: int
    #: The line's CRC-32, which tells it from another study's line in the same place.
    crc: bytes

    def read(self, layout: Layout) -> dict[str, Any] | None:
        """The cell, unless its line has gone."""
        with suppress(FileNotFoundError), self.file.open("rb") as stream:
            stream.seek(self.offset)
            if (line := stream.readline()).startswith(self.crc):
                return _decode(line, layout)
        return None


class Segment:
    """A new segment, open for appending."""

    def __init__(self, folder: Path, number: int) -> None:
        self._file = disk.subfolder(folder, JOURNAL) / f"{number:08d}.log"
        self._stream = self._file.open("xb")
        disk.sync(self._file.parent, folder)

    def append(self, cell: Mapping[str, Any], layout: Layout) -> Entry:
        """From here on the cell outlives this process; after ``sync``, the machine too."""
        fields = [name for name in _fields(layout) if name in cell]
        plain = {name: value for name, value in cell.items() if name not in fields}
        arrays = b"".join(np.asarray(cell[name], "<f8").tobytes() for name in fields)
        body = json.dumps(plain | {"": fields}, default=np.generic.item).encode()
        body += b"\t" + base64.b64encode(arrays)
        entry = Entry(self._file, self._stream.tell(), b"%08x" % zlib.crc32(body))
        self._stream.write(b"%s %s\n" % (entry.crc, body))
        self._stream.flush()
        return entry

    def sync(self) -> None:
        disk.flush(self._stream)

    def close(self) -> None:
        with self._stream:
            self.sync()


def segments(folder: Path) -> dict[int, Path]:
    """By number, oldest first."""
    files = sorted((folder / JOURNAL).glob("[0-9]" * 8 + ".log"))
    return {int(file.stem): file for file in files}


def replay(file: Path, layout: Layout) -> Iterator[tuple[dict[str, Any], Entry]]:
    """Each sound line of a segment, as its cell and its place."""
    with suppress(FileNotFoundError), file.open("rb") as stream:
        offset = 0
        for line in stream:
            if cell := _decode(line, layout):
                yield cell, Entry(file, offset, line[:8])
            offset += len(line)


def _fields(layout: Layout) -> list[str]:
    return [name for name, one in layout.variables.items() if one.within and not one.is_derived]


def _decode(line: bytes, layout: Layout) -> dict[str, Any] | None:
    """The cell, or None for a bad line. The CRC and its space take the first nine bytes."""
    body = line[9:-1]
    if line[:9] != b"%08x " % zlib.crc32(body) or not body:
        return None
    plain, _, arrays = body.partition(b"\t")
    cell: dict[str, Any] = json.loads(plain)
    values = np.frombuffer(base64.b64decode(arrays), "<f8")
    # The empty key lists the line's fields. In format 1, a line has all of them or none.
    for name in cell.pop("", _fields(layout) if arrays else []):
        if name not in layout.variables:
            return cell | {name: None}  # The line is of a later layout, and has no place in this.
        shape = layout.shape(layout.variables[name].within)
        taken, values = np.split(values, [np.prod(shape)])
        cell[name] = taken.reshape(shape)
    return cell
