"""Studies with ``prefactor = true``."""

import csv
import json
import re
import tarfile
import tomllib
from dataclasses import asdict
from html import unescape
from pathlib import Path

import pytest
import xarray as xr

import kpzsolve
from catalog import open_study
from catalog.lattice import SupplementStatus, check_axis_name
from catalog.store import preview, read
from kpzsolve import ConvergenceError, theory
from kpzsolve.quantities import Prefactors
from kpzsolve.weak_noise import ExpansionWarning
from workflow import Study
from workflow._plan.plan import Plan, asked_for
from workflow._report import page, status
from workflow._run import submit

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
CHEAP = {"Lambda": 1, "resolution": 10, "histories": False, "prefactor": True}


def to_do(folder, retry=False, **keys):
    plan = Plan.make(Study(**keys), preview(folder), retry)
    return [(work.quantity.noun, cell) for work, cell in plan.costs]


def test_a_study_without_it_has_no_trace_of_it(store, tmp_path):
    store(tmp_path, **CHEAP | {"prefactor": False})
    ds = open_study(tmp_path)
    assert not {"F", "prefactor_status"} & {*ds, *ds.kpz.convergence()}
    assert "prefactor" not in ds.attrs["study"]
    assert "prefactors" not in status.status(tmp_path)
    with pytest.raises(ValueError, match="prefactor = true"):
        ds.kpz.distribution(1)


@pytest.mark.slow
def test_switching_it_on_for_a_released_study_adds_F_and_changes_nothing(store, tmp_path):
    with tarfile.open(FORMAT_1 / "flat.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder, keys = tmp_path / "flat", dict(Study.read(FORMAT_1 / "flat.toml")) | {"prefactor": True}
    before = open_study(folder).load()
    assert [noun for noun, _ in to_do(folder, **keys)] == ["prefactors"] * 2
    store(folder, **keys)
    for after in (open_study(folder), xr.open_zarr(folder / "lattice.zarr")):
        xr.testing.assert_equal(after[list(before)], before)
        assert after.F.dims == after.dH_dLambda.dims == ("Lambda", "resolution")
        assert after.F.notnull().all()
    assert not to_do(folder, **keys)


@pytest.mark.slow
def test_a_study_without_the_anharmonic_term_warns_resumes_and_extends(
    store, tmp_path, monkeypatch
):
    start = {"initial": {"kind": "wedge", "slope": 1}, "method": "spectral-elements"}
    keys = CHEAP | start | {"Lambda": [-3, 1], "resolution": 6}
    with monkeypatch.context() as patch:
        for name in ("dF_dLambda", "anharmonicity"):
            patch.delitem(Prefactors.columns, name)
        patch.setattr(Prefactors, "revision", 0)
        patch.setattr(Prefactors, "compute", lambda _, point: asdict(point.path._prefactor))
        store(tmp_path, **keys)
    assert "anharmonicity" not in open_study(tmp_path)
    assert not to_do(tmp_path, **keys)
    assert "without the anharmonic term" in Plan.make(Study(**keys), preview(tmp_path)).summary()

    store(tmp_path, **keys | {"Lambda": [2]})
    with pytest.warns(ExpansionWarning, match="Lambda = -3 .* not stored"):
        found = open_study(tmp_path).kpz.distribution(0.01)
    assert found.next_order.sel(Lambda=[1, 2]).values == pytest.approx(0.03 * 0.01)
    assert not to_do(tmp_path, **keys)
    assert to_do(tmp_path, retry=True, **keys) == [("prefactors", (-3,))]


@pytest.mark.slow
def test_it_resumes_from_the_journal_and_grows_along_a_new_axis(store, tmp_path):
    keys = CHEAP | {"Lambda": [1, 2], "initial": {"kind": "parabola", "L": 1}}
    store(tmp_path, most=3, publish=False, **keys)
    assert status.status(tmp_path)["prefactors"]["converged"] == 1
    keys |= {"initial": {"kind": "parabola", "L": [1, 4]}}
    assert len(store(tmp_path, **keys)) == 5
    ds = open_study(tmp_path)
    assert ds.F.dims == ("L", "Lambda", "resolution")
    for L in (1, 4):
        cell = ds.sel(L=L, Lambda=2, resolution=10)
        assert abs(cell.F - kpzsolve.solve(2, initial=kpzsolve.Parabola(L)).F) <= cell.F_error


@pytest.mark.slow
def test_a_cell_beyond_the_reach_keeps_H_and_S_and_is_no_failure(store, tmp_path):
    keys = CHEAP | {"Lambda": [2000, 3000], "resolution": 22}
    summary = Plan.make(Study(**keys), preview(tmp_path)).summary()
    assert summary.count("from -100 to 1000") == 1
    assert "0 of 0 prefactors" in summary
    assert len(store(tmp_path, **keys)) == 2
    ds, state = open_study(tmp_path), status.status(tmp_path)
    assert ds.S.notnull().all()
    assert ds.F.isnull().all()
    assert (ds.prefactor_status == SupplementStatus.OUT_OF_REACH).all()
    assert not state["failures"]
    assert "2 converged; prefactors: 2 out of reach" in status.in_full(state)
    stored = read(tmp_path).fingerprint()
    assert not to_do(tmp_path, retry=True, **keys)
    store(tmp_path, **keys)
    assert read(tmp_path).fingerprint() == stored


@pytest.mark.parametrize(
    ("error", "outcome", "is_retried"),
    [(ConvergenceError("F diverges"), "not_converged", False), (MemoryError(), "failed", True)],
)
@pytest.mark.slow
def test_a_failure_of_F_alone_leaves_the_path(
    store, tmp_path, monkeypatch, error, outcome, is_retried
):
    def fail(*_):
        raise error

    store(tmp_path, **CHEAP | {"prefactor": False})
    before = open_study(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Prefactors, "compute", fail)
        store(tmp_path, **CHEAP)
    ds = open_study(tmp_path)
    xr.testing.assert_equal(ds[list(before)], before)
    (failure,) = status.failures(asked_for(Study(**CHEAP), ds))
    assert failure["status"] == f"prefactor_{outcome}"
    assert failure["message"] in (str(error), repr(error))
    assert not status.failures(asked_for(Study(**CHEAP | {"prefactor": False}), ds))
    assert bool(to_do(tmp_path, **CHEAP)) == is_retried
    assert to_do(tmp_path, retry=True, **CHEAP) == [("prefactors", (1,))]


def test_paths_go_first_then_the_cheapest_prefactor_and_a_dry_run_counts_it(tmp_path):
    keys = CHEAP | {"Lambda": [-100, 1, 1000], "resolution": [16, 48]}
    assert to_do(tmp_path, **keys)[6:] == [("prefactors", (L,)) for L in (1, 1000, -100)]
    on, off = (
        submit.preview(Study(**keys | {"prefactor": wanted}), tmp_path, False, False, True)
        for wanted in (True, False)
    )
    assert "6 of 6 cells and 3 of 3 prefactors to solve" in on
    hours = [float(re.search(r"About (\S+) core", text)[1]) for text in (on, off)]
    assert hours[0] > 2 * hours[1]


@pytest.mark.parametrize("name", ["F", "F_error", "skew", "epsilon_limit", "prefactor_status"])
def test_no_axis_takes_the_name_of_its_columns(name):
    with pytest.raises(ValueError, match="reserve"):
        check_axis_name(name)


@pytest.mark.slow
def test_the_commands_carry_it_from_the_file_to_the_report_and_the_exports(kpz):
    (kpz.folder / "drop.toml").write_text(
        "Lambda = [-1, 0, 10, 2000]\nresolution = [22, 28, 36]\nhistories = false\n"
        '[initial]\nkind = "droplet"\nPrefactor = TRUE\n'
    )
    assert kpz("run", "drop.toml", "--workers", 1).stderr.count("from -100 to 1000") == 1
    folder = kpz.folder / "results" / "drop"
    state = json.loads(kpz("status", folder, "--json").stdout)
    assert (state["prefactors"]["converged"], state["prefactors"]["out_of_reach"]) == (9, 3)

    html = (folder / page.REPORT).read_text()
    assert "<th>F</th>" in html
    assert {"prefactor.png", "distribution.png"} <= {f.name for f in folder.glob("figures/*")}
    assert tomllib.loads(unescape(re.search(r'(?s)id="study">(.*?)</pre>', html)[1]))["prefactor"]

    ds = open_study(folder)
    for name in ("drop.csv", "drop.nc"):
        ds.kpz.export(kpz.folder / name)
    *rows, beyond = csv.DictReader((kpz.folder / "drop.csv").read_text().splitlines())
    assert beyond["F"] == ""
    for row in rows:
        miss = abs(float(row["F"]) - theory.prefactor(float(row["Lambda"])))
        assert miss <= float(row["F_error"]) <= 2e-6
    with xr.open_dataset(kpz.folder / "drop.nc") as copy:
        xr.testing.assert_equal(copy.kpz.distribution([1, 2]), ds.kpz.distribution([1, 2]))
