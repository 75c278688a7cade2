"""The sampler, against exact laws at finite noise, plain sampling and the prefactor."""

import math
import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from kpzsolve import Droplet, Flat, Profile, Stationary, sample, solve
from kpzsolve._sampler import progress, run
from kpzsolve._sampler.tally import Tally
from kpzsolve.sampling import LOGS, SamplingWarning, pool
from kpzsolve.tasks import sample_point

SLOW = pytest.mark.slow
BENCHMARK = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "sampling.py")
LOPSIDED = BENCHMARK["LOPSIDED"]


def assert_inside(found, name, truth):
    assert (
        abs(getattr(found, name) - truth) <= 3 * getattr(found, f"{name}_error") + found.grid_error
    )


def exact_cases():
    for initial, Lambda, epsilon, truth in BENCHMARK["exact_values"]():
        marks = [] if -8 <= Lambda <= 10 and epsilon <= 8 else [SLOW]
        yield pytest.param(
            initial, Lambda, epsilon, truth, marks=marks, id=f"{initial.kind}-{Lambda}-{epsilon}"
        )


@pytest.mark.parametrize(("initial", "Lambda", "epsilon", "truth"), list(exact_cases()))
def test_an_exact_value_lies_inside_the_errors(initial, Lambda, epsilon, truth):
    found = sample(Lambda, epsilon=epsilon, initial=initial, samples=4000)
    for name, value in zip(LOGS, truth, strict=False):
        assert_inside(found, name, value)


@pytest.mark.parametrize(
    "h",
    [
        lambda x: 3.0 * (x > 0.5),
        lambda x: -8 * np.exp(-(((x - 3) / 0.05) ** 2)),
        lambda x: np.where(x < -0.5, np.inf, 7 * x),
    ],
    ids=["jump", "narrow dip", "wall"],
)
def test_the_mean_of_Z_is_free_of_noise_for_a_sharp_start(h):
    start = Profile(h)
    assert_inside(
        sample(-2, epsilon=4, initial=start, samples=2000), "log_mgf", -start.noise_free_H() / 2
    )


@SLOW
@pytest.mark.parametrize("depth", [6.0, 5.95])
def test_every_dip_that_matters_is_sampled_and_none_twice(depth):
    start = Profile(
        lambda x: -6 * np.exp(-((x + 2) ** 2) / 0.1) - depth * np.exp(-((x - 2) ** 2) / 0.1)
    )
    solution = solve(-14, initial=start)._solution
    assert len(solution.racing) + len(solution.beaten) == 2
    assert_inside(sample(-14, epsilon=28, initial=start), "log_mgf", -start.noise_free_H() / 2)


@pytest.mark.parametrize("initial", [Flat(), LOPSIDED, Stationary()], ids=lambda start: start.kind)
@pytest.mark.parametrize(("Lambda", "epsilon"), [(-4, 0.01), (0, 0.01), (10, 1e-6)])
def test_weak_noise_gives_the_prefactor(initial, Lambda, epsilon):
    path = solve(Lambda, initial=initial)
    found = sample(Lambda, epsilon=epsilon, initial=initial, samples=2000)
    assert found.H == path.H
    assert_inside(found, "log_mgf", (Lambda * path.H - path.S) / epsilon + path.F)
    assert_inside(found, "log_density", path.log_density(epsilon))
    assert_inside(found, "log_tail", path.log_tail(epsilon))


@SLOW
@pytest.mark.parametrize("initial", [Flat(), LOPSIDED], ids=lambda start: start.kind)
def test_the_gap_from_the_prefactor_is_in_proportion_to_the_noise(initial):
    path, epsilon = solve(20, initial=initial), np.array([1, 2, 4])
    sampled = [sample(20, epsilon=one, initial=initial).log_mgf for one in epsilon]
    gaps = sampled - (20 * path.H - path.S) / epsilon - path.F
    assert gaps[-1] > 0.1
    assert gaps / epsilon == pytest.approx(gaps[-1] / 4, rel=0.15)


@pytest.mark.parametrize("Lambda", [-2, 2])
def test_plain_sampling_gives_the_same_answer_near_the_body(Lambda):
    path = solve(Lambda)
    steered = run(path, 4.0, 4000, seed=0, progress=False)
    plain = run(path, 4.0, 10_000, seed=1, progress=False, walk=BENCHMARK["Plain"])
    assert plain["log_mgf_error"] > 3 * steered["log_mgf_error"]
    for name in LOGS:
        error = math.hypot(plain[f"{name}_error"], steered[f"{name}_error"])
        assert abs(plain[name] - steered[name]) < 3 * error


def test_a_seed_fixes_the_answer_and_a_height_stands_for_its_multiplier():
    first, again, other = (sample(3, epsilon=2, samples=200, seed=seed) for seed in (5, 5, 6))
    assert first == again
    assert first.log_density != other.log_density
    by_height = sample(H=first.H, epsilon=2, samples=2000)
    assert by_height.Lambda == pytest.approx(3)
    assert by_height.log_mgf == pytest.approx(first.log_mgf, abs=0.02)


def test_pooled_runs_have_the_mean_and_a_smaller_error():
    runs = [
        sample_point(Flat(), 3.0, 2.0, samples, seed) for seed, samples in enumerate((400, 1200))
    ]
    pending = dict.fromkeys(runs[0], math.nan)
    pooled = pool({name: np.array([one[name] for one in (*runs, pending)]) for name in pending})
    densities = np.exp([one["log_density"] for one in runs])
    assert np.exp(pooled["log_density"]) == pytest.approx(densities @ [0.25, 0.75])
    assert pooled["samples"] == 1600
    assert pooled["log_density_error"] < min(one["log_density_error"] for one in runs)


def test_too_few_samples_give_no_number():
    with pytest.warns(SamplingWarning, match="too few samples count for log_mgf and"):
        found = sample(10, epsilon=2, samples=10)
    assert np.isnan([found.log_mgf, found.log_density, found.log_tail_error]).all()


def test_unsteered_weights_in_a_far_tail_are_refused():
    record = run(solve(20), 2.0, 4000, seed=0, progress=False, walk=BENCHMARK["Plain"])
    assert np.isnan(pool({name: np.array([value]) for name, value in record.items()})["log_mgf"])


@pytest.mark.parametrize("index", [0.2, 0.9])
def test_the_index_of_a_heavy_tail_is_found(index):
    tally, rng = Tally(1), np.random.default_rng(0)
    logs = index * rng.exponential(size=(20, 100, 1))
    for batch in logs:
        tally.add(batch)
    assert tally.tail_index == pytest.approx(index, rel=0.25)
    assert tally.log_mean == pytest.approx(np.log(np.exp(logs).mean()))
    assert tally.error == pytest.approx(np.exp(logs).std(ddof=1) / np.exp(logs).mean() / 2000**0.5)


def test_a_heavy_tail_alone_is_enough_to_refuse_a_number():
    record = sample_point(Flat(), 1.0, 1.0, 400, 0) | {"log_tail_tail_index": 0.6}
    pooled = pool({name: np.array([value]) for name, value in record.items()})
    assert np.isnan(pooled["log_tail"])
    assert np.isfinite(pooled["log_density"])


def test_memory_does_not_grow_with_the_samples():
    peaks = []
    for samples in (4000, 20_000):
        tracemalloc.start()
        sample(0.5, epsilon=1, samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50_000


@pytest.mark.parametrize("wanted", [True, False])
def test_long_work_shows_its_progress(wanted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PERIOD", 0.0)
    sample(1, epsilon=1, samples=1000, progress=wanted)
    assert ("sampling: 50%" in capsys.readouterr().err) == wanted


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"Lambda": None}, "either Lambda or H"),
        ({"H": 1}, "either Lambda or H"),
        ({"Lambda": -50}, "Lambda = -50 is out of range"),
        ({"Lambda": None, "H": 100}, "is sampled from -40 to 300"),
        ({"epsilon": 0}, "epsilon = 0 is out of range"),
        ({"epsilon": 100}, "epsilon = 100 is out of range"),
        ({"epsilon": [1, 2]}, "finite real number"),
        ({"samples": 1e3}, "samples must be a whole number"),
        ({"samples": 10**12}, "samples must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"initial": "droplet"}, "must be a start"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sample(**{"Lambda": 1, "epsilon": 1, "initial": Droplet()} | arguments)
