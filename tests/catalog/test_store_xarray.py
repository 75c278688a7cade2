"""What users do to ``lattice.zarr`` with xarray and zarr themselves."""

import pytest
import xarray as xr
import zarr

from catalog import open_study
from catalog.store import read

# xarray's own writing warns of this.
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

ANOTHER = {"Lambda": 1, "resolution": 10}


def assert_holds(folder, before):
    for ds in (open_study(folder), xr.open_zarr(folder / "lattice.zarr")):
        xr.testing.assert_equal(ds.sel(Lambda=before.Lambda), before)


@pytest.mark.parametrize(("mode", "encoding"), [("a", True), ("w", True), ("w", False)])
@pytest.mark.slow
def test_saving_a_column_of_ones_own_loses_neither_it_nor_a_result(
    store, either_format, mode, encoding
):
    folder, _ = either_format
    before, ds = open_study(folder).load(), xr.open_zarr(folder / "lattice.zarr").load()
    ds["mine"] = ds.S / ds.H**2
    (ds if encoding else ds.drop_encoding()).to_zarr(folder / "lattice.zarr", mode=mode)
    xr.testing.assert_identical(open_study(folder), before)
    with pytest.warns(UserWarning, match="It is kept as") as messages:
        assert store(folder, **ANOTHER) == [(1, 10)]
    assert_holds(folder, before)
    (kept,) = folder.glob("lattice.kept-*.zarr")
    assert any(str(kept) in str(message.message) for message in messages)
    xr.testing.assert_equal(xr.open_zarr(kept).mine, ds.mine)


@pytest.mark.parametrize("pristine", [2], indirect=True)
@pytest.mark.filterwarnings("ignore:.*It is kept as")
@pytest.mark.slow
def test_overwriting_a_variable_does_not_reach_the_results(store, either_format):
    folder, keys = either_format
    assert (folder / "lattice.zarr/h/c.0.0.0.0").stat().st_nlink == 1
    before, ds = open_study(folder).load(), xr.open_zarr(folder / "lattice.zarr").load()
    ds.assign(h=2 * ds.h, H=2 * ds.H).to_zarr(folder / "lattice.zarr", mode="a")
    assert store(folder, **keys) == []
    assert_holds(folder, before)
    xr.testing.assert_equal(xr.open_zarr(next(folder.glob("lattice.kept-*"))).h, 2 * before.h)


@pytest.mark.parametrize("pristine", [2], indirect=True)
@pytest.mark.parametrize("linked", [False, True], ids=["new", "linked by an earlier version"])
@pytest.mark.filterwarnings("ignore:.*unsupported by ZarrsCodecPipeline")
@pytest.mark.slow
def test_a_pipeline_that_writes_in_place_changes_no_result(store, either_format, linked):
    folder, keys = either_format
    before, file = open_study(folder).load(), folder / "lattice.zarr/h/c.0.0.0.0"
    if linked:
        file.unlink()
        file.hardlink_to(folder / "cells" / read(folder).manifest.files["h/c.0.0.0.0"].digest)
        assert store(folder, **keys) == []
    with zarr.config.set({"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}):
        with file.open("rb") as held_open:
            old = file.read_bytes()
            (2 * before[["h"]]).to_zarr(folder / "lattice.zarr", mode="a")
            assert held_open.read() != old, "zarrs no longer writes in place"
        xr.testing.assert_identical(open_study(folder), before)
        with pytest.warns(UserWarning, match="It is kept as"):
            assert store(folder, **ANOTHER) == [(1, 10)]
    assert_holds(folder, before)
    xr.testing.assert_equal(xr.open_zarr(next(folder.glob("lattice.kept-*"))).h, 2 * before.h)


@pytest.mark.parametrize("name", ["notes.txt", "H/notes.txt", "zarr.json", "S/zarr.json"])
@pytest.mark.slow
def test_an_added_file_or_attribute_is_set_aside_with_a_message(store, either_format, name):
    folder, _ = either_format
    file = folder / "lattice.zarr" / name
    if file.exists():
        zarr.open(file.parent, mode="r+").attrs["note"] = "see my notebook"
    else:
        file.write_text("see my notebook")
    with pytest.warns(UserWarning, match="It is kept as"):
        store(folder, **ANOTHER)
    (kept,) = folder.glob("lattice.kept-*.zarr")
    assert "see my notebook" in (kept / name).read_text()


@pytest.mark.slow
def test_an_untouched_lattice_is_not_set_aside(store, either_format):
    folder, _ = either_format
    store(folder, **ANOTHER)
    names = {file.name for file in folder.iterdir()} - {".lock"}
    assert names == {"cells", "journal", "lattice.zarr", "manifest.json"}


@pytest.mark.slow
def test_a_dataset_from_before_an_extension_is_right_or_raises(store, either_format):
    folder, _ = either_format
    before, ds = open_study(folder).load(), open_study(folder)
    plain = xr.open_zarr(folder / "lattice.zarr")
    store(folder, most=1, Lambda=-3, resolution=[8, 11])
    xr.testing.assert_identical(ds, before)
    for name in ("H", "status", "message", "h", "x"):
        with pytest.raises(ValueError, match=r"reshape|checksum"):
            plain[name].load()


@pytest.mark.slow
@pytest.mark.parametrize("part", [{}, {"Lambda": 2}, {"Lambda": slice(2, 50)}, {"resolution": 10}])
def test_the_lattice_is_copied_whole_or_in_part(store, tmp_path, part):
    store(tmp_path / "study", most=1, Lambda=list(range(1, 65)), resolution=[10, 12])
    for n, ds in enumerate(
        [xr.open_zarr(tmp_path / "study/lattice.zarr"), open_study(tmp_path / "study")]
    ):
        # With plain open_zarr, a range that cuts through files must be loaded first.
        cut = n == 0 and isinstance(part.get("Lambda"), slice)
        chosen = ds.sel(part).load() if cut else ds.sel(part)
        chosen.to_zarr(tmp_path / f"{n}.zarr")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{n}.zarr"), ds.sel(part))
