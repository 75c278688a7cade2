"""What a user adds to analysis.zarr or to the figures is never deleted."""

import base64

import pytest
import xarray as xr
import zarr
from matplotlib.figure import Figure

import catalog
from catalog import reporting

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

ADDITIONS = {
    "group": lambda path: xr.Dataset({"mine": 1}).to_zarr(path, group="mine", mode="a"),
    "variable": lambda path: xr.Dataset({"mine": 1}).to_zarr(path, group="tails", mode="a"),
    "attribute": lambda path: zarr.open_group(path).attrs.update(mine=1),
    "variable's attribute": lambda path: zarr.open_array(path / "tails/note").attrs.update(mine=1),
    "file": lambda path: (path / "tails" / "note" / "mine.txt").write_text("mine"),
}


@pytest.fixture(scope="module")
def flat(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    store(folder, Lambda=[-1, 1], resolution=[14, 18, 22], histories=False)
    return catalog.open_study(folder)


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


@pytest.mark.parametrize("add", ADDITIONS.values(), ids=ADDITIONS)
@pytest.mark.slow
def test_an_analysis_that_a_user_added_to_is_moved_aside(flat, tmp_path, add):
    reporting.store_stages(reporting.stages(flat), tmp_path)
    add(tmp_path / "analysis.zarr")
    before = contents(tmp_path / "analysis.zarr")
    (sentence,) = reporting.store_stages(reporting.stages(flat), tmp_path)
    (kept,) = tmp_path.glob("analysis.kept-*.zarr")
    assert str(kept) in sentence
    assert contents(kept) == before


@pytest.mark.slow
def test_an_untouched_analysis_is_replaced_quietly_as_the_study_grows(flat, tmp_path):
    for ds in (flat.isel(Lambda=[0]), flat, flat.expand_dims(kind=["flat", "droplet"])):
        assert reporting.store_stages(reporting.stages(ds), tmp_path) == []
        (tmp_path / "analysis.zarr" / ".DS_Store").touch()
    assert [path.name for path in tmp_path.iterdir()] == ["analysis.zarr"]


def test_the_analysis_is_the_same_whatever_zarrs_default_format(flat, tmp_path):
    reporting.store_stages(reporting.stages(flat), tmp_path)
    with zarr.config.set(default_zarr_format=2):
        assert reporting.store_stages(reporting.stages(flat), tmp_path) == []
        stored = xr.open_zarr(tmp_path / "analysis.zarr", group="tails").load()
    xr.testing.assert_equal(stored, flat.kpz.tails())
    assert (tmp_path / "analysis.zarr" / "zarr.json").exists()


def test_no_two_names_in_the_analysis_differ_only_by_case(flat, tmp_path):
    reporting.store_stages(reporting.stages(flat.expand_dims(s=[1, 2], N=[3])), tmp_path)
    names = [str(path).casefold() for path in tmp_path.rglob("*")]
    assert len(set(names)) == len(names)


@pytest.mark.slow
def test_only_a_users_own_file_of_a_figures_name_is_moved_aside(flat, tmp_path):
    saved, report = flat.kpz.plot.save(tmp_path), tmp_path / "report.html"
    for name in ("action.pdf", "mine.png", "exponents.png", "exponents.pdf"):
        Figure().savefig(tmp_path / name)
    unsigned = base64.b64encode((tmp_path / "exponents.png").read_bytes()).decode()
    report.write_text(f'<img src="data:image/png;base64,{unsigned}">')
    mine = (tmp_path / "action.pdf").read_bytes()
    (sentence,) = reporting.set_aside_foreign_figures(tmp_path, report)
    (kept,) = tmp_path.glob("*.kept-*")
    assert "lattice" in saved
    assert str(kept) in sentence
    assert kept.read_bytes() == mine


@pytest.mark.slow
def test_saving_leaves_a_users_file_named_as_a_figure_that_does_not_apply(flat, tmp_path):
    (tmp_path / "amplitude.png").write_text("mine")
    flat.isel(Lambda=[0], resolution=[0]).kpz.plot.save(tmp_path)
    assert (tmp_path / "amplitude.png").read_text() == "mine"
