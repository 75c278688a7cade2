import csv

import numpy as np
import pytest
import xarray as xr

import catalog
from kpzsolve import Droplet, Parabola, Stationary, theory


def built(Lambda, H, S, **attrs):
    """A dataset such as a user builds, whose three grids converge fast."""
    blur = 1 + np.array([1e-8, 1e-10, 1e-12])
    cell = ("Lambda", "resolution")
    values = {"H": (cell, np.outer(H, blur)), "S": (cell, np.outer(S, blur))}
    status = (cell, np.ones((len(Lambda), 3), int))
    return xr.Dataset(
        values | {"status": status}, {"Lambda": Lambda, "resolution": [8, 12, 16]}, attrs
    )


def exact(Lambda, **attrs):
    return built(Lambda, *theory.exact(Lambda), **attrs)


@pytest.mark.parametrize("exponent", [1.2, 2.2, 3])
def test_a_made_up_exponent_comes_back(exponent):
    H = np.geomspace(3, 1e4, 20)
    S = 0.7 * H**exponent * (1 + 3 / H)
    for Lambda in (0.7 * H ** (exponent - 1) * (exponent + 3 * (exponent - 1) / H), np.sqrt(H)):
        tail = built(np.sort(Lambda), H, S).kpz.tails().sel(tail="positive")
        assert abs(tail.exponent - exponent) <= tail.exponent_error < 1e-3
        assert abs(tail.amplitude - 0.7) <= tail.amplitude_error < 1e-2


@pytest.mark.parametrize("count", [7, 10, 13, 30])
def test_a_study_that_stops_at_1000_still_covers_five_halves(count):
    tail = exact(np.geomspace(1, 1000, count)).kpz.tails().sel(tail="positive")
    assert abs(tail.exponent - 2.5) <= tail.exponent_error < 0.1


def test_what_a_study_does_not_reach_gets_a_note_and_no_number():
    ds = exact(np.geomspace(100, 1e5, 8))
    for stage, name in (
        (ds.kpz.tails().sel(tail=["negative"]), "exponent"),
        (ds.kpz.cumulants(), "value"),
    ):
        assert stage[name].isnull().all()
        assert all(stage.note.values)


def test_one_grid_gives_numbers_but_no_error_bars():
    tail = exact(np.geomspace(100, 1e5, 8)).sel(resolution=16).kpz.tails().sel(tail="positive")
    assert tail.exponent == pytest.approx(2.5, abs=1e-2)
    assert tail.exponent_error.isnull()
    assert "three grids" in tail.note.item()


def test_a_cell_that_has_not_converged_is_left_out():
    ds = exact([1.0, 2.0])
    ds.status[0, 2], ds.S[0, 2] = 2, 99
    best = ds.kpz.convergence()
    assert best.verdict.values.tolist() == ["insufficient", "converging"]
    assert best.S[0] < 1


def test_theory_is_that_of_the_start_or_none():
    Lambda = np.geomspace(100, 1e5, 8)
    droplet = exact(Lambda, initial=Droplet().describe()).kpz.tails().amplitude_theory[1]
    assert droplet == pytest.approx(4 * np.sqrt(2) / (15 * np.pi))
    for attrs in ({}, {"initial": Parabola(1).describe()}):
        assert "amplitude_theory" not in exact(Lambda, **attrs).kpz.tails()


def test_the_action_is_given_between_the_points_and_not_beyond():
    ds = exact(np.sinh(np.linspace(-6, 9, 40)))
    H, S = theory.exact([-150, -7, -0.01, 0.3, 77, 3000])
    between = ds.kpz.action(H)
    assert np.all(abs(between.S - S) <= between.S_error)
    assert np.all(between.S_error < 1e-3 * S)
    with pytest.raises(ValueError, match="outside the study's range"):
        ds.kpz.action(1e6)


def test_the_export_keeps_every_digit(tmp_path):
    ds = exact([-3.0, 0.0, 0.3])
    ds.kpz.export(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    for name in ("Lambda", "H", "S", "H_error", "S_error"):
        assert [float(row[name]) for row in rows] == ds.kpz.convergence()[name].values.tolist()


@pytest.mark.slow
def test_the_papers_method_has_the_truth_inside_its_error_bars(store, tmp_path):
    Lambda = [-100, -10, -1, 1, 10, 100]
    keys = {"method": "chernykh-stepanov", "histories": False}
    store(tmp_path, Lambda=Lambda, resolution=[48, 64, 96, 128], **keys)
    best, (H, S) = catalog.open_study(tmp_path).kpz.convergence(), theory.exact(Lambda)
    assert np.all((abs(best.H - H) <= best.H_error) & (abs(best.S - S) <= best.S_error))
    assert np.all(best.S_error < 1e-2 * S)


@pytest.mark.slow
def test_the_transition_is_found_from_the_solves(store, tmp_path):
    Lambda = [-8, -7.5, -7, -6.8, -6.6, -6.4, -6.2, -6, -5]
    store(tmp_path, Lambda=Lambda, resolution=[64, 96, 128], initial=Stationary(), histories=False)
    ds = catalog.open_study(tmp_path)
    found = ds.kpz.transition()
    assert abs(found.H_c + 3.706324894) <= found.H_c_error < 1e-2
    assert found.H_c == pytest.approx(-3.7063, abs=1e-3)
    assert "transition" in ds.kpz.plot.save(tmp_path / "figures")


@pytest.mark.parametrize("name", ["flat.h5", "flat.json", "flat.zarr", "flat.xlsx", "flat.csv.gz"])
def test_csv_under_another_formats_name_gets_a_warning(tmp_path, name):
    with pytest.warns(UserWarning, match="holds CSV text"):
        exact([1.0, 2.0]).kpz.export(tmp_path / name)
    assert (tmp_path / name).read_text().startswith("Lambda,H,")


@pytest.mark.slow
def test_the_export_command_says_so_too(store, kpz):
    store(kpz.folder / "s", Lambda=[1], resolution=[10], histories=False)
    assert "kpz: s.h5 holds CSV text" in kpz("export", "s", "s.h5").stderr


def test_the_action_refuses_masked_heights():
    with pytest.raises(ValueError, match="masked"):
        exact([1.0, 2.0]).kpz.action(np.ma.array([0.5, 0.6], mask=[False, True]))
