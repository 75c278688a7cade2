"""Studies along the keys of a start."""

import json
from dataclasses import dataclass, make_dataclass

import numpy as np
import pytest
import xarray as xr

import kpzsolve
from catalog import StudyError, open_study
from catalog.store import preview
from workflow import Study
from workflow._plan.plan import asked_for
from workflow._report import status
from workflow._run import submit
from workflow._study import syntax

CHEAP = {"Lambda": 1, "resolution": 10, "histories": False}


def parabola(L):
    return {"kind": "parabola", "L": L}


@pytest.fixture(autouse=True)
def ripple(monkeypatch):
    monkeypatch.setattr(kpzsolve.Initial, "kinds", dict(kpzsolve.Initial.kinds))

    @dataclass(frozen=True)
    class Ripple(kpzsolve.Initial):
        kind = "ripple"
        amplitude: "float" = 1
        waves: int = 1
        shifts: tuple[float, ...] = (0.0,)
        S: float | None = None

        def height(self, x):
            return self.amplitude * np.cos(self.waves * x) + sum(self.shifts)

    return Ripple


@pytest.mark.slow
def test_each_cell_is_that_of_its_own_start(store, tmp_path):
    store(tmp_path, Lambda=[1, 2], resolution=10, initial=parabola([3, 0.5]))
    ds = open_study(tmp_path)
    assert ds.h.dims == ("L", "Lambda", "resolution", "t", "node")
    assert ds.attrs["initial"] == parabola([0.5, 3])
    for L in (0.5, 3):
        path = kpzsolve.solve(2, initial=kpzsolve.Parabola(L), resolution=10)
        cell = ds.sel(L=L, Lambda=2, resolution=10)
        assert (cell.H, cell.S) == (path.H, path.S)
        assert cell.h.sel(t=0.5).values == pytest.approx(path.h(cell.x.values, 0.5))
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "lattice.zarr"), ds)


@pytest.mark.slow
def test_a_number_becomes_an_axis_and_then_extends_it(store, tmp_path):
    store(tmp_path, initial=parabola(2), **CHEAP)
    before = open_study(tmp_path)
    assert before.S.dims == ("Lambda", "resolution")
    assert store(tmp_path, initial=parabola([2]), **CHEAP) == []
    assert open_study(tmp_path).attrs["initial"] == parabola([2])
    assert store(tmp_path, initial=parabola([1, 2]), **CHEAP) == [(1, 1, 10)]
    assert store(tmp_path, initial=parabola(1.5), **CHEAP) == [(1.5, 1, 10)]
    assert store(tmp_path, initial=parabola(2), **CHEAP) == []
    after = open_study(tmp_path)
    xr.testing.assert_equal(after.sel(L=2, drop=True), before)
    assert after.attrs["initial"] == parabola([1, 1.5, 2])
    assert after.S.sel(L=1.5) == kpzsolve.solve(1, initial=kpzsolve.Parabola(1.5), resolution=10).S
    assert asked_for(Study(initial=parabola(2), **CHEAP), after).L.values.tolist() == [2]


def test_a_list_that_leaves_out_the_stored_number_keeps_its_cells(store, tmp_path):
    store(tmp_path, initial=parabola(2), **CHEAP)
    assert store(tmp_path, initial=parabola([5]), **CHEAP) == [(5, 1, 10)]
    assert open_study(tmp_path).S.to_series().dropna().index.unique("L").tolist() == [2, 5]


@pytest.mark.slow
def test_a_users_start_takes_several_axes_one_after_another(store, tmp_path, ripple):
    keys = {**CHEAP, "resolution": 16}
    store(tmp_path, initial=ripple(amplitude=[0.25, 0.5]), **keys)
    both = {"kind": "ripple", "amplitude": [0.25, 0.5], "waves": {"from": 1, "to": 2, "count": 2}}
    assert set(store(tmp_path, initial=both, **keys)) == {(0.25, 2, 1, 16), (0.5, 2, 1, 16)}
    assert store(tmp_path, initial=both, **keys) == []
    ds = open_study(tmp_path)
    assert ds.waves.dtype == int
    for amplitude, waves in ((0.25, 2), (0.5, 1)):
        path = kpzsolve.solve(1, initial=ripple(amplitude, waves), resolution=16)
        assert ds.S.sel(amplitude=amplitude, waves=waves) == path.S


def test_a_key_that_is_no_axis_must_stay_the_same(store, tmp_path, ripple):
    store(tmp_path, most=0, initial=ripple([1, 2], waves=1), **CHEAP)
    with pytest.raises(StudyError, match=r"waves = 1, not 2 \(list both"):
        store(tmp_path, initial=ripple([1, 2], waves=2), **CHEAP)


def test_a_field_that_holds_a_list_is_no_axis(ripple):
    study = Study(initial={"kind": "ripple", "shifts": [2, 1]}, **CHEAP)
    assert study.initial == ripple(shifts=[2, 1])


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (parabola([1, -1]), "L must be at least"),
        (parabola([]), "L: the list is empty"),
        (parabola([1, "wide"]), "L: 'wide' is not a number"),
        ({"kind": "ripple", "waves": [1, 1.5]}, "waves: 1.5 is not a whole number"),
        ({"kind": "ripple", "S": [1, 2]}, "S cannot list several values"),
    ],
)
def test_a_bad_axis_is_refused_by_its_name(initial, message):
    with pytest.raises(ValueError, match=message):
        Study(initial=initial, **CHEAP)


@pytest.mark.parametrize("name", ["F", "dH_dLambda", "epsilon", "seed", "Seed"])
def test_a_reserved_name_may_hold_one_number_but_not_a_list(ripple, name):
    fields, kind = [(name, float, 1.0)], {"kind": "named"}
    make_dataclass("Named", fields, bases=(ripple,), namespace=kind, frozen=True)
    assert getattr(Study(initial={**kind, name: 2}, **CHEAP).initial, name) == 2
    with pytest.raises(ValueError, match=f"{name} cannot list several values"):
        Study(initial={**kind, name: [1, 2]}, **CHEAP)


def test_a_value_inside_an_axis_is_checked_too(ripple):
    @dataclass(frozen=True)
    class Fussy(ripple):
        kind = "fussy"

        def __post_init__(self):
            if self.waves == 2:
                raise ValueError("it resonates")
            object.__setattr__(self, "amplitude", min(self.amplitude, 5))

        def symmetric(self, Lambda):
            return self.waves != 4

    with pytest.raises(ValueError, match="at waves = 2: it resonates"):
        Study(initial={"kind": "fussy", "waves": [1, 2, 3]}, **CHEAP)
    with pytest.raises(ValueError, match="at waves = 4: Lambda = -100 is out of range"):
        Study(initial={"kind": "fussy", "waves": [3, 4, 5]}, Lambda=-100, resolution=32)
    with pytest.raises(ValueError, match="does not keep amplitude = 6"):
        Study(initial={"kind": "fussy", "amplitude": [1, 6]}, **CHEAP)


def test_axes_past_the_limit_are_refused_before_any_start_is_made(monkeypatch):
    monkeypatch.setattr(kpzsolve.Parabola, "__post_init__", lambda _: 1 / 0)
    many = {"from": 1, "to": 2, "count": 50_000}
    with pytest.raises(ValueError, match="50,000 values of L × 50,000 of Lambda are past"):
        Study(Lambda=many, initial=parabola(many))


@pytest.mark.slow
def test_an_extension_past_the_limit_is_refused(store, tmp_path):
    many = {"from": 1, "to": 2, "count": 2000}
    store(tmp_path, most=0, initial=parabola(many), **CHEAP)
    with pytest.raises(ValueError, match="past the limit"):
        store(tmp_path, initial=parabola(1), **{**CHEAP, "Lambda": many})


def test_the_copy_that_a_job_reads_is_the_same_study(tmp_path):
    study = Study(Lambda=1, initial=parabola({"from": 1, "to": 9, "count": 4, "spacing": "log"}))
    (tmp_path / "copy.toml").write_text(syntax.dump(study.describe()))
    assert Study.read(tmp_path / "copy.toml").describe() == study.describe()


def test_a_decimal_comma_on_an_axis_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text('Lambda = 1\n[initial]\nkind = "parabola"\nL = [0,5, 1,5]')
    with pytest.raises(ValueError, match="L: 0,5 may hold a decimal comma"):
        Study.read(tmp_path / "s.toml")


def test_a_dry_run_lists_what_is_missing_along_each_axis(store, tmp_path):
    store(tmp_path, initial=parabola(2), **CHEAP)
    before, study = preview(tmp_path).manifest, Study(initial=parabola([1, 2, 3]), **CHEAP)
    text = submit.preview(study, tmp_path, retry=False, submitting=False, own_cluster=True)
    assert "2 of 3 cells" in text
    assert "resolution 10: L = 1, 3; Lambda = 1 " in text
    assert preview(tmp_path).manifest == before


def test_the_status_places_a_failure_on_each_axis(store, tmp_path, ripple, monkeypatch):
    monkeypatch.setattr(ripple, "check_covers", lambda start, *_: 1 / (start.waves - 2))
    store(tmp_path, initial=ripple(waves=[1, 2]), **{**CHEAP, "resolution": 16})
    state = json.loads(json.dumps(status.status(tmp_path)))
    assert state["axes"] == {"waves": 2, "Lambda": 1, "resolution": 1}
    assert "waves = 2, Lambda = 1, resolution 16: failed" in status.in_full(state)


def test_a_linked_study_is_listed_once_and_a_loop_ends(store, tmp_path):
    for name in ("root/own", "scratch/far", "unrelated"):
        store(tmp_path / name, most=0, **CHEAP)
    links = {"root/again": "root/own", "root/linked": "scratch", "scratch/back": "root"}
    for link, target in (links | {"root/up": ".", "root/self": "root/self"}).items():
        (tmp_path / link).symlink_to(tmp_path / target)
    listed = [state["folder"] for state in status.every_status(tmp_path / "root")]
    assert listed == [str(tmp_path / "root/own"), str(tmp_path / "root/linked/far")]
