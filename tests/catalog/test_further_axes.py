"""The stages, the figures and the exports along further axes."""

import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import catalog
from catalog import reporting
from kpzsolve import Parabola, theory
from workflow._report import headline

LS = [0.5, 2.0, 8.0]
LAMBDA = [-2, -1, 1, 2, 100, 300, 1000, 3000]
STAGES = {
    "convergence": lambda ds: ds.kpz.convergence(),
    "tails": lambda ds: ds.kpz.tails(),
    "cumulants": lambda ds: ds.kpz.cumulants(),
    "action": lambda ds: ds.kpz.action([2.0, 50.0])[["S", "S_error"]],
}


@pytest.fixture(scope="module")
def studies(store, tmp_path_factory):
    def solve(initial):
        folder = tmp_path_factory.mktemp("study")
        store(folder, Lambda=LAMBDA, resolution=[14, 18, 22], initial=initial, histories=False)
        return catalog.open_study(folder)

    return {L: solve(Parabola(L)) for L in LS} | {kind: solve(kind) for kind in ("flat", "droplet")}


def joined(studies, axis, values):
    return xr.concat([studies[value] for value in values], axis).assign_coords({axis: values})


@pytest.fixture(scope="module")
def family(studies):
    return joined(studies, "L", LS).assign_attrs(initial={"kind": "parabola", "L": LS})


@pytest.mark.parametrize("stage", STAGES.values(), ids=STAGES)
@pytest.mark.slow
def test_each_slice_of_a_stage_is_that_of_its_own_study(studies, family, stage):
    whole = stage(family)
    assert all(variable.dims[0] == "L" for variable in whole.data_vars.values())
    for L in LS:
        xr.testing.assert_identical(whole.sel(L=L, drop=True), stage(studies[L]))
        xr.testing.assert_identical(whole.sel(L=L), stage(family.sel(L=L)))


@pytest.mark.parametrize("stage", STAGES.values(), ids=STAGES)
@pytest.mark.slow
def test_two_axes_in_any_order_keep_their_labels(studies, stage):
    rows = [joined(studies, "a", LS), joined(studies, "a", LS[::-1]).assign_coords(a=LS)]
    whole = stage(xr.concat(rows, "b").transpose("Lambda", "a", "resolution", "b"))
    alone = stage(studies[8.0].drop_attrs(deep=False))
    xr.testing.assert_identical(whole.sel(a=0.5, b=1, drop=True), alone)
    xr.testing.assert_identical(whole.sel(a=8.0, b=0, drop=True), alone)


@pytest.mark.slow
def test_each_slice_has_the_theory_of_its_own_start_or_none(studies):
    tails = joined(studies, "kind", ["flat", "droplet"]).kpz.tails().sel(tail="positive")
    assert tails.amplitude_theory.values == pytest.approx([0.240084, 0.120042], abs=1e-6)
    assert "amplitude_theory" not in joined(studies, "case", ["flat", "droplet"]).kpz.tails()


def test_a_slice_with_no_cells_costs_only_itself(family):
    unfinished = family.assign(status=family.status.where(family.L != 2, 0))
    action = unfinished.kpz.action(50)
    assert action.S.notnull().values.tolist() == [True, False, True]
    assert "no finished cell" in action.note.sel(L=2).item()
    with pytest.raises(ValueError, match="outside the study's range"):
        unfinished.kpz.action(1e9)


def test_the_transition_is_found_in_each_slice():
    Lambda, critical = -np.linspace(3, 6, 13), xr.DataArray([-3.1, -4.1], {"L": [1, 2]})
    cells = xr.Dataset(coords={"Lambda": Lambda, "resolution": [8, 16, 32]})
    past = critical - cells.Lambda + 0 * cells.resolution
    ds = cells.assign(H=2 * cells.Lambda + 0 * past, S=cells.Lambda**2 + 0 * past)
    found = ds.assign(order_parameter=np.sqrt(past.clip(min=0))).kpz.transition()
    assert found.Lambda_c.values == pytest.approx([-3.1, -4.1])
    assert found.H_c.values == pytest.approx([-6.2, -8.2])


def test_an_axis_gives_way_to_a_stages_own_name(family):
    ds = family.rename(L="n").expand_dims(amplitude=[7])
    assert ds.kpz.cumulants().value.dims == ("amplitude", "initial_n", "n")
    assert ds.kpz.tails().amplitude.dims == ("initial_amplitude", "n", "tail")
    assert ds.kpz.plot.amplitude(Figure().add_subplot()).has_data()
    assert "amplitude = 7, n = 8" in headline.text(reporting.stages(ds))


def test_a_figure_says_what_it_leaves_out(family):
    many = xr.concat([family] * 4, "copy")
    assert many.kpz.plot.action(Figure().add_subplot()).get_title().startswith("5 of the 12 ")
    assert "L = 2: 1 of 3" in family.kpz.plot.convergence(Figure().add_subplot()).get_xlabel()


def test_the_map_of_cells_shows_a_failure_in_any_slice(family):
    failed = family.copy(deep=True)
    failed.status[2, 0, 0] = 3
    legend = failed.kpz.plot.lattice(Figure().add_subplot()).get_legend()
    assert "failed" in [text.get_text() for text in legend.texts]


def test_the_inviscid_curve_is_drawn_over_a_parabolas_amplitudes(family):
    ax = family.kpz.plot.amplitude(Figure().add_subplot())
    (L, amplitude), *_ = (line.get_data() for line in ax.lines if line.get_linestyle() == "--")
    assert amplitude == pytest.approx(theory.inviscid.parabola_amplitude(L))


@pytest.mark.slow
def test_figures_are_saved_after_an_outer_merge(store, tmp_path):
    store(tmp_path / "a", Lambda=[-100, 1], resolution=[14, 18, 22])
    store(tmp_path / "b", Lambda=[10, 1000], resolution=[12, 16, 20])
    parts = [catalog.open_study(tmp_path / name) for name in "ab"]
    merged = xr.merge(parts, join="outer", compat="no_conflicts")
    saved = merged.kpz.plot.save(tmp_path / "figures", on_error=lambda *why: pytest.fail(str(why)))
    assert len(saved) == 6
    merged.kpz.export(tmp_path / "merged.nc")
    with xr.open_dataset(tmp_path / "merged.nc") as back:
        xr.testing.assert_equal(back.h, merged.h)


def test_the_csv_has_a_column_for_each_further_axis(family, tmp_path):
    family.kpz.export(tmp_path / "table.csv")
    rows, best = (
        list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines())),
        family.kpz.convergence(),
    )
    assert len(rows) == best.S.size
    for row in rows:
        assert float(row["S"]) == best.S.sel(L=float(row["L"]), Lambda=float(row["Lambda"]))


@pytest.mark.slow
def test_a_netcdf_file_read_back_gives_the_same_analysis_and_theory(studies, family, tmp_path):
    for name, ds in {"flat": studies["flat"], "family": family, "one": family.sel(L=2)}.items():
        ds.kpz.export(file := tmp_path / f"{name}.nc")
        with xr.open_dataset(file) as back, xr.open_dataset(file, group="tails") as tails:
            xr.testing.assert_equal(back, ds)
            xr.testing.assert_equal(tails, ds.kpz.tails())
            assert ("amplitude_theory" in tails) == (name == "flat")
            for stage in STAGES.values():
                xr.testing.assert_equal(stage(back), stage(ds))


@pytest.mark.parametrize("name", ["x.nc", "x.csv"])
def test_an_export_that_fails_leaves_the_older_one(family, tmp_path, name):
    (tmp_path / name).write_text("older")
    with pytest.raises(ValueError, match="has no S"):
        family.drop_vars("S").kpz.export(tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]
