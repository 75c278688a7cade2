import dataclasses
import json
import shutil
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import kpzsolve
from catalog import StudyError, disk, open_study
from catalog.store import _lock as lock
from catalog.store import open_for_writing, read

SMALL = {"Lambda": [-2, 0.3], "resolution": [10, 12]}


@pytest.fixture(scope="module")
def original(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    store(folder, **SMALL)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "study")


def test_plain_xarray_opens_the_lattice_with_no_warning(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr(folder / "lattice.zarr").load()
    xr.testing.assert_equal(ds, open_study(folder).load())
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())
    assert ds.status.flag_meanings == "pending converged not_converged failed"
    assert ds.attrs["runs"][0]["versions"]["kpzsolve"] == kpzsolve.__version__
    cell, path = ds.sel(Lambda=0.3, resolution=12), kpzsolve.solve(0.3, resolution=12)
    assert (cell.H, cell.S) == (path.H, path.S)
    assert cell.h.sel(t=0.5).values == pytest.approx(path.h(cell.x.values, 0.5))


def test_one_history_is_read_without_the_others(folder, monkeypatch):
    ds, read = open_study(folder), []
    get = zarr.Array.__getitem__
    monkeypatch.setattr(zarr.Array, "__getitem__", lambda a, key: read.append(key) or get(a, key))
    ds.h.sel(Lambda=0.3, resolution=10).load()
    assert read == [(1, 0)]


def test_extending_either_axis_anywhere_solves_only_the_new_cells(store, folder):
    before, still_open = open_study(folder).load(), open_study(folder)
    solved = store(folder, Lambda=[-2, 0.1, 0.3], resolution=[10, 11, 12])
    assert set(solved) == {(0.1, 10), (0.1, 11), (0.1, 12), (-2, 11), (0.3, 11)}
    xr.testing.assert_equal(open_study(folder).sel(SMALL), before)
    xr.testing.assert_equal(still_open, before)


def test_taking_values_out_deletes_nothing(store, folder):
    before = open_study(folder).load()
    assert store(folder, Lambda=0.3, resolution=10, histories=False) == []
    xr.testing.assert_identical(open_study(folder), before)


def test_asking_for_histories_later_adds_them(store, tmp_path):
    store(tmp_path, Lambda=[1, 2], resolution=10, histories=False)
    assert "h" not in open_study(tmp_path)
    assert store(tmp_path, Lambda=2, resolution=10) == [(2, 10)]
    assert open_study(tmp_path).h.notnull().any(("t", "node")).values.tolist() == [[False], [True]]


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"initial": "droplet"}, "initial condition is flat, not droplet"),
        ({"method": "chernykh-stepanov"}, "method is spectral, not chernykh-stepanov"),
    ],
)
def test_another_problem_is_refused_with_the_difference(store, folder, change, difference):
    with pytest.raises(StudyError, match=difference):
        store(folder, **SMALL, **change)


def test_an_edited_profile_is_not_mixed_with_old_results(store, tmp_path):
    x, keys = np.linspace(-12, 12, 25), {"Lambda": 1, "resolution": 16, "histories": False}
    store(tmp_path, initial=kpzsolve.Profile(x, np.cos(x)), **keys)
    with pytest.raises(StudyError, match="another table"):
        store(tmp_path, initial=kpzsolve.Profile(x, 1.001 * np.cos(x)), **keys)


def test_a_folder_that_is_not_a_study_is_left_alone(store, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(StudyError, match="not a study"):
        store(tmp_path, **SMALL)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


def test_the_journal_is_read_up_to_its_torn_line(store, original, tmp_path):
    first, second = store(tmp_path, most=2, publish=False, **SMALL)
    (journal,) = (tmp_path / "journal").iterdir()
    journal.write_bytes(journal.read_bytes()[:-10])
    cell = dict(zip(("Lambda", "resolution"), first, strict=True))
    xr.testing.assert_equal(open_study(tmp_path).h.sel(cell), open_study(original).h.sel(cell))
    solved = store(tmp_path, **SMALL)
    assert (first in solved, second in solved) == (False, True)


@pytest.mark.parametrize("harm", ["delete", "flip"])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("lattice.zarr/S/c.0.0", 4),
        ("lattice.zarr/h/c.0.0.0.0", 4),
        ("lattice.zarr/x/c.0.0", 0),
        ("lattice.zarr/Lambda/c.0", 0),
        ("lattice.zarr/zarr.json", 0),
        ("lattice.zarr/manifest/zarr.json", 0),
        ("manifest.json", 0),
    ],
)
def test_damage_is_noticed_and_mended(store, original, folder, name, cells, harm):
    data = bytearray((folder / name).read_bytes())
    (folder / name).unlink()
    if harm == "flip":
        data[len(data) // 2] ^= 1
        (folder / name).write_bytes(data)
    assert read(folder, thorough=True).damaged
    assert len(store(folder, **SMALL)) == cells
    assert not read(folder, thorough=True).damaged
    mended, sound = (
        xr.open_zarr(f / "lattice.zarr").drop_vars("seconds") for f in (folder, original)
    )
    xr.testing.assert_equal(mended, sound)


def test_a_damaged_study_opens_with_a_warning_and_no_false_number(folder):
    (folder / "lattice.zarr/status/c.0.0").write_bytes(b"junk")
    with pytest.warns(UserWarning, match="damaged"):
        assert open_study(folder).S.isnull().all()


def test_a_crash_between_two_renames_loses_nothing(store, folder, monkeypatch):
    monkeypatch.setattr(disk, "_exchange", lambda *_: False)  # As on NFS.
    (folder / "lattice.zarr").rename(folder / ".retired")
    assert open_study(folder).S.notnull().all()
    assert store(folder, **SMALL) == []
    assert xr.open_zarr(folder / "lattice.zarr").S.notnull().all()
    assert len(store(folder, Lambda=1, resolution=10)) == 1


def test_a_later_format_is_refused(folder):
    file = folder / "lattice.zarr/zarr.json"
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(StudyError, match="upgrade"):
        open_study(folder)


def test_a_second_run_is_refused(folder):
    script = "import sys, workflow; workflow.run(output=sys.argv[1])"
    with open_for_writing(folder):
        second = subprocess.run([sys.executable, "-c", script, folder], capture_output=True)
    assert b"already running this study" in second.stderr


def test_a_run_on_another_host_holds_the_study_only_while_it_beats(folder, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 1.5)
    dead = threading.Event()

    def beat():
        pulse = lock.Pulse("node7", 1, 0, time.time())
        (folder / lock.PULSE).write_text(json.dumps(dataclasses.asdict(pulse)))

    def keep_beating():
        while not dead.wait(0.1):
            beat()

    beat()
    (heart := threading.Thread(target=keep_beating, daemon=True)).start()
    with pytest.raises(StudyError, match="on node7"), open_for_writing(folder):
        pass
    dead.set()
    heart.join()
    with open_for_writing(folder) as held:
        held.check()
