"""A file in which each process notes what it has done. A line outlives its writer's death."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

#: A cell's L, which is None unless the start is a parabola, its Lambda and its resolution.
Key = tuple[float | None, float, int]


@dataclass(frozen=True)
class Ledger:
    file: Path

    def note(self, event: str, *details: Any) -> None:
        with self.file.open("ab", buffering=0) as stream:
            stream.write(json.dumps([event, *details], default=float).encode() + b"\n")

    def clear(self) -> None:
        self.file.write_bytes(b"")

    def read(self, event: str) -> list[tuple[Any, ...]]:
        """The details of each event of one kind, in order."""
        whole_lines = self.file.read_bytes().split(b"\n")[:-1]
        return [tuple(rest) for kind, *rest in map(json.loads, whole_lines) if kind == event]
