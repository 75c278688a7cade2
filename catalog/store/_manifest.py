"""The manifest: which study a folder holds, and the name and checksum of each of its files.

Replacing ``manifest.json`` is the one step that changes a study. The lattice holds a copy.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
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
    return (lattice_folder(folder) / COPY).is_file() or "sha256" in _attributes(folder / MANIFEST)


def read_manifest(folder: Path) -> Manifest:
    """The study's manifest, or the lattice's copy if that is all that is sound."""
    if not is_study(folder):
        why = f"it holds no {LATTICE} made by kpz" if folder.is_dir() else "it is not a folder"
        raise StudyError(f"{folder} is not a study: {why}")
    manifest = load(folder / MANIFEST)
    if not manifest or manifest.version == 1:  # Format 1 published the lattice's copy first.
        manifest = load(lattice_folder(folder) / COPY) or manifest
    if not manifest:
        raise StudyError(
            f"{folder} is damaged beyond repair: neither {MANIFEST} nor {LATTICE}/{COPY} can be "
            "read. xarray.open_zarr may still open its lattice; to solve it again, use another "
            "folder"
        )
    _check_version(folder, _attributes(lattice_folder(folder) / "zarr.json"))
    return manifest


def load(file: Path) -> Manifest | None:
    """None if the file is missing or damaged."""
    content = _attributes(file)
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
    try:
        return dict(json.loads(file.read_bytes())["attributes"])
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
