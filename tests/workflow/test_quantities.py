"""A study stores whatever a ``Quantity`` describes, and computes nothing twice."""

import csv
import json
from collections import Counter
from dataclasses import dataclass

import pytest
import xarray as xr

import kpzsolve
import workflow
from catalog import open_study
from kpzsolve import ConvergenceError
from kpzsolve._path import path as path_module
from kpzsolve.quantities import Column, Quantity, _quantity
from workflow._cluster.local import local
from workflow._report import status

CHEAP = {"Lambda": [-2, 3], "resolution": [10, 13, 17], "histories": False}
BOTH = CHEAP | {"prefactor": True, "sampling": {"epsilon": [1, 2], "seed": [0, 1], "samples": 40}}


@pytest.fixture(autouse=True)
def own_kinds(monkeypatch):
    monkeypatch.setattr(Quantity, "kinds", dict(Quantity.kinds))


@pytest.fixture
def legendre():
    """All that a new stored quantity needs."""

    @dataclass(frozen=True)
    class Legendre(Quantity):
        key = "legendre"
        columns = {"Phi": Column("Lambda H - S")}  # noqa: RUF012

        def reach(self, problem):
            return -10, 10

        def compute(self, point):
            return {"Phi": point.Lambda * point.path.H - point.path.S}

    return Legendre


@pytest.fixture
def counted(monkeypatch):
    """How often a study solves a path to its default tolerance, and finds an F."""
    calls = Counter()

    def count(module, name):
        function = getattr(module, name)

        def counting(*given, **named):
            calls[name] += 1
            return function(*given, **named)

        monkeypatch.setattr(module, name, counting)

    count(_quantity, "solve")
    count(path_module, "find_prefactor")
    return calls


@pytest.mark.slow
def test_a_new_quantity_is_in_the_lattice_the_status_and_the_exports(legendre, kpz, tmp_path):
    study = workflow.Study(**CHEAP | {"Lambda": [-2, 3, 50]}, quantities=["legendre"])
    with local(1) as pool:
        ds = workflow.run(study, tmp_path / "out", client=pool.client, report=False)
    H, S = kpzsolve.theory.exact(3)
    assert ds.Phi.dims == ("Lambda",)
    assert ds.Phi.sel(Lambda=3) == pytest.approx(3 * H - S, rel=1e-9)
    assert ds.Phi.long_name == "Lambda H - S"

    # The command has never seen the class.
    tally = json.loads(kpz("status", tmp_path / "out", "--json").stdout)["legendre"]
    assert (tally["converged"], tally["out_of_reach"]) == (2, 1)
    kpz("export", tmp_path / "out", "a.csv")
    rows = csv.DictReader((kpz.folder / "a.csv").read_text().splitlines())
    assert [row["Phi"] for row in rows] == [*map(str, ds.Phi.values[:2]), ""]
    ds.kpz.export(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as copy:
        xr.testing.assert_equal(copy.Phi, ds.Phi)


@pytest.mark.slow
def test_a_new_quantity_may_have_an_axis_and_its_failures_are_listed(store, tmp_path):
    @dataclass(frozen=True)
    class Trace(Quantity):
        key, axes = "trace", {"time": "time of the height"}
        columns = {"h0": Column("h(0, time)")}  # noqa: RUF012
        time: tuple = (0.5, 1.0, 2.0)

        def compute(self, point, time):
            return {"h0": point.path.h(0, time)}

    store(tmp_path, **CHEAP | {"Lambda": 3}, quantities="trace")
    ds = open_study(tmp_path)
    assert ds.h0.dims == ("Lambda", "time")
    assert ds.h0.sel(time=1).item() == pytest.approx(kpzsolve.solve(3).H, rel=1e-4)
    (line,) = status.failure_lines(status.failures(ds))
    assert "Lambda = 3, time 2.0: trace_failed: t must lie between 0 and 1" in line


def test_a_name_that_is_unknown_or_taken_is_refused(store, tmp_path, legendre):
    with pytest.raises(ValueError, match="'entropy' is not the key of a Quantity"):
        workflow.Study(**CHEAP, quantities=["entropy"])
    with pytest.raises(ValueError, match="already names the quantity Prefactors"):
        type("Mine", (legendre,), {"key": "prefactor"})
    type("Clash", (legendre,), {"key": "clash", "columns": {"S": Column("mine")}})
    with pytest.raises(ValueError, match="cannot store S"):
        store(tmp_path, **CHEAP, quantities=["clash"])
    type("Typo", (legendre,), {"key": "typo", "columns": {"phi": Column("mine")}})
    store(tmp_path, **CHEAP, quantities=["typo"])
    assert {*open_study(tmp_path).typo_message.values} == {"'Phi' is not among its columns"}


@pytest.mark.slow
def test_each_Lambda_and_problem_has_one_path_and_one_F(store, tmp_path, counted):
    store(tmp_path, **BOTH, initial={"kind": "parabola", "L": [1, 4]})
    assert counted == {"solve": 4, "find_prefactor": 4}
    ds = open_study(tmp_path)
    assert ds.raw_weak_log_density.count() == 16
    assert ds.F.count() == 12
    assert (ds.F == ds.F.isel(resolution=0)).all()


@pytest.mark.slow
def test_a_new_resolution_takes_the_F_that_is_stored(store, tmp_path, counted):
    store(tmp_path, **CHEAP, prefactor=True)
    store(tmp_path, **CHEAP | {"resolution": 22}, prefactor=True)
    assert counted["find_prefactor"] == 2
    ds = open_study(tmp_path)
    for name in ("F", "F_error", "anharmonicity", "prefactor_status"):
        assert (ds[name].sel(resolution=22) == ds[name].sel(resolution=10)).all()


@pytest.mark.slow
def test_a_failure_of_F_is_found_once_and_leaves_the_samples(store, tmp_path, monkeypatch):
    calls = []

    def fail(*given):
        calls.append(given)
        raise ConvergenceError("F diverges")

    monkeypatch.setattr(path_module, "find_prefactor", fail)
    store(tmp_path, **BOTH | {"Lambda": 3})
    ds = open_study(tmp_path)
    assert len(calls) == 1
    assert {*ds.prefactor_message.values.flat} == {
        "there is no prefactor at Lambda = 3: F diverges"
    }
    assert ds.raw_log_mgf.count() == 4


@pytest.mark.slow
def test_a_path_that_fails_is_the_failure_of_every_cell_that_needs_it(store, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ConvergenceError("no path")

    monkeypatch.setattr(_quantity, "solve", fail)
    store(tmp_path, **BOTH | {"Lambda": 3})
    failures = status.failures(open_study(tmp_path))
    assert Counter((one["status"], one["message"]) for one in failures) == {
        ("prefactor_not_converged", "no path"): 3,
        ("sampling_not_converged", "no path"): 4,
    }


@pytest.mark.slow
def test_real_workers_share_each_path(tmp_path):
    """Each search leaves a line in a file, whichever of the two processes makes it."""
    log = tmp_path / "searches"

    def count_searches():
        from kpzsolve.quantities import _quantity

        def solve(Lambda, **parts):
            with log.open("a") as stream:
                print(Lambda, file=stream)
            return kpzsolve.solve(Lambda, **parts)

        _quantity.solve = solve

    with local(2) as pool:
        pool.client.wait_for_workers(2)
        pool.client.run(count_searches)
        ds = workflow.run(workflow.Study(**BOTH), tmp_path / "out", pool.client, report=False)
    assert sorted(log.read_text().split()) == ["-2.0", "3.0"]
    assert ds.raw_log_mgf.count() == 8
