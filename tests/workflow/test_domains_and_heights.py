"""Studies of rings, walls, averages and Brownian starts, and studies over H."""

import numpy as np
import pytest
import xarray as xr

from catalog import StudyError, open_study
from catalog.lattice import SupplementStatus
from kpzsolve import (
    Brownian,
    Droplet,
    HalfLine,
    Height,
    Problem,
    Ring,
    SpaceAverage,
    TimeAverage,
    solve,
    theory,
)
from kpzsolve.quantities import Paths, Point
from kpzsolve.quantities.nodes import NODES, TIMES
from workflow import Study
from workflow._report import status
from workflow._study import syntax

CHEAP = {"resolution": 6, "method": "spectral-elements", "histories": False}
MEAN = {"domain": {"kind": "ring", "length": [1, 2]}, "observable": "space-average", **CHEAP}
DIFFERENCE = """
Lambda = 1
resolution = 6
[[observable]]
kind = "height"
x = [1, 2]
[[observable]]
kind = "height"
weight = -1
histories = false
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text)
        return Study.read(tmp_path / "study.toml")

    return read


@pytest.mark.slow
def test_a_rings_length_is_an_axis_that_can_be_made_and_extended(store, tmp_path):
    store(tmp_path, **MEAN | {"Lambda": 3, "domain": Ring(2), "histories": True})
    first = open_study(tmp_path).load()
    assert store(tmp_path, **MEAN | {"Lambda": 3, "histories": True}) == [(1, 3, 6)]
    assert store(tmp_path, **MEAN | {"Lambda": 3, "domain": Ring(4)}) == [(4, 3, 6)]
    ds = open_study(tmp_path)
    assert ds.S.dims == ("length", "Lambda", "resolution")
    assert ds.domain == {"kind": "ring", "length": [1, 2, 4]}
    assert ds.H.values.ravel() == pytest.approx(3 / ds.length.values, rel=1e-7)
    np.testing.assert_array_equal(ds.x.sel(length=2), first.x)
    np.testing.assert_array_equal(ds.x.max("node").values.ravel(), [0.5, 1, np.nan])
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "lattice.zarr").h, ds.h)


def test_an_axis_has_its_tables_name_in_front_where_its_own_is_taken():
    wall = {"kind": "half-line", "slope": [0, 1]}
    points = {"kind": "height", "x": [0, 1], "t": [0.5, 1]}
    names = "slope", "observable_x", "observable_t"
    assert tuple(Study(Lambda=1, domain=wall, observable=points).problems.axes) == names
    wedge = Study(Lambda=1, initial={"kind": "wedge", "slope": 1}, domain=wall)
    assert tuple(wedge.problems.axes) == ("domain_slope",)
    both = Study(Lambda=1, observable=[points | {"t": 1}, points | {"t": 0.5, "weight": [1, 2]}])
    assert tuple(both.problems.axes) == ("observable_x", "observable2_x", "weight")


@pytest.mark.slow
def test_several_observables_are_summed_and_their_keys_are_axes(store, read, tmp_path):
    study = read(DIFFERENCE)
    assert read(syntax.dump(study.describe())).describe() == study.describe()
    store(tmp_path / "out", **dict(study))
    swapped = [{"kind": "height", "weight": -1}, {"kind": "height", "x": [2]}]
    assert not store(tmp_path / "out", **dict(study) | {"observable": swapped})
    path = solve(1, observable=Height(2) - Height(), resolution=6)
    assert open_study(tmp_path / "out").S.sel(observable_x=2).item() == pytest.approx(path.S, 1e-12)
    with pytest.raises(StudyError, match=r"its observable is .*weight = -1.*not .*weight = -2"):
        store(tmp_path / "out", **dict(read(DIFFERENCE.replace("-1", "-2"))))
    assert read(DIFFERENCE.replace("[1, 2]", "1")).observable == Height(1) - Height()


def test_a_study_of_the_height_at_the_origin_gains_an_axis_of_x(store, tmp_path):
    store(tmp_path, Lambda=1, **CHEAP)
    keys = CHEAP | {"Lambda": 1, "observable": {"kind": "height", "x": [0, 1]}}
    with pytest.raises(StudyError, match="would not resolve another observable"):
        store(tmp_path, **keys | {"histories": True})
    assert store(tmp_path, **keys) == [(1, 1, 6)]
    assert not store(tmp_path, Lambda=1, **CHEAP)
    ds = open_study(tmp_path)
    assert ds.observable == {"kind": "height", "x": [0, 1], "t": 1}
    assert ds.S.values.ravel() == pytest.approx([theory.exact(1)[1]] * 2, rel=1e-4)


def test_sigma_is_an_axis_of_a_built_in_start(store, tmp_path):
    store(tmp_path, Lambda=1, initial={"kind": "brownian", "sigma": [0.5, 1]}, **CHEAP)
    path = solve(1, initial=Brownian(0.5))
    assert open_study(tmp_path).S.sel(sigma=0.5).item() == pytest.approx(path.S, rel=1e-4)
    assert b"fingerprints" not in (tmp_path / "manifest.json").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observable": "height"}, "its observable is space-average, not height"),
        ({"observable": SpaceAverage(0, 0.5)}, "has left = None, not 0"),
        ({"domain": "half-line", "observable": "height"}, "its domain is ring with length"),
        ({"Lambda": None, "H": 1}, "it is over Lambda, not over H"),
    ],
)
def test_a_folder_refuses_another_problem(store, tmp_path, change, message):
    store(tmp_path, most=0, Lambda=1, **MEAN)
    with pytest.raises(StudyError, match=message):
        store(tmp_path, **MEAN | {"Lambda": 1} | change)


def test_a_folder_of_the_line_names_the_domain_when_it_refuses_a_ring(store, tmp_path):
    store(tmp_path, most=0, Lambda=1)
    with pytest.raises(StudyError, match="its domain is line, not ring"):
        store(tmp_path, Lambda=1, domain=Ring(2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lambda = 1\nH = 1", "either Lambda or H"),
        ("H = [0,5, 1,5]", "H: 0,5 may hold a decimal comma"),
        ("H = 1e9", "H = 1e.09 is out of range"),
        ('[domain]\nkind = "ring"\nlength = 2\nH = -1e5', "H = -100000 is out of range"),
        ('Lambda = -500\n[domain]\nkind = "ring"\nlength = 2', "from -100 to 1000"),
        ('Lambda = 1\n[domain]\nkind = "ring"', "needs length"),
        ('Lambda = 1\n[domain]\nkind = "ring"\nlength = [1, 500]', "at length = 500: a ring's"),
        ('Lambda = 1\n[observable]\nkind = "height"\nx = [0,5, 1]', "x: 0,5 may hold"),
        ('Lambda = 1\n[observable]\nkind = "height"\nt = [1, 2]', "at observable_t = 2: t must"),
        ('Lambda = 1\n[observable]\nkind = "height"\nweight = [0, 1]', "observable is zero"),
        ('Lambda = 1\nobservable = "space-average"', "needs its two ends"),
        ('Lambda = 1\nobservable = ["height", "mean"]', "term 2: 'mean' is unknown"),
        ('Lambda = 1\ndomain = "half-line"\nmethod = "spectral"', "use spectral-elements"),
        ('Lambda = 1\n[initial]\nkind = "brownian"\nsigma = [1, 9]', "at sigma = 9: sigma must"),
    ],
)
def test_a_meaningless_study_is_refused_with_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_quantity_that_a_problem_lacks_is_refused_at_once(monkeypatch):
    def lacking(self, problem):
        raise ValueError(f"there is no F for {problem}")

    monkeypatch.setattr("kpzsolve.quantities.Prefactors.reach", lacking)
    with pytest.raises(ValueError, match="there is no F for a flat start on Ring"):
        Study(H=1, domain=Ring(2), prefactor=True)


@pytest.mark.slow
def test_a_study_over_H_stores_the_Lambda_and_the_action_of_each_height(store, tmp_path):
    Lambda = np.array([-10, 0, 5.0])
    H, S = theory.exact(Lambda)
    store(tmp_path, H=H[1:], resolution=44)
    assert store(tmp_path, H=H, resolution=44) == [(H[0], 44)]
    ds = open_study(tmp_path)
    assert ds.Lambda.dims == ds.S.dims == ("H", "resolution")
    assert ds.Lambda.values.ravel() == pytest.approx(Lambda, rel=2e-11)
    assert ds.S.values.ravel() == pytest.approx(S, rel=2e-11)
    end = ds.isel(H=0, resolution=0).sel(t=1).load()
    assert end.h[end.x == 0].item() == pytest.approx(H[0], rel=1e-4)
    with pytest.raises(StudyError, match="it is over H, not over Lambda"):
        store(tmp_path, Lambda=1)


def test_the_miss_of_the_search_for_Lambda_is_not_left_in_the_cells(store, tmp_path):
    """The paper's method stops at 1e-6 of H or so, far above the error of its iteration."""
    keys = {"method": "chernykh-stepanov", "resolution": 32}
    path = solve(4, **keys)
    store(tmp_path, H=path.H, histories=False, **keys)
    ds = open_study(tmp_path)
    assert (ds.Lambda.item(), ds.S.item()) == pytest.approx((4, path.S), rel=1e-8)


@pytest.mark.slow
def test_a_height_inside_a_jump_is_solved(store, tmp_path):
    parts = {"domain": Ring(8), "observable": SpaceAverage()}
    store(tmp_path, H=-6, resolution=8, **parts)
    cell = open_study(tmp_path).isel(H=0, resolution=0).load()
    assert cell.S < 8 * 6**2 / 2
    assert abs(solve(cell.Lambda.item(), resolution=6, **parts).H + 6) > 0.5
    assert np.trapezoid(cell.h.sel(t=1), cell.x) / 8 == pytest.approx(-6, rel=1e-3)


@pytest.mark.slow
def test_over_H_a_prefactor_is_stored_or_found_to_be_out_of_reach(store, tmp_path):
    keys = {"H": theory.exact(np.array([2, 2000.0]))[0], "resolution": 28, "histories": False}
    store(tmp_path, prefactor=True, **keys)
    ds = open_study(tmp_path).isel(resolution=0)
    outcomes = [SupplementStatus.CONVERGED, SupplementStatus.OUT_OF_REACH]
    assert ds.prefactor_status.values.tolist() == outcomes
    assert ds.F.values[0] == pytest.approx(solve(2).F, abs=1e-7)
    assert not store(tmp_path, prefactor=True, **keys)


@pytest.mark.slow
def test_the_commands_work_over_H(kpz):
    text = 'H = [1, 2]\nresolution = 6\nobservable = "space-average"\n[domain]\nkind = "ring"\n'
    (kpz.folder / "mean.toml").write_text(f"{text}length = [1, 2]")
    assert "length = 1, 2; H = 1, 2" in kpz("run", "mean.toml", "--dry-run").stdout
    kpz("run", "mean.toml", "--no-report", "--workers", 1)
    assert "length (2) x H (2) x resolution (1)" in kpz("status", "results/mean").stdout
    assert "0 of 4 cells" in kpz("run", "mean.toml", "--no-report", "--retry").stderr
    ds = open_study(kpz.folder / "results/mean")
    assert np.allclose(ds.Lambda / (ds.length * ds.H), 1, rtol=1e-7)


def test_a_failed_cell_is_named_by_its_height():
    cell = {"length": 2, "H": -3.5, "resolution": 6, "status": "failed", "message": "why"}
    assert status.failure_lines([cell]) == ["  length = 2, H = -3.5, resolution 6: failed: why"]


def test_a_list_of_studies_leaves_out_what_a_run_has_kept(store, tmp_path):
    for folder in ("one", "one/study.kept-20260101-120000-abcd"):
        store(tmp_path / folder, most=0, Lambda=1)
    assert [state["folder"] for state in status.every_status(tmp_path)] == [str(tmp_path / "one")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("Lambda", "problem"),
    [
        (-20, Problem(domain=HalfLine(1), observable=Height(2))),
        (-30, Problem(Droplet(), Ring(6), Height(1, 0.5))),
        (30, Problem(observable=TimeAverage(12))),
    ],
    ids=str,
)
def test_a_history_lies_in_the_domain_and_resolves_its_path(Lambda, problem):
    point = Point(problem, Lambda)
    cell = Paths("spectral-elements", ()).compute(point, 6)
    x, path = cell["x"], solve(**point.arguments, resolution=6)
    problem.domain.check_inside(x)
    assert x.size == NODES
    assert np.all(np.diff(x) > 0)
    assert {*problem.domain.walls(), *problem.observed_range} <= {*x}
    for name in ("h", "rho"):
        between = getattr(path, name)((x[1:] + x[:-1]) / 2, TIMES[:, None])
        rows = np.isfinite(between).all(1)
        stored, between = cell[name][rows], between[rows]
        miss = abs((stored[:, 1:] + stored[:, :-1]) / 2 - between).max(1)
        assert np.all(miss <= 5e-3 * np.maximum(np.ptp(stored, axis=1), 0.01 * abs(stored).max()))


@pytest.mark.slow
def test_the_ring_study_measures_the_exponent_two_on_its_smallest_ring(store, tmp_path):
    study = Study.read("ring")
    length, Lambda = study.problems.axes["length"][0], [one for one in study.Lambda if one > 4]
    store(tmp_path, **dict(study) | {"domain": Ring(length), "Lambda": Lambda, "histories": False})
    tail = open_study(tmp_path).kpz.tails().sel(tail="positive")
    assert abs(tail.exponent - 2) <= tail.exponent_error < 0.005
    assert abs(tail.amplitude - length / 2) <= tail.amplitude_error < 0.01


@pytest.mark.slow
def test_the_wall_study_measures_half_the_lines_amplitudes_at_slope_zero(store, tmp_path):
    study = Study.read("wall")
    assert 0 in study.problems.axes["slope"]
    Lambda = [one for one in study.Lambda if abs(one) > 4]
    store(tmp_path, **dict(study) | {"domain": HalfLine(0), "Lambda": Lambda, "histories": False})
    tails = open_study(tmp_path).kpz.tails()
    half = np.array([8 * 2**0.5 / 3, 8 * 2**0.5 / (15 * np.pi)]) / 2
    assert np.all(abs(tails.amplitude - half) <= tails.amplitude_error)
    assert np.all(tails.amplitude_error < [0.05, 0.35] * half)
    assert np.all(abs(tails.exponent - [1.5, 2.5]) <= tails.exponent_error)
