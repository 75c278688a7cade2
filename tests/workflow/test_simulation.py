"""Studies with [simulation]: alone, beside paths and sampling, in pieces, and pooled."""

import csv
import json
import math
import re
from html import unescape

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import kpzsolve
from catalog import open_study
from catalog.store import preview
from kpzsolve import Droplet, Problem, Ring, simulation
from kpzsolve.quantities import Simulations, _simulations
from workflow import Study
from workflow._plan.plan import Plan
from workflow._report import status
from workflow._study import syntax

SMALL = {"epsilon": [1, 4], "samples": 2000}
PATHS = {"Lambda": [-8, -2, 6], "resolution": [12, 16, 20], "histories": False}
SAMPLING = {"epsilon": 4, "samples": 400, "seed": 7}
RINGS = {"kind": "ring", "length": [2, 4]}


@pytest.fixture(scope="module")
def flat(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    store(folder, simulation=SMALL | {"seed": [0, 1]})
    return open_study(folder)


@pytest.fixture(scope="module")
def both(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("both")
    store(folder, **PATHS, sampling=SAMPLING, simulation=SMALL | {"seed": [0, 1]})
    return open_study(folder)


@pytest.mark.slow
def test_a_cell_holds_what_simulate_gives_for_its_seed(flat):
    found = flat.sel(epsilon=4, seed=1).kpz.simulated().squeeze()
    run = kpzsolve.simulate(4, samples=2000, seed=1, progress=False)
    assert found.cumulant.values == pytest.approx(run.cumulants, rel=1e-9)
    assert found.cumulant_error.values == pytest.approx(run.cumulants_error, rel=1e-9)
    assert found.grid_error.values == pytest.approx(run.cumulants_grid_error, rel=1e-9)
    assert found.skewness == pytest.approx(run.cumulants[2] / run.cumulants[1] ** 1.5, abs=0.01)
    assert float(found.density.integrate("H")) == pytest.approx(1)


@pytest.mark.slow
def test_adding_a_seed_draws_only_that_seed_and_narrows_the_errors(store, tmp_path, flat):
    store(tmp_path, simulation=SMALL)
    one = open_study(tmp_path).kpz.simulated()
    assert sorted(store(tmp_path, simulation=SMALL | {"seed": [0, 1]})) == [(1, 1), (4, 1)]
    assert not store(tmp_path, simulation=SMALL | {"seed": [0, 1]})
    two = open_study(tmp_path).kpz.simulated()
    xr.testing.assert_identical(two, flat.kpz.simulated())
    assert two.samples.values.tolist() == [4000, 4000]
    ratio = (one.cumulant_error / two.cumulant_error).sel(n=1)
    assert ratio.values == pytest.approx(math.sqrt(2), rel=0.05)
    assert store(tmp_path, simulation={"epsilon": 1, "samples": 3000}) == [(1, 0)]
    assert open_study(tmp_path).kpz.simulated().samples.values.tolist() == [5000, 4000]


@pytest.mark.slow
def test_a_cell_that_is_cut_resumes_and_equals_the_whole_one(store, tmp_path, monkeypatch):
    keys, tally, drawn = {"simulation": {"epsilon": 4, "samples": 40_000}}, simulation.tally, []
    store(tmp_path / "whole", **keys)
    monkeypatch.setattr(
        _simulations, "PIECE_SECONDS", simulation.seconds(Problem(), 4, 40_000) / 3.5
    )

    def failing_once(*arguments):
        drawn.append(arguments[-2])
        if drawn == [0, 1, 2]:
            raise MemoryError
        return tally(*arguments)

    monkeypatch.setattr(simulation, "tally", failing_once)
    store(tmp_path / "cut", **keys)
    state = status.status(tmp_path / "cut")
    assert "epsilon 4.0, seed 0: simulation_failed" in status.in_full(state)
    failed = open_study(tmp_path / "cut").kpz.simulated()
    assert failed.cumulant.isnull().all()
    assert "emory" in failed.note.item()
    store(tmp_path / "cut", **keys)
    assert drawn == [0, 1, 2, 2, 3]
    whole, cut = (open_study(tmp_path / name).kpz.simulated() for name in ("whole", "cut"))
    xr.testing.assert_allclose(cut.drop_vars("note"), whole.drop_vars("note"), rtol=1e-9)


@pytest.mark.slow
def test_the_droplet_meets_the_exact_law_that_stands_beside_it(store, tmp_path):
    store(tmp_path, initial=Droplet(), simulation={"epsilon": 8, "samples": 10_000})
    found = open_study(tmp_path).kpz.simulated().squeeze()
    for name, bias in (("cumulant", "grid_error"), ("density", "density_grid_error")):
        miss = abs(found[name] - found[f"exact_{name}"])
        assert (miss <= 4 * found[f"{name}_error"] + found[bias]).all()
    assert found.long_time_skewness == pytest.approx(-0.2240842, abs=1e-6)
    assert found.weak_cumulant.sel(n=2) == pytest.approx(8 * math.sqrt(math.pi / 8))


@pytest.mark.slow
def test_a_problem_has_only_its_own_theories(store, tmp_path, flat):
    def theories(lattice):
        names = lattice.kpz.simulated().data_vars
        return {name for name in names if re.match("weak|exact|long_time", name)}

    shapes = {f"{key}_{name}" for key in ("weak", "long_time") for name in ("skewness", "kurtosis")}
    assert theories(flat) == shapes | {"weak_cumulant", "long_time_cumulant", "long_time_density"}
    store(tmp_path, initial={"kind": "parabola", "L": 2}, simulation={"epsilon": 1, "samples": 200})
    assert not theories(open_study(tmp_path))
    assert not theories(xr.concat([flat, flat], xr.DataArray([0, 1], dims="copy", name="copy")))


@pytest.mark.slow
def test_each_slice_is_simulated_on_its_own_problem(store, tmp_path):
    runs = {"epsilon": 0.5, "samples": 4000}
    store(tmp_path, domain=Ring(2), simulation=runs)
    assert store(tmp_path, domain={"kind": "ring", "length": [1, 2]}, simulation=runs) == [
        (1, 0.5, 0)
    ]
    lattice = open_study(tmp_path)
    found = lattice.kpz.simulated()
    assert found.H.dims == found.density.dims == ("length", "epsilon", "bin")
    variance = found.sel(n=2, epsilon=0.5)
    allowed = 4 * variance.cumulant_error + variance.grid_error
    assert (abs(variance.cumulant - variance.weak_cumulant) <= allowed).all()
    assert variance.cumulant[0] - variance.cumulant[1] > allowed.sum()
    xr.testing.assert_identical(lattice.sel(length=2).kpz.simulated(), found.sel(length=2))


@pytest.mark.slow
def test_beside_sampling_the_simulations_axes_have_its_name_in_front(both, flat):
    assert both.simulation_status.dims == ("simulation_epsilon", "simulation_seed")
    assert both.sampling_status.dims == ("Lambda", "epsilon", "seed")
    xr.testing.assert_identical(both.kpz.simulated(), flat.kpz.simulated())
    chosen = both.sel(epsilon=4, seed=7, simulation_epsilon=1).kpz.simulated()
    xr.testing.assert_identical(chosen, flat.kpz.simulated().sel(epsilon=[1]))
    assert "theory" in both.kpz.cumulants()


@pytest.mark.slow
def test_a_simulated_folder_takes_paths_and_sampling_later(store, tmp_path, both):
    alone = {"simulation": SMALL | {"seed": [0, 1]}}
    store(tmp_path, **alone)
    with pytest.raises(ValueError, match="only simulates"):
        open_study(tmp_path).kpz.convergence()
    assert len(store(tmp_path, **PATHS, sampling=SAMPLING, **alone)) == 9 + 3
    assert store(tmp_path, simulation={"epsilon": 2, "samples": 200}) == [(2, 0)]
    later = open_study(tmp_path)
    assert later.sampling_status.dims == ("Lambda", "sampling_epsilon", "sampling_seed")
    xr.testing.assert_identical(later.kpz.sampled(), both.kpz.sampled())
    xr.testing.assert_identical(later.kpz.simulated().sel(epsilon=[1, 4]), both.kpz.simulated())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"simulation": {"epsilon": [0.1, 4]}}, "out of the simulator's range"),
        ({"simulation": {"epsilon": [4, 2000]}}, "out of the simulator's range"),
        ({"simulation": {"epsilon": 4, "samples": 10}}, "at least 100"),
        ({"simulation": {"epsilon": 4, "seed": [-1, 0]}}, "seed must be"),
        ({"simulation": 4}, "must be a table"),
        ({"simulation": SMALL, "sampling": SAMPLING}, "Lambda is missing.*The sampling needs"),
        ({"simulation": SMALL, "prefactor": True}, "Lambda is missing.*The prefactor needs"),
        ({"simulation": SMALL, "domain": RINGS | {"length": [1e-3, 1]}}, "at length = 0.001"),
    ],
)
def test_a_bad_simulation_is_refused_before_it_starts(keys, message):
    with pytest.raises(ValueError, match=message):
        Study(**keys)


@pytest.mark.slow
def test_the_body_and_the_tails_are_drawn_at_the_epsilon_that_has_both(both):
    ax = both.kpz.plot.body_and_tails(ax=Figure().add_subplot())
    drawn = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    assert "$4$" in ax.get_ylabel()
    sampled = both.kpz.sampled().sel(epsilon=4)
    assert drawn["sampled"][0].get_ydata() == pytest.approx(sampled.log_density.values)
    body = np.interp(sampled.H[1], *drawn["simulated"][0].get_xydata().T)
    assert body == pytest.approx(float(sampled.log_density[1]), abs=0.3)
    assert any("Tracy" in label for label in drawn)
    assert any("alone" in label for label in drawn)
    with pytest.raises(ValueError, match="the study has 1, 4"):
        both.kpz.plot.body_and_tails(2, ax)


@pytest.mark.slow
def test_the_commands_work_on_a_study_that_only_simulates(kpz):
    keys = {"domain": RINGS, "simulation": SMALL}
    (kpz.folder / "s.toml").write_text(syntax.dump(keys))
    assert "4 of 4 simulation cells" in kpz("run", "s.toml", "--dry-run").stdout
    assert "2,000 samples" in kpz("run", "s.toml", "--workers", 1).stdout
    folder = kpz.folder / "results/s"
    assert json.loads(kpz("status", folder, "--json").stdout)["simulation"]["converged"] == 4
    figures = {file.stem for file in folder.glob("figures/*.png")}
    assert figures == {"variance", "skewness", "kurtosis", "body_and_tails"}
    again = re.search(r'(?s)<pre id="study">(.*)</pre>', (folder / "report.html").read_text())
    assert not Plan.make(Study(**syntax.parse(unescape(again[1]))), preview(folder)).costs

    lattice = open_study(folder)
    found = lattice.kpz.simulated()
    lattice.kpz.export(folder / "s.csv")
    with (folder / "s.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["cumulant"]) for row in rows] == found.cumulant.values.ravel().tolist()
    lattice.kpz.export(folder / "s.nc")
    for copy in (xr.load_dataset(folder / "s.nc"), xr.open_zarr(folder / "lattice.zarr")):
        xr.testing.assert_equal(copy.kpz.simulated(), found)


def test_the_times_study_samples_the_tails_at_an_epsilon_that_it_simulates():
    study = Study.read("times")
    assert Simulations(**dict(study.simulation)) in study.stored()
    assert {2.0**n for n in range(9)} | {*study.sampling.epsilon} <= {*study.simulation.epsilon}
