"""The manifest: which study a folder holds, and a checksum of every file of its lattice.

It is published inside the lattice, so that the two always match, and copied beside it.
"""

import dataclasses
import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from catalog._store.errors import StudyError
from catalog._store.layout import Layout

FORMAT_VERSION = 1
LATTICE = "lattice.zarr"
#: Where the old lattice waits, on a file system that cannot swap two folders in one step.
RETIRED = ".retired"
#: The manifest is a zarr group's metadata, so that zarr finds nothing foreign in the lattice.
INNER = "manifest/zarr.json"
OUTER = "manifest.json"


@dataclass(frozen=True)
class Manifest:
    layout: Layout
    #: The dataset's attributes: name, method, initial, study, solver_version and runs.
    attrs: Mapping[str, Any]
    #: The size and the CRC-32 of each file.
    files: Mapping[str, list[int]] = dataclasses.field(default_factory=dict)

    def encode(self) -> bytes:
        content = {
            "layout": dataclasses.asdict(self.layout),
            "attrs": self.attrs,
            "files": self.files,
        }
        attributes = {"format_version": FORMAT_VERSION, "sha256": _digest(content), **content}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        return json.dumps(group).encode()


def checksum(data: bytes) -> list[int]:
    return [len(data), zlib.crc32(data)]


def lattice_folder(folder: Path) -> Path:
    mid_swap = not (folder / LATTICE).exists() and (folder / RETIRED).exists()
    return folder / (RETIRED if mid_swap else LATTICE)


def is_study(folder: Path) -> bool:
    """Whether the folder holds a manifest, sound or not."""
    return (lattice_folder(folder) / INNER).is_file() or "sha256" in _attributes(folder / OUTER)


def read_manifest(folder: Path) -> Manifest:
    """The first sound copy."""
    if not is_study(folder):
        why = "it holds no lattice.zarr made by kpz" if folder.is_dir() else "it is not a folder"
        raise StudyError(f"{folder} is not a study: {why}")
    _check_version(folder, _attributes(lattice_folder(folder) / "zarr.json"))
    for file in (lattice_folder(folder) / INNER, folder / OUTER):
        attributes = _attributes(file)
        _check_version(folder, attributes)
        content = {key: attributes.get(key) for key in ("layout", "attrs", "files")}
        if attributes.get("sha256") == _digest(content):
            shape = attributes["layout"]
            layout = Layout(
                **shape | {axis: tuple(shape[axis]) for axis in ("Lambda", "resolution")}
            )
            return Manifest(layout, attributes["attrs"], attributes["files"])
    raise StudyError(
        f"{folder} is damaged beyond repair: neither {OUTER} nor {LATTICE}/{INNER} can be read. "
        "xarray.open_zarr may still open its lattice; to solve it again, use another folder"
    )


def _attributes(file: Path) -> dict[str, Any]:
    """A zarr group's attributes, or none if its file is missing or garbled."""
    try:
        return dict(json.loads(file.read_bytes())["attributes"])
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _check_version(folder: Path, attributes: Mapping[str, Any]) -> None:
    version = attributes.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StudyError(
            f"{folder} has format version {version}, and this kpzsolve reads up to "
            f"{FORMAT_VERSION}; upgrade kpzsolve"
        )


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
