import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import kpzsolve
from catalog import StudyError, open_study
from catalog.store import _snapshot, read

# A damaged lattice cannot be told from an edited one, so it is set aside too.
pytestmark = pytest.mark.filterwarnings("ignore:.*It is kept as")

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


def test_a_history_is_read_from_its_own_file_alone(store, tmp_path, monkeypatch):
    store(tmp_path, most=1, Lambda=list(range(1, 65)), resolution=10)
    ds, files, read_chunk = open_study(tmp_path), [], _snapshot.read_chunk

    def spy(folder, manifest, chunking, chunk):
        files.append(chunking.file(chunk))
        return read_chunk(folder, manifest, chunking, chunk)

    monkeypatch.setattr(_snapshot, "read_chunk", spy)
    ds.h.sel(Lambda=20, resolution=10).variable.load()
    assert files == ["h/c.1.0.0.0"]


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_journal_is_read_up_to_its_torn_line(store, original, tmp_path):
    first, second = store(tmp_path, most=2, publish=False, **SMALL)
    (journal,) = (tmp_path / "journal").iterdir()
    journal.write_bytes(journal.read_bytes()[:-10])
    cell = dict(zip(("Lambda", "resolution"), first, strict=True))
    xr.testing.assert_equal(open_study(tmp_path).h.sel(cell), open_study(original).h.sel(cell))
    solved = store(tmp_path, **SMALL)
    assert (first in solved, second in solved) == (False, True)


def spoil(file, harm):
    data = bytearray(file.read_bytes())
    file.unlink()
    if harm == "flip":
        data[len(data) // 2] ^= 1
        file.write_bytes(data)


def copies(folder, name):
    return folder / "cells" / read(folder).manifest.files[
        name
    ].digest, folder / "lattice.zarr" / name


def assert_repaired(folder, original):
    assert not read(folder, thorough=True).damaged
    repaired, sound = (
        xr.open_zarr(f / "lattice.zarr").drop_vars("seconds") for f in (folder, original)
    )
    xr.testing.assert_equal(repaired, sound)


@pytest.mark.parametrize("harm", ["delete", "flip"])
@pytest.mark.parametrize(
    ("name", "cells"),
    [("S/c.0.0", 4), ("h/c.0.0.0.0", 4), ("x/c.0.0", 0), ("Lambda/c.0", 0), ("zarr.json", 0)],
)
@pytest.mark.slow
def test_damage_to_both_copies_is_noticed_and_repaired(store, original, folder, name, cells, harm):
    for file in copies(folder, name):
        spoil(file, harm)
    assert read(folder, thorough=True).damaged
    assert len(store(folder, **SMALL)) == cells
    assert_repaired(folder, original)


@pytest.mark.parametrize("harm", ["delete", "flip"])
@pytest.mark.parametrize(
    "pattern", ["cells/*", "lattice.zarr/*/c.*", "lattice.zarr/manifest/*", "manifest.json"]
)
@pytest.mark.slow
def test_damage_to_one_copy_costs_no_cell(store, original, folder, pattern, harm):
    for file in list(folder.glob(pattern)):
        spoil(file, harm)
    assert read(folder, thorough=True).damaged
    assert store(folder, **SMALL) == []
    assert_repaired(folder, original)


def test_deleting_the_lattice_costs_no_cell(store, original, folder):
    shutil.rmtree(folder / "lattice.zarr")
    xr.testing.assert_identical(open_study(folder), open_study(original))
    assert store(folder, **SMALL) == []
    assert_repaired(folder, original)


def test_a_damaged_study_opens_with_a_warning_and_no_false_number(folder):
    # Where every cell has converged, has_history holds the same bytes, and is a further copy.
    for file in (*copies(folder, "status/c.0.0"), *copies(folder, "has_history/c.0.0")):
        file.write_bytes(b"junk")
    with pytest.warns(UserWarning, match="damaged"):
        assert open_study(folder).S.isnull().all()


def test_a_dataset_is_not_given_the_histories_of_another_study_in_its_path(store, folder):
    ds, plain = open_study(folder), xr.open_zarr(folder / "lattice.zarr")
    folder.rename(folder.with_name("moved"))
    store(folder, initial="droplet", **SMALL)
    with pytest.raises(StudyError, match="another study"):
        ds.h.load()
    for name in ("H", "h"):
        with pytest.raises(ValueError, match="reshape"):
            plain[name].load()


@pytest.mark.slow
def test_the_users_settings_of_zarr_change_nothing(store, original, tmp_path):
    with zarr.config.set({"default_zarr_format": 2, "array.order": "F"}):
        store(tmp_path, **SMALL)
        assert_repaired(tmp_path, original)
        xr.testing.assert_equal(open_study(tmp_path).h, open_study(original).h)


@pytest.mark.parametrize("name", ["Thumbs.db", "desktop.ini", ".DS_Store"])
@pytest.mark.slow
def test_what_a_file_manager_leaves_does_not_make_a_folder_full(store, tmp_path, name):
    (tmp_path / name).write_text("icons")
    assert len(store(tmp_path, Lambda=1, resolution=10)) == 1
    assert (tmp_path / name).read_text() == "icons"


def test_a_linked_lattice_is_read_and_never_replaced(store, original, folder, tmp_path):
    (folder / "lattice.zarr").symlink_to((folder / "lattice.zarr").rename(tmp_path / "elsewhere"))
    with pytest.raises(StudyError, match="symbolic link"):
        store(folder, Lambda=1, resolution=10)
    assert (folder / "lattice.zarr").is_symlink()
    xr.testing.assert_identical(open_study(folder), open_study(original))


def test_a_later_format_is_refused(folder):
    file = folder / "lattice.zarr/zarr.json"
    file.write_text(file.read_text().replace('"format_version": 2', '"format_version": 99'))
    with pytest.raises(StudyError, match="upgrade"):
        open_study(folder)
