"""The manifest: which study a folder holds, and the name and checksum of each of its files.

Replacing ``manifest.json`` is the one step that changes a study. The lattice holds a copy, and so
does ``cells``. In a copy of a running study, the three may be of different publications.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from catalog.store import _version1
from catalog.store._chunks import Chunking
from catalog.store._errors import StudyError
from catalog.store._layout import Layout

FORMAT_VERSION = 2
MANIFEST, CELLS, LATTICE = "manifest.json", "cells", "lattice.zarr"
#: The lattice's copy is a zarr group's metadata, so that zarr finds nothing foreign there.
COPY = "manifest/zarr.json"
#: The pattern of the name of a copy in ``cells``, which is its digest and this suffix.
IN_CELLS = "[0-9a-f]" * 32 + ".json"


class Checksum(NamedTuple):
    size: int
    #: The start of the file's SHA-256 in hexadecimal; in format 1, its CRC-32 as a number.
    digest: str | int

    @classmethod
    def of(cls, data: bytes) -> "Checksum":
        return cls(len(data), hashlib.sha256(data).hexdigest()[:32])

    def fits(self, data: bytes) -> bool:
        if isinstance(self.digest, int):
            return self == (len(data), zlib.crc32(data))
        return self == Checksum.of(data)


@dataclass(frozen=True)
class Manifest:
    """The default is that of a folder with no study yet."""

    layout: Layout = field(default_factory=Layout)
    #: The dataset's attributes.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: The shape of each variable's chunks.
    chunks: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    #: Each file of the lattice.
    files: Mapping[str, Checksum] = field(default_factory=dict)
    #: The number of manifests that the folder has had before.
    generation: int = 0
    #: The files hold the cells of the journal's segments up to this one.
    absorbed: int = 0
    version: int = FORMAT_VERSION

    @cached_property
    def chunkings(self) -> dict[str, Chunking]:
        return {
            name: Chunking(
                self.layout,
                name,
                self.chunks[name],
                sharded=self.version == 1 and bool(variable.within and not variable.coordinate),
            )
            for name, variable in self.layout.variables.items()
        }

    def same_study(self, other: "Manifest") -> bool:
        """Whether both descend from one first run. A study that was begun again is another."""
        first_runs = [one.attrs.get("runs", [])[:1] for one in (self, other)]
        return self.layout.subject == other.layout.subject and first_runs[0] == first_runs[1]

    def encode(self) -> bytes:
        content = {"layout": self.layout.to_json()} | {
            key: getattr(self, key)
            for key in ("attrs", "chunks", "files", "generation", "absorbed")
        }
        attributes = {"format_version": FORMAT_VERSION, "sha256": _digest(content), **content}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        return json.dumps(group).encode()


def lattice_folder(folder: Path) -> Path:
    retired = folder / _version1.RETIRED
    return retired if retired.exists() and not (folder / LATTICE).exists() else folder / LATTICE


def is_study(folder: Path) -> bool:
    """Whether the folder holds a manifest, sound or not."""
    if (lattice_folder(folder) / COPY).is_file():
        return True
    return any("sha256" in _attributes(file) for file in (folder / MANIFEST, *_in_cells(folder)))


def read_manifests(folder: Path) -> dict[str, Manifest]:
    """Each different sound manifest, by its path in the folder. The first is the study's newest."""
    if not is_study(folder):
        why = f"it holds no {LATTICE} made by kpz" if folder.is_dir() else "it is not a folder"
        raise StudyError(f"{folder} is not a study: {why}")
    found, seen = {}, set()
    for file in (folder / MANIFEST, lattice_folder(folder) / COPY, *_in_cells(folder)):
        if (data := _bytes(file)) not in seen and (manifest := _decode(data, file)):
            found[file.relative_to(folder).as_posix()] = manifest
        seen.add(data)
    if not found:
        raise StudyError(
            f"{folder} is damaged beyond repair: neither {MANIFEST} nor {LATTICE}/{COPY} can be "
            "read. xarray.open_zarr may still open its lattice; to solve it again, use another "
            "folder"
        )
    _check_version(folder, _attributes(lattice_folder(folder) / "zarr.json"))
    study = next(iter(found.values()))

    def recency(name: str) -> tuple[bool, int, bool]:
        one = found[name]  # Format 1 has no generations, and published the lattice's copy first.
        return one.same_study(study), one.generation, one.version == 1 and name != MANIFEST

    return {name: found[name] for name in sorted(found, key=recency, reverse=True)}


def _in_cells(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted((folder / CELLS).glob(IN_CELLS))
    return []


def load(file: Path) -> Manifest | None:
    """None if the file is missing or damaged."""
    return _decode(_bytes(file), file)


def _decode(data: bytes, file: Path) -> Manifest | None:
    content = _parse(data)
    _check_version(file, content)
    version = content.pop("format_version", None)
    if content.pop("sha256", None) != _digest(content):
        return None
    files = {name: Checksum(*checksum) for name, checksum in content.pop("files").items()}
    if "chunks" not in content:
        layout, chunks = _version1.describe(content["layout"], content["attrs"])
        return Manifest(layout, content["attrs"], chunks, files, version=1)
    content["layout"] = Layout.from_json(content["layout"])
    content["chunks"] = {name: tuple(shape) for name, shape in content["chunks"].items()}
    return Manifest(**content, files=files) if version == FORMAT_VERSION else None


def _check_version(place: Path, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StudyError(
            f"{place} has format version {version}, and this kpzsolve reads up to "
            f"{FORMAT_VERSION}; upgrade kpzsolve"
        )


def _attributes(file: Path) -> dict[str, Any]:
    """A zarr group's attributes, or none if its file is missing or garbled."""
    return _parse(_bytes(file))


def _bytes(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except PermissionError:
        raise
    except OSError:
        return b""


def _parse(data: bytes) -> dict[str, Any]:
    with suppress(ValueError, KeyError, TypeError):
        return dict(json.loads(data)["attributes"])
    return {}


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
