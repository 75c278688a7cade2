"""The lattice's variables, and their translation to and from zarr's files.

zarr works here on files held in memory. What reaches the disk, and when, is the writer's business,
and a reader decodes only bytes that it has checked, with metadata of its own.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import Buffer, cpu
from zarr.storage import LocalStore, MemoryStore, StorePath

from catalog._store.layout import NODES, TIMES, Layout
from kpzsolve._cell import Status

CELL = ("Lambda", "resolution")
FIELD = (*CELL, "t", "node")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: Any
    long_name: str
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **self.extra}

    @property
    def fill(self) -> Any:
        return math.nan if self.dtype is float else "" if self.dtype is str else self.dtype(0)


_FLAGS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
#: The fields of a ``Cell``.
SCALARS = {
    "H": Variable(CELL, float, "height h(0,1)"),
    "S": Variable(CELL, float, "action"),
    "status": Variable(CELL, np.int8, "outcome of the solve", _FLAGS),
    "order_parameter": Variable(CELL, float, "|h(+inf,0) - h(-inf,0)| of a stationary start"),
    "residual": Variable(CELL, float, "relative size of the solver's last step"),
    "iterations": Variable(CELL, np.int64, "Newton steps or sweeps"),
    "seconds": Variable(CELL, float, "time taken on one core, in seconds"),
    "message": Variable(CELL, str, "why the cell has no answer"),
    "solver_version": Variable(CELL, str, "version of kpzsolve that solved the cell"),
    "has_history": Variable(CELL, bool, "whether h and rho are stored"),
}
FIELDS = {
    "h": Variable(FIELD, float, "optimal height h(x,t)"),
    "rho": Variable(FIELD, float, "optimal noise rho(x,t)"),
}
VARIABLES = {
    **SCALARS,
    **FIELDS,
    "Lambda": Variable(("Lambda",), float, "Lagrange multiplier"),
    "resolution": Variable(("resolution",), np.int64, "grid resolution"),
    "t": Variable(("t",), float, "time"),
    "x": Variable(("Lambda", "node"), float, "position"),
}


def axes(layout: Layout) -> dict[str, Any]:
    """The index coordinates."""
    values = {"Lambda": np.array(layout.Lambda, float), "resolution": np.array(layout.resolution)}
    return {**values, "t": TIMES} if layout.histories else values


def banded(layout: Layout) -> list[str]:
    """The variables that have one file for each band."""
    return [*SCALARS, *FIELDS, "x"] if layout.histories else [*SCALARS]


def file_name(name: str, band: int) -> str:
    return f"{name}/c.{band}" + ".0" * (len(VARIABLES[name].dims) - 1)


class Codec:
    """An empty lattice in memory."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._files: dict[str, Buffer] = {}
        self._group = zarr.create_group(MemoryStore(self._files))
        self._arrays = {name: self._create(name) for name in (*axes(layout), *banded(layout))}

    def skeleton(self, attrs: Mapping[str, Any]) -> dict[str, bytes]:
        """Every file but the bands': the metadata and the axes."""
        for name, values in axes(self.layout).items():
            self._arrays[name][:] = values
        self._group.attrs.put(dict(attrs))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self._group.store)
        return {name: data.to_bytes() for name, data in self._files.items()}

    def encode(self, name: str, band: int, values: Any) -> bytes:
        self._arrays[name][self.layout.band_rows(band)] = values
        return self._files.pop(file_name(name, band)).to_bytes()

    def decode(self, name: str, files: Mapping[str, bytes], rows: slice) -> np.ndarray:
        """Some rows of a variable. Those of a band that is not among the files are blank."""
        self._files.update({file: cpu.Buffer.from_bytes(data) for file, data in files.items()})
        try:
            return np.asarray(self._arrays[name][rows])
        finally:
            for file in files:
                del self._files[file]

    def on_disk(self, name: str, lattice: Path) -> zarr.Array:
        """The stored array, for reading single cells. Each has a checksum of its own."""
        place = StorePath(LocalStore(lattice, read_only=True), name)
        return zarr.Array.from_dict(place, self._arrays[name].metadata.to_dict())

    def _create(self, name: str) -> zarr.Array:
        layout, variable = self.layout, VARIABLES[name]
        sizes = {"node": NODES, **{axis: len(values) for axis, values in axes(layout).items()}}
        shape = chunks = tuple(sizes[dim] for dim in variable.dims)
        shards = None
        if len(shape) > 1:
            # Padding by the revision gives each layout's files a size of their own. A dataset left
            # open across an extension then fails to read them, and does not mislabel them.
            chunks = (layout.rows, shape[1] + layout.revision, *shape[2:])
        if name in FIELDS:
            chunks, shards = (1, 1, *shape[2:]), chunks
        return self._group.create_array(
            name,
            shape=shape,
            dtype=variable.dtype,
            chunks=chunks,
            shards=shards,
            compressors=(ZstdCodec(level=1), Crc32cCodec()),
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=variable.attrs | ({"coordinates": "x"} if name in FIELDS else {}),
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )
