"""A study, or one stage's result, as one file for other programs: a CSV table, or netCDF."""

import csv
import os
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from catalog import disk
from catalog._dataset.attributes import has_paths, swept
from catalog._dataset.further import further_axes, labels
from catalog._output.netcdf import write_netcdf
from catalog._output.stored import stages
from catalog.lattice import SUPPLEMENTS, supplements

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
#: CSV under any other suffix could be mistaken for another format, and gets a warning.
TEXT_SUFFIXES = (".csv", ".txt", ".dat", "")


def export(dataset: xr.Dataset, file: str | os.PathLike[str]) -> None:
    target = Path(file).expanduser()
    write = _netcdf if target.suffix.lower() in NETCDF_SUFFIXES else _csv
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        return write(dataset, target)
    target = target.resolve()
    if target.exists():
        target.open("ab").close()  # Refuse a read-only file, which a rename would replace.
    try:
        with disk.replacing(target) as draft:
            draft.touch()
            if target.exists():
                draft.chmod(target.stat().st_mode)
            write(dataset, draft)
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


def _is_lattice(dataset: xr.Dataset) -> bool:
    """Whether it holds a study's cells. A stage's result has none of these names."""
    return not {"resolution", "status", "simulation_status"}.isdisjoint(dataset.variables)


def _csv(dataset: xr.Dataset, file: Path) -> None:
    if not has_paths(dataset):
        dataset = dataset.kpz.simulated().drop_dims("bin")
    if not _is_lattice(dataset):
        widest_first = sorted(dataset.data_vars.values(), key=lambda variable: -variable.ndim)
        dims = [*(dim for variable in widest_first for dim in variable.dims), *dataset.dims]
        return _write_table(dataset, [*dims, *dataset.coords], file)
    table = dataset.kpz.convergence()
    if {*supplements(dataset.data_vars)} - SUPPLEMENTS.keys():  # A user's own quantity.
        fitting = [name for name in dataset.data_vars if {*dataset[name].dims} <= {*table.S.dims}]
        table = table.merge(dataset[[name for name in fitting if name not in table]])
    _write_table(table, [*further_axes(table), *labels(dataset), swept(dataset)], file)


def _write_table(table: xr.Dataset, coordinates: Iterable[Hashable], file: Path) -> None:
    """One row for each point of the dimensions, which are among the leading ``coordinates``."""
    names = list(dict.fromkeys([*coordinates, *table.data_vars]))
    sizes = {name: table.sizes[name] for name in names if name in table.dims}
    columns = [table[name].variable.set_dims(sizes) for name in names]
    cells = [np.where(one.isnull(), "", one.values.astype(object)).ravel() for one in columns]
    with file.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([names, *zip(*cells, strict=True)])


def _netcdf(dataset: xr.Dataset, file: Path) -> None:
    """The dataset at the root and, if it is a lattice, each stage as a group."""
    groups: dict[str | None, xr.Dataset] = {None: dataset}
    if _is_lattice(dataset):
        groups.update(stages(dataset).items())
    write_netcdf(groups, file)
