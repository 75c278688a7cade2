"""The studies in tests/fixtures/format2, some of whose sampling cells are wrong."""

import hashlib
import json
import tarfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import workflow
from catalog import StudyError, faults, lattice, open_study
from catalog.store import _lock, read
from kpzsolve import ConvergenceError, Initial, sampling
from kpzsolve.quantities import Column, Prefactors, Samplings
from workflow import Study
from workflow._cli import main
from workflow._plan.plan import Plan

FORMAT_2 = Path(__file__).parents[1] / "fixtures" / "format2"
VALUES = json.loads((FORMAT_2 / "values.json").read_text())
#: The cells of ``sampled`` at which one droplet was left out, as Lambda, epsilon and seed.
WRONG = [(-12, 1, 0), (-12, 24, 0)]


def ripple(shape):
    @dataclass(frozen=True)
    class Ripple(Initial):
        kind = "ripple"
        amplitude: float = 1.0

        def height(self, x):
            return shape(self.amplitude, x)


@pytest.fixture
def old(tmp_path, monkeypatch):
    """Unpack a study. Returns its folder and its file's keys."""
    monkeypatch.setattr(_lock, "SILENCE", 0)
    kinds = {kind: start for kind, start in Initial.kinds.items() if kind != "ripple"}
    monkeypatch.setattr(Initial, "kinds", kinds)
    ripple(lambda a, x: a * np.cos(x))

    def unpack(name):
        with tarfile.open(FORMAT_2 / f"{name}.tar.xz") as archive:
            archive.extractall(tmp_path, filter="data")
        keys = dict(Study.read(FORMAT_2 / f"{name}.toml"))
        return tmp_path / name, keys | {"initial": keys["initial"].describe()}

    return unpack


@pytest.fixture
def quick_sampler(monkeypatch):
    """A run of two droplets takes many seconds, and these tests ask only where it is stored."""
    values = {"raw_samples": 400, "raw_log_mgf": 7.0}
    monkeypatch.setattr(Samplings, "compute", lambda *_, **__: values)
    monkeypatch.setattr(Samplings, "uses_path", False)
    monkeypatch.setattr(Samplings, "uses_prefactor", False)


def quietly(folder):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*an earlier kpzsolve")
        return open_study(folder).load()


def named(ds, kind="sampling"):
    return [tuple(fault.labels.values()) for fault in faults.find(ds) if fault.key == kind]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("[!.]*") if file.is_file()}


def retry(folder, keys, monkeypatch, store):
    make = Plan.make
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "make", lambda study, found: make(study, found, retry=True))
        return store(folder, **keys | {"prefactor": False})


@pytest.mark.parametrize("name", VALUES)
def test_every_value_is_the_one_that_was_written(old, name):
    digests = {
        key: hashlib.sha256(repr(variable.values.tolist()).encode()).hexdigest()[:16]
        for key, variable in quietly(old(name)[0]).variables.items()
    }
    assert digests == VALUES[name]


@pytest.mark.parametrize("name", ["axis", "ripple", "sampled"])
@pytest.mark.slow
def test_a_finished_study_has_nothing_to_solve_and_is_left_as_it_is(old, store, name):
    folder, keys = old(name)
    before = contents(folder)
    assert store(folder, **keys) == []
    assert contents(folder) == before
    xr.testing.assert_identical(quietly(folder), xr.open_zarr(folder / "lattice.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize("name", VALUES)
def test_it_resumes_and_extends_and_keeps_every_value(old, store, quick_sampler, name):
    folder, keys = old(name)
    before = quietly(folder)
    assert sorted(store(folder, **keys)) == ([(-12, 6), (-12, 24, 2)] if name == "killed" else [])
    solved = store(folder, **keys | {"Lambda": [*keys["Lambda"], 0.25], "prefactor": False})
    assert solved
    assert all(0.25 in cell for cell in solved)
    for ds in (quietly(folder), xr.open_zarr(folder / "lattice.zarr").load()):
        assert (ds.status == 1).all()
        assert ds.runs[0] == before.runs[0]
        for key, was in before.data_vars.items():
            mark = "status" if "resolution" in was.dims else "sampling_status"
            done, now = before[mark].values != 0, ds[key].sel(Lambda=before.Lambda)
            np.testing.assert_array_equal(now.values[done], was.values[done])
        assert named(ds) == named(before)


@pytest.mark.slow
def test_a_folder_takes_new_columns_when_it_has_work_for_them(old, store, monkeypatch):
    folder, keys = old("sampled")
    keys |= {"sampling": None}
    monkeypatch.setitem(Prefactors.columns, "later", Column("a later version's"))
    store(folder, **keys)
    assert "later" not in quietly(folder)
    store(folder, most=0, **keys | {"Lambda": 2})
    ds = quietly(folder)
    assert ds.later.isnull().all()
    assert ds.F.sel(Lambda=1).notnull().all()


def test_the_wrong_cells_are_named_wherever_the_study_is_met(old, capsys):
    folder, keys = old("sampled")
    with pytest.warns(UserWarning, match="--retry") as caught:
        assert named(open_study(folder)) == WRONG
    workflow.run(Study(**keys), folder, report=False)
    status = CliRunner().invoke(main, ["status", str(folder)]).output
    for text in (str(caught[0].message), capsys.readouterr().err, status):
        assert "sampling at Lambda = -12, epsilon = 24, seed = 0" in text
        assert "Lambda = 1," not in text
    state = json.loads(CliRunner().invoke(main, ["status", "--json", str(folder)]).output)
    assert [tuple(fault["labels"].values()) for fault in state["faults"]] == WRONG


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_retry_replaces_exactly_the_wrong_cells(old, store, quick_sampler, monkeypatch):
    folder, keys = old("sampled")
    before = quietly(folder)
    one = keys | {"sampling": {"epsilon": 24, "samples": 400}}
    assert retry(folder, one, monkeypatch, store) == WRONG[1:]
    assert named(quietly(folder)) == WRONG[:1]
    assert retry(folder, keys, monkeypatch, store) == WRONG[:1]
    ds = quietly(folder)
    assert named(ds) == []
    assert (ds.raw_log_mgf.sel(Lambda=-12) == 7).all()
    assert (ds.sampling_revision == Samplings.revision * (ds.Lambda == -12)).all()
    xr.testing.assert_equal(ds[list(before)].sel(Lambda=1), before.sel(Lambda=1))
    assert retry(folder, keys, monkeypatch, store) == []


@pytest.mark.slow
def test_a_replacement_that_fails_leaves_no_wrong_value(old, store, quick_sampler, monkeypatch):
    def give_up(*_, **__):
        raise ConvergenceError("too many minima")

    folder, keys = old("sampled")
    monkeypatch.setattr(Samplings, "compute", give_up)
    assert sorted(retry(folder, keys, monkeypatch, store)) == WRONG
    cells = quietly(folder).sel(Lambda=-12)
    assert (cells.sampling_message == "too many minima").all()
    assert cells.raw_log_mgf.isnull().all()


@pytest.mark.slow
def test_old_and_new_seeds_are_told_apart_even_in_the_journal(old, store, quick_sampler):
    folder, keys = old("killed")
    assert named(quietly(folder)) == [(-12, 24, 0), (-12, 24, 1)]
    store(folder, publish=False, **keys)
    assert read(folder).journalled
    ds = quietly(folder)
    assert named(ds) == [(-12, 24, 0), (-12, 24, 1)]
    for part in (ds, ds.chunk(), ds.sel(Lambda=-12, epsilon=24), ds.transpose("seed", ...)):
        with pytest.warns(sampling.SamplingWarning, match="seed = 1"):
            sound = faults.without_faulty_samples(part)
        assert sound.raw_log_mgf.fillna(0).values.ravel().tolist() == [0, 0, 7]
    with pytest.warns(sampling.SamplingWarning, match="seed = 0"):
        assert faults.without_faulty_samples(ds.isel(seed=0).squeeze()).raw_samples.isnull()
    new = ds.sel(seed=2)
    assert faults.without_faulty_samples(new) is new


def test_cells_whose_start_is_unknown_are_named_and_kept(old):
    ds = quietly(old("sampled")[0]).assign_attrs(initial={"kind": "not-installed"})
    with pytest.warns(sampling.SamplingWarning, match="cannot be checked"):
        xr.testing.assert_equal(faults.without_faulty_samples(ds), ds)


def test_an_older_prefactor_of_two_equal_minima_is_named(old):
    ds = quietly(old("sampled")[0])
    ds["prefactor_status"][:] = lattice.SupplementStatus.CONVERGED
    assert named(ds, "prefactor") == [(-12, 6), (-12, 8)]
    assert named(ds.assign(prefactor_revision=1), "prefactor") == []


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (lambda a, x: a * np.cos(x) + 1e-6 * (x > 5), r"0.5 \(its height differs between x = 5"),
        (lambda a, x: min(a, 0.9) * np.cos(x), r"at amplitude = 1 \(its height differs"),
        # This one lies between the histories' points.
        (lambda a, x: a * np.cos(x) - np.exp(-(((x - 0.5225) / 1e-3) ** 2)), "H at Lambda = 1 and"),
    ],
    ids=["far", "one amplitude", "narrow"],
)
def test_an_edited_start_is_noticed_without_a_fingerprint(old, store, shape, cause):
    folder, keys = old("ripple")
    before = contents(folder)
    ripple(shape)
    with pytest.raises(StudyError, match=cause):
        store(folder, **keys | {"Lambda": [1, 2]})
    assert contents(folder) == before


def test_a_folder_gains_fingerprints_when_it_is_extended(old, store):
    folder, keys = old("ripple")
    store(folder, most=0, **keys | {"Lambda": 2, "initial": {"kind": "ripple", "amplitude": 1}})
    ripple(lambda a, x: a * np.cos(x) + (x > 70) * (a < 1))
    with pytest.raises(StudyError, match=r"amplitude = 0.5 .* between x = 32 and 100"):
        store(folder, **keys)


def test_a_subclass_continues_a_folder_under_its_parents_kind_if_the_results_are_its_own(
    old, store
):
    folder, keys = old("ripple")
    ripple(lambda a, x: a * np.sin(x))

    class Even(Initial.kinds["ripple"]):
        def height(self, x):
            return self.amplitude * np.cos(x)

    class Odd(Even):
        def height(self, x):
            return -super().height(x)

    with pytest.raises(StudyError, match="its height differs"):
        store(folder, **keys | {"initial": Odd(1.0)})
    store(folder, most=0, **keys | {"initial": Even(1.0), "Lambda": 2})
    assert open_study(folder).attrs["initial"]["kind"] == "ripple.even"


def test_the_sampled_stage_leaves_the_wrong_cells_out(old):
    ds = quietly(old("sampled")[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ds.kpz.sampled().sel(epsilon=24)
    assert any("may have got wrong" in str(warning.message) for warning in caught)
    assert found.log_mgf.isnull().values.tolist() == [True, False]
    assert "--retry" in found.note.sel(Lambda=-12).item()
