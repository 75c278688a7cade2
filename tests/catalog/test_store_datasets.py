"""A study and each stage's result as ordinary xarray, and their exports."""

import csv
import errno
import json
import os
import pickle
import resource
import subprocess
import tarfile
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from catalog import open_study
from catalog.store import Axis, Layout, Variable, open_for_writing

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:.*an earlier kpzsolve"),
    pytest.mark.filterwarnings("ignore::kpzsolve.sampling.SamplingWarning"),
]

ENGINES = sorted({"h5netcdf", "netcdf4", "scipy"} & {*xr.backends.list_engines()})
STUDIES = ["format1/flat", "format1/profile", "format2/axis", "format2/sampled"]
#: Each stage, with a study that has it.
STAGES = {
    "convergence": ("format2/axis", lambda ds: ds.kpz.convergence()),
    "tails": ("format2/axis", lambda ds: ds.kpz.tails()),
    "cumulants": ("format1/flat", lambda ds: ds.kpz.cumulants()),
    "transition": ("format1/stationary", lambda ds: ds.kpz.transition()),
    "action": ("format1/flat", lambda ds: ds.kpz.action([ds.H.mean(), ds.H.mean() + 0.01])),
    "one action": ("format1/flat", lambda ds: ds.kpz.action(float(ds.H.mean()))),
    "distribution": ("prefactor", lambda ds: ds.kpz.distribution([1, 2])),
    "sampled": ("format2/sampled", lambda ds: ds.kpz.sampled()),
}


@pytest.fixture(scope="module")
def studies(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    for name in (*STUDIES, "format1/stationary"):
        with tarfile.open(Path(__file__).parents[1] / "fixtures" / f"{name}.tar.xz") as archive:
            archive.extractall((folder / name).parent, filter="data")
    store(folder / "prefactor", Lambda=[-1, 1], resolution=[14, 18], prefactor=True)
    return folder


def decoded(attrs, like):
    return {k: v if isinstance(like[k], str | int) else json.loads(v) for k, v in attrs.items()}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_to_netcdf_writes_a_study(studies, tmp_path, name, engine):
    ds = open_study(studies / name)
    ds.to_netcdf(tmp_path / "x.nc", engine=engine)
    back = xr.load_dataset(tmp_path / "x.nc", engine=engine)
    xr.testing.assert_equal(back, ds)
    assert decoded(back.attrs, ds.attrs) == ds.attrs
    xr.testing.assert_equal(back.kpz.cumulants(), ds.kpz.cumulants())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_any_attribute_of_a_problem_is_a_plain_value_and_is_written(tmp_path, engine):
    attrs = {
        "initial": {"kind": "profile", "file": "été", "h": np.linspace(0, 1, 20_000).tolist()},
        "domain": {"kind": "ring", "length": [1, 2]},
        "observable": {"kind": "sum", "terms": [{"kind": "height", "x": 1}, {"weight": None}]},
        "runs": [],
    }
    with open_for_writing(tmp_path / "s") as writer:
        writer.extend(Layout({"a": Axis((1,))}, {"V": Variable(("a",), "float64")}), attrs)
    ds = open_study(tmp_path / "s")
    ds.to_zarr(tmp_path / "x.zarr")
    copies = ds.copy(deep=True), pickle.loads(pickle.dumps(ds)), xr.concat([ds, ds], "n")
    for one in (ds, *copies, xr.open_zarr(tmp_path / "x.zarr")):
        assert one.attrs == attrs | {"format_version": 2} == json.loads(json.dumps(one.attrs))
        assert all(isinstance(one.attrs[key], type(attrs[key])) for key in attrs)
        assert repr(one.domain) == repr(attrs["domain"])
    for one in (ds, *copies):
        one.to_netcdf(tmp_path / "x.nc", engine=engine)
        assert decoded(xr.load_dataset(tmp_path / "x.nc").attrs, ds.attrs) == ds.attrs
    other = ds.assign_attrs(domain={"kind": "line"})
    assert not ds.identical(other)
    assert "domain" not in xr.concat([ds, other], "n", combine_attrs="drop_conflicts").attrs


@pytest.fixture(scope="module")
def several_files(store, tmp_path_factory):
    """Its histories are in five files, and the cells that are solved lie in two of them."""
    folder = tmp_path_factory.mktemp("several")
    store(folder, most=0, Lambda=list(range(1, 41)), resolution=[10, 12])
    store(folder, Lambda=[7, 10], resolution=[10, 12])
    ds = open_study(folder)
    assert ds.h.data.numblocks[0] == 5
    return ds


SELECTIONS = {
    "range": lambda ds: ds.sel(Lambda=slice(6, 30)),
    "one grid": lambda ds: ds.sel(resolution=10).sel(Lambda=slice(6, 30)),
    "backwards": lambda ds: ds.copy(deep=True).isel(Lambda=slice(36, None, -3)),
    "list": lambda ds: ds.sel(Lambda=[7, 10, 11, 12, 39]),
    "joined": lambda ds: xr.concat([ds.isel(Lambda=[6]), ds.sel(Lambda=slice(9, 30))], "Lambda"),
    "stacked": lambda ds: xr.concat([ds, ds], pd.Index([1, 2], name="n")).sel(Lambda=slice(6, 30)),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
@pytest.mark.slow
def test_to_zarr_copies_any_selection_without_loading_it(several_files, tmp_path, select):
    part, expected = select(several_files), select(several_files.compute())
    assert part.h.chunks
    assert expected.h.count()
    part.to_zarr(tmp_path / "x.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "x.zarr").load(), expected)


@pytest.mark.parametrize(("study", "stage"), STAGES.values(), ids=STAGES)
@pytest.mark.slow
def test_each_stages_result_is_written_joined_and_exported(studies, tmp_path, study, stage):
    result = stage(open_study(studies / study))
    for engine in ENGINES:
        result.to_netcdf(tmp_path / f"{engine}.nc", engine=engine)
    result.kpz.export(tmp_path / "export.nc")
    for file in tmp_path.glob("*.nc"):
        xr.testing.assert_identical(xr.load_dataset(file), result)
    xr.concat([result, result], pd.Index([1, 2], name="copy")).to_zarr(tmp_path / "x.zarr")
    back = xr.open_zarr(tmp_path / "x.zarr").load()
    xr.testing.assert_identical(back.sel(copy=2, drop=True), result)

    result.kpz.export(tmp_path / "x.csv")
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text("utf-8").splitlines()))
    places = [{dim: result[dim].dtype.type(row[dim]) for dim in result.dims} for row in rows]
    assert len({str(place) for place in places}) == len(rows) == np.prod([*result.sizes.values()])
    for row, place in zip(rows, places, strict=True):
        point = {name: one.values.item() for name, one in result.sel(place).variables.items()}
        assert row == {name: "" if pd.isna(one) else str(one) for name, one in point.items()}


@pytest.mark.parametrize("name", ["format1/flat", "format2/sampled"])
@pytest.mark.slow
def test_the_netcdf_export_keeps_the_cf_conventions(studies, tmp_path, name):
    open_study(studies / name).kpz.export(tmp_path / "x.nc")
    with h5netcdf.File(tmp_path / "x.nc") as root:
        assert root["status"].attrs["flag_values"].tolist() == [0, 1, 2, 3]
        for group in (root, *root.groups.values()):
            for key, variable in group.variables.items():
                if "flag_values" in variable.attrs:
                    assert variable.attrs["flag_values"].dtype == variable.dtype == np.int8
                if key in (*group.dimensions, "x"):
                    assert "_FillValue" not in variable.attrs


@pytest.mark.slow
def test_an_export_is_refused_wherever_the_file_reaches_its_size_limit(studies, tmp_path):
    ds, file = open_study(studies / "format1/flat"), tmp_path / "x.nc"
    ds.kpz.export(file)
    older, limits = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for size in np.linspace(0, len(older) - 1, 9, dtype=int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            with pytest.raises(OSError, match=r"x\.nc") as caught:
                ds.kpz.export(file)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert caught.value.errno == errno.EFBIG
        assert [one.read_bytes() for one in tmp_path.iterdir()] == [older]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "room"), [("x.nc", "64k"), ("x.nc", "4k"), ("x.csv", "4k")])
def test_the_export_command_says_that_the_disk_is_full(studies, kpz, name, room):
    """The disk is a small one in memory, which only the command can see."""
    (kpz.folder / "disk").mkdir()
    mount = f"mount -t tmpfs -o size={room} none disk && echo >disk/other"
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run(["env", *unshare, mount], cwd=kpz.folder, capture_output=True).returncode:
        (pytest.fail if os.environ.get("KPZ_TEST_ALL") else pytest.skip)("it needs unshare")
    kpz.prefix = [*unshare, f'{mount} && "$@"; status=$?; ls -A disk; exit $status', "sh"]
    done = kpz("export", studies / "format1/flat", f"disk/{name}", status=1)
    assert "the disk is full" in done.stderr
    assert done.stdout.split() == ["other"]
