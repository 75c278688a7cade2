"""How a variable is cut into files, and their translation to and from zarr's bytes.

zarr works here on files held in memory. What reaches the disk, and when, is decided elsewhere.
"""

import itertools
import json
import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BytesCodec, Crc32cCodec, VLenUTF8Codec, ZstdCodec
from zarr.core.buffer import Buffer, cpu
from zarr.storage import MemoryStore, StorePath

from catalog.store._layout import Axis, Layout, Variable

#: A chunk's position along each axis of its variable.
Chunk = tuple[int, ...]

#: The most files of a column and of a field. More cost inodes; fewer make each one slower to read.
MOST_FILES = {"column": 16, "field": 128}
#: The fewest cells in a file of each.
FEWEST_CELLS = {"column": 2048, "field": 16}
#: The blank values that may pad a new variable, and the bounds on that along its last dimension.
PADDING, PADDING_BOUNDS = 2**18, (8, 251)

_CONFIG: Any = {"write_empty_chunks": True, "order": "C"}


@dataclass(frozen=True)
class Chunking:
    """One variable of a layout, cut into chunks of one shape."""

    layout: Layout
    name: str
    shape: tuple[int, ...]
    #: Whether each cell is compressed apart within its file, as format 1 did for fields.
    sharded: bool = False

    @classmethod
    def choose(cls, layout: Layout, name: str, earlier: "Chunking | None") -> "Chunking":
        """A shape that keeps a dataset which was opened earlier from mislabelling the new files.

        ``xarray.open_zarr`` reads the axes once, and the chunks at every use. So the chunks are
        padded with blanks: to more values than before whenever the labels change, and at first by
        a hash of the study. A stale reader then gets a chunk of the wrong size, and raises.
        """
        variable = layout.variables[name]
        earlier = None if earlier and earlier.sharded else earlier
        if earlier and earlier.layout.labels_of(name) == layout.labels_of(name):
            return cls(layout, name, earlier.shape)
        whole = layout.shape(variable.dims)
        *rows, last = _unpadded_shape(variable, whole)
        if earlier:
            last = max(last, math.prod(earlier.shape) // math.prod(rows) + 1)
        else:
            study = json.dumps([layout.subject, layout.labels_of(name)], sort_keys=True)
            salt = zlib.crc32(study.encode())
            last += salt % int(np.clip(PADDING // math.prod(whole[:-1]), *PADDING_BOUNDS))
        return cls(layout, name, (*rows, last))

    @property
    def variable(self) -> Variable:
        return self.layout.variables[self.name]

    def __iter__(self) -> Iterator[Chunk]:
        sizes = zip(self.layout.shape(self.variable.axes), self.shape, strict=False)
        return itertools.product(*(range(math.ceil(size / step)) for size, step in sizes))

    def holding(self, index: tuple[int, ...]) -> Chunk:
        """The chunk in which the cell with this index lies."""
        return tuple(i // step for i, step in zip(index, self.shape, strict=False))

    def region(self, chunk: Chunk) -> tuple[slice, ...]:
        steps = zip(chunk, self.shape, strict=False)
        return tuple(slice(i * step, (i + 1) * step) for i, step in steps)

    def axes_in(self, chunk: Chunk) -> dict[str, Axis]:
        """The part of each of the variable's axes that the chunk covers."""
        parts = zip(self.variable.axes, self.region(chunk), strict=True)
        return {axis: self.layout.axes[axis][part] for axis, part in parts}

    def file(self, chunk: Chunk) -> str:
        return f"{self.name}/{self._key(chunk)}"

    def encode(self, chunk: Chunk, values: np.ndarray) -> bytes:
        files: dict[str, Buffer] = {}
        self._array_on(files)[self.region(chunk)] = values
        return files[self._key(chunk)].to_bytes()

    def decode(self, chunk: Chunk, data: bytes | None) -> np.ndarray:
        """Without ``data``, the chunk is blank."""
        files: dict[str, Buffer] = {}
        if data is not None:
            files[self._key(chunk)] = cpu.Buffer.from_bytes(data)
        return np.asarray(self._array_on(files)[self.region(chunk)])

    def create(self, group: zarr.Group) -> zarr.Array:
        variable = self.variable
        coordinates = " ".join(
            name
            for name, other in self.layout.variables.items()
            if other.coordinate and set(other.dims) < set(variable.dims)
        )
        shape = self.layout.shape(variable.dims)
        array = _create(group, self.name, variable, shape, self.shape, self.sharded)
        return array.update_attributes({"coordinates": coordinates}) if coordinates else array

    def _key(self, chunk: Chunk) -> str:
        return ".".join(map(str, ("c", *chunk, *[0] * len(self.variable.within))))

    @cached_property
    def _metadata(self) -> Any:
        return self.create(_group({})).metadata

    def _array_on(self, files: dict[str, Buffer]) -> zarr.Array:
        return zarr.Array(zarr.AsyncArray(self._metadata, StorePath(MemoryStore(files)), _CONFIG))


def metadata_files(
    layout: Layout, chunkings: Mapping[str, Chunking], attrs: Mapping[str, Any]
) -> dict[str, bytes]:
    """Every file of the lattice but the variables' chunks: the metadata and the axes."""
    files: dict[str, Buffer] = {}
    group = _group(files)
    for name, axis in layout.axes.items():
        labels = np.array(axis.labels)
        variable = Variable((name,), labels.dtype.name, axis.attrs)
        _create(group, name, variable, labels.shape, labels.shape)[:] = labels
    for chunking in chunkings.values():
        chunking.create(group)
    group.attrs.put(dict(attrs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store, zarr_format=3)
    return {name: data.to_bytes() for name, data in files.items()}


def _group(files: dict[str, Buffer]) -> zarr.Group:
    return zarr.create_group(MemoryStore(files), zarr_format=3)


def _create(
    group: zarr.Group,
    name: str,
    variable: Variable,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    sharded: bool = False,
) -> zarr.Array:
    """Every choice is spelt out, so that the user's settings of zarr change no byte."""
    text, rank = variable.dtype == "str", len(variable.axes)
    return group.create_array(
        name,
        shape=shape,
        dtype=str if text else variable.dtype,
        chunks=(1,) * rank + shape[rank:] if sharded else chunks,
        shards=chunks if sharded else None,
        filters=(),
        serializer=VLenUTF8Codec() if text else BytesCodec(endian="little"),
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        fill_value=variable.blank,
        dimension_names=variable.dims,
        attributes=dict(variable.attrs),
        chunk_key_encoding={"name": "default", "separator": "."},
        config=_CONFIG,
    )


def _unpadded_shape(variable: Variable, whole: tuple[int, ...]) -> list[int]:
    """Cut the leading axes first. The last dimension stays whole, so that it can be padded."""
    kind = "field" if variable.within else "column"
    cells = math.prod(whole[: len(variable.axes)])
    files = max(min(cells // FEWEST_CELLS[kind], MOST_FILES[kind]), 1)
    shape = list(whole)
    for i in range(min(len(variable.axes), len(whole) - 1)):
        shape[i] = math.ceil(whole[i] / min(whole[i], files))
        files //= math.ceil(whole[i] / shape[i])
    return shape
