"""A study as one file, for other programs: a CSV table, or netCDF."""

import csv
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from catalog import disk
from catalog._dataset.further import further_axes, labels
from catalog._output.stored import stages
from catalog.lattice import SUPPLEMENTS, supplements

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
#: CSV under any other suffix could be mistaken for another format, and gets a warning.
TEXT_SUFFIXES = (".csv", ".txt", ".dat", "")


def export(lattice: xr.Dataset, file: str | os.PathLike[str]) -> None:
    target = Path(file).expanduser()
    write = _netcdf if target.suffix.lower() in NETCDF_SUFFIXES else _csv
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        return write(lattice, target)
    target = target.resolve()
    if target.exists():
        target.open("ab").close()  # Refuse a read-only file, which a rename would replace.
    try:
        with disk.replacing(target) as draft:
            draft.touch()
            if target.exists():
                draft.chmod(target.stat().st_mode)
            write(lattice, draft)
            with draft.open("ab") as stream:
                disk.flush(stream)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(file)) from error
    if write is _csv and (suffix := Path(file).suffix).lower() not in TEXT_SUFFIXES:
        warnings.warn(
            f"{file} holds CSV text, although its name ends in {suffix}; end the name in .csv for "
            "this table, or in .nc for the whole study as netCDF-4, which HDF5 programs also read",
            stacklevel=3,
        )


def _csv(lattice: xr.Dataset, file: Path) -> None:
    table = lattice.kpz.convergence()
    if {*supplements(lattice.data_vars)} - SUPPLEMENTS.keys():  # A user's own quantity.
        fitting = [name for name in lattice.data_vars if {*lattice[name].dims} <= {*table.H.dims}]
        table = table.merge(lattice[[name for name in fitting if name not in table]])
    further = dict.fromkeys([*further_axes(table), *labels(lattice)])
    names = [*further, "Lambda", *table.data_vars]
    columns = [table[name].variable.set_dims(table.H.sizes) for name in names]
    cells = [np.where(one.isnull(), "", one.values.astype(object)).ravel() for one in columns]
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows([names, *zip(*cells, strict=True)])


def _netcdf(lattice: xr.Dataset, file: Path) -> None:
    """The lattice at the root, and each stage as a group."""
    import dask

    for group, dataset in [(None, lattice), *stages(lattice).items()]:
        plain = dataset.drop_encoding().copy()
        plain.attrs = _storable(plain.attrs)
        for name, variable in list(plain.variables.items()):
            variable.attrs = _storable(variable.attrs)
            if variable.dtype.kind in "OT":
                plain[name] = variable.dims, _plain_values(variable.values), variable.attrs
        # One chunk at a time, so that the histories need not fit in memory.
        with dask.config.set(scheduler="synchronous"):
            plain.to_netcdf(file, mode="a" if group else "w", group=group, engine="h5netcdf")


def _plain_values(values: np.ndarray) -> np.ndarray:
    """Text, or numbers. An outer merge leaves NaN among strings, and makes objects of booleans."""
    items = values.ravel().tolist()
    if not any(isinstance(item, str) for item in items):
        return values.astype(float)
    texts = [item if isinstance(item, str) else "" for item in items]
    texts = [text.replace("\0", " ").encode(errors="backslashreplace").decode() for text in texts]
    # With pandas 3, older versions of xarray cannot write text that is held as objects.
    return np.array(texts, str).reshape(values.shape)


def _storable(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF holds text, numbers and lists of numbers. Anything else becomes JSON text."""

    def fits(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return bool(value) and all(type(item) in (int, float) for item in value)
        return isinstance(value, str | np.number | np.ndarray) or type(value) in (int, float)

    return {
        key: value if fits(value) else json.dumps(value, default=str)
        for key, value in attrs.items()
    }
