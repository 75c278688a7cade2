"""Studies with ``[sampling]``."""

import json
import re
import tarfile
import tomllib
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import kpzsolve
import workflow
from catalog import open_study
from catalog.store import preview
from kpzsolve import ConvergenceError
from kpzsolve.quantities import Samplings
from kpzsolve.sampling import LOGS, SamplingWarning
from workflow import Study
from workflow._plan.plan import Plan, asked_for
from workflow._report import page, status
from workflow._run import submit

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"


def keys(Lambda=1, initial="flat", **sampling):
    sampling = {"epsilon": 2, "samples": 200} | sampling
    rest = {"resolution": 12, "histories": False, "initial": initial}
    return {"Lambda": Lambda, "sampling": sampling} | rest


def to_do(folder, retry=False, **keys):
    return [cell for _, cell in Plan.make(Study(**keys), preview(folder), retry).costs]


@pytest.fixture(scope="module")
def two_seeds(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("two seeds")
    store(folder, **keys([-2, 3], epsilon=[1, 4], seed=[0, 7]))
    return open_study(folder)


@pytest.mark.slow
def test_one_seed_of_a_study_is_the_sample_of_that_seed(two_seeds):
    found = two_seeds.sel(seed=7, epsilon=4).kpz.sampled().sel(Lambda=3, epsilon=4)
    alone, path = kpzsolve.sample(3, epsilon=4, samples=200, seed=7), kpzsolve.solve(3)
    for name in ("H", "grid_error", *LOGS, *(f"{one}_error" for one in LOGS)):
        assert found[name] == pytest.approx(getattr(alone, name), rel=1e-9)
    assert found.weak_log_density == pytest.approx(path.log_density(4))
    assert found.weak_log_tail == pytest.approx(path.log_tail(4))
    assert found.weak_log_mgf == pytest.approx((3 * path.H - path.S) / 4 + path.F)


def test_the_seeds_are_pooled(two_seeds):
    pooled = two_seeds.kpz.sampled()
    each = xr.concat([two_seeds.sel(seed=seed).kpz.sampled() for seed in (0, 7)], "run")
    assert pooled.log_density.dims == ("Lambda", "epsilon")
    assert (pooled.samples == 400).all()
    assert (each.log_density.diff("run") != 0).all()
    xr.testing.assert_allclose(np.exp(pooled.log_density), np.exp(each.log_density).mean("run"))
    assert (pooled.log_density_error < each.log_density_error.max("run")).all()
    with pytest.raises(ValueError, match="repeats a seed"):
        two_seeds.sel(seed=[0, 0]).kpz.sampled()


def test_its_axes_do_not_reach_the_other_stages(two_seeds):
    for part in (two_seeds, two_seeds.sel(epsilon=1, seed=0)):
        assert part.kpz.convergence().S.dims == ("Lambda",)
        assert "theory" in part.kpz.cumulants()


@pytest.mark.slow
def test_two_starts_with_one_height_have_streams_of_their_own(store, tmp_path):
    store(tmp_path, **keys(0, {"kind": "parabola", "L": [1e3, 1.01e3]}))
    found = open_study(tmp_path).kpz.sampled()
    assert found.log_density.dims == ("L", "Lambda", "epsilon")
    assert abs(found.log_density.diff("L")) > found.log_density_error.min() / 50


@pytest.mark.slow
def test_it_resumes_and_grows_along_every_axis_and_keeps_what_it_has(store, tmp_path):
    start = {"kind": "parabola", "L": 1}
    store(tmp_path, most=2, publish=False, **keys(1, start, seed=[0, 1]))
    assert status.status(tmp_path)["sampling"]["converged"] == 1
    assert len(store(tmp_path, **keys(1, start, seed=[0, 1]))) == 1
    before = open_study(tmp_path).raw_log_mgf
    wider = keys([1, 2], start | {"L": [1, 4]}, epsilon=[1, 2], seed=[0, 1])
    assert len(store(tmp_path, **wider)) == 3 + 14
    for after in (open_study(tmp_path), xr.open_zarr(tmp_path / "lattice.zarr")):
        assert after.raw_log_mgf.dims == ("L", "Lambda", "epsilon", "seed")
        xr.testing.assert_equal(after.raw_log_mgf.sel(before.coords).sel(L=1, drop=True), before)
        assert after.kpz.sampled().log_tail.notnull().all()
    assert not to_do(tmp_path, **wider)


@pytest.mark.slow
def test_adding_it_to_a_released_study_changes_nothing(store, tmp_path):
    with tarfile.open(FORMAT_1 / "flat.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder, released = tmp_path / "flat", dict(Study.read(FORMAT_1 / "flat.toml"))
    before = open_study(folder).load()
    with pytest.raises(ValueError, match=r"add \[sampling\]"):
        before.kpz.sampled()
    sampling = {"epsilon": 1, "samples": 40}
    assert all(len(cell) == 3 for cell in store(folder, **released | {"sampling": sampling}))
    xr.testing.assert_equal(open_study(folder)[list(before)], before)


@pytest.mark.slow
def test_more_samples_replace_fewer_unless_they_fail(store, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ConvergenceError("no saddle")

    store(tmp_path, **keys())
    assert not to_do(tmp_path, **keys(samples=100))
    with monkeypatch.context() as patch:
        patch.setattr(Samplings, "compute", fail)
        store(tmp_path, **keys(samples=400, seed=[0, 1]))
    ds = open_study(tmp_path)
    assert ds.kpz.sampled().samples == 200
    (line,) = status.failure_lines(status.failures(ds))
    assert "Lambda = 1, epsilon 2.0, seed 1: sampling_not_converged: no saddle" in line
    assert not status.failures(asked_for(Study(**keys()), ds))
    assert ds.sel(seed=1).kpz.sampled().note == "no saddle"
    store(tmp_path, **keys(samples=400))
    assert open_study(tmp_path).kpz.sampled().samples == 400


@pytest.mark.slow
def test_too_few_samples_and_a_Lambda_out_of_reach_give_no_number(store, tmp_path):
    few = keys([1, 500], samples=10)
    assert "from -100 to 300" in Plan.make(Study(**few), preview(tmp_path)).summary()
    store(tmp_path, **few)
    with pytest.warns(SamplingWarning, match="at 1 of 2 points"):
        found = open_study(tmp_path).kpz.sampled().squeeze()
    assert found.log_density.isnull().all()
    assert "too few" in found.note.values[0]
    assert "from -100 to 300" in found.note.values[1]
    assert not status.status(tmp_path)["failures"]


def test_the_figures_show_the_sampled_numbers(two_seeds):
    found, (left, right) = two_seeds.kpz.sampled(), Figure().subplots(1, 2)
    points = two_seeds.kpz.plot.sampled(left).containers[1].lines[0]
    assert list(points.get_ydata()) == pytest.approx(found.log_density.values[:, 1] / np.log(10))
    points = two_seeds.kpz.plot.gap(right).containers[0].lines[0]
    assert list(points.get_ydata()) == list((found.log_density - found.weak_log_density).values[0])


def test_a_dry_run_counts_the_cost_of_the_samples(tmp_path):
    texts = [
        submit.preview(Study(**keys(samples=n, seed=[0, 1])), tmp_path, False, False, True)
        for n in (10**5, 10**6)
    ]
    assert "2 of 2 sampling cells" in texts[0]
    few, many = (float(re.search(r"About (\S+) core", text)[1]) for text in texts)
    assert many / few == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "epsilon is missing"),
        ("epsilon = [0, 1]", "epsilon = 0 is out of range"),
        ("epsilon = 100", "epsilon = 100 is out of range"),
        ("ε = [0,5, 1]", "decimal comma"),
        ("epsilon = 1\nsamples = 1e12", "samples must be a whole number from"),
        ("epsilon = 1\nsamples = [10, 20]", "is not a number"),
        ("epsilon = 1\nseed = -1", "seed must be"),
        ("epsilon = 1\nseed = 0.5", "not a whole number"),
        ("epsilon = 1\nsampels = 10", "did you mean 'samples'"),
        ("epsilon = [1, 2]\nseed = { from = 1, to = 6e4, count = 6e4 }", "past the limit"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, table, cause):
    (tmp_path / "bad.toml").write_text(f"Lambda = 1\n[sampling]\n{table}\n")
    with pytest.raises(ValueError, match=cause):
        Study.read(tmp_path / "bad.toml")


@pytest.mark.slow
def test_the_commands_carry_it_to_the_report_whatever_the_number_of_workers(kpz):
    (kpz.folder / "noisy.toml").write_text(
        "[Sampling]\nε = [1, 4]\nsamples = 2e2\nSeeds = [0, 1]\nLambda = [-2, 3, 500]\n"
        "resolution = 16\nhistories = false\n"
    )
    assert "4 of 6 have a density" in kpz("run", "noisy.toml", "--workers", 2).stdout
    folder = kpz.folder / "results" / "noisy"
    state = json.loads(kpz("status", folder, "--json").stdout)
    assert (state["sampling"]["converged"], state["sampling"]["out_of_reach"]) == (8, 4)
    assert {"sampled.png", "gap.png"} <= {file.name for file in folder.glob("figures/*")}

    html = (folder / page.REPORT).read_text()
    again = Study(**tomllib.loads(unescape(re.search(r'(?s)id="study">(.*?)</pre>', html)[1])))
    found = workflow.run(again, kpz.folder / "again", workers=1, report=False).kpz.sampled()
    kpz("export", folder, "noisy.nc")
    with xr.open_dataset(kpz.folder / "noisy.nc") as copy:
        xr.testing.assert_equal(copy.kpz.sampled(), found)
    stored = xr.open_zarr(folder / "analysis.zarr", group="sampled")
    xr.testing.assert_equal(stored.log_tail, found.log_tail)
