"""The sampler, against exact laws at finite noise, plain sampling and the prefactor."""

import math
import runpy
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kpzsolve import Droplet, Flat, Profile, Stationary, Wedge, sample, solve
from kpzsolve._numerics import progress
from kpzsolve._problem import Problem
from kpzsolve._sampler import run, steering
from kpzsolve._sampler.tally import Tally
from kpzsolve.quantities import Point, Samplings
from kpzsolve.sampling import LOGS, SamplingWarning, pool

SLOW = pytest.mark.slow
BENCHMARK = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "sampling.py")
LOPSIDED, HARD = BENCHMARK["LOPSIDED"], BENCHMARK["HARD"]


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
@pytest.mark.slow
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
@pytest.mark.slow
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
    assert len(solution.candidates) + len(solution.ruled_out) == 2
    assert_inside(sample(-14, epsilon=28, initial=start), "log_mgf", -start.noise_free_H() / 2)


def two_droplets(a, width):
    return Profile(lambda x: -2 * np.logaddexp(-((x - a) ** 2) / width, -((x + a) ** 2) / width))


def test_the_two_particle_formula_has_the_flat_start_s_closed_form():
    square = math.exp(0.5) * (1 + math.erf(math.sqrt(0.5)))
    assert HARD["log_moment"](Flat(), 2, 8.0) == pytest.approx(math.log(square), abs=1e-7)


@pytest.mark.parametrize(
    ("start", "n", "epsilon"),
    [
        (two_droplets(3, 0.2), 2, 10),
        pytest.param(two_droplets(4, 0.5), 1, 24, marks=SLOW),
        pytest.param(Flat(), 1, 32, marks=SLOW),
        pytest.param(Wedge(-3), 2, 12, marks=SLOW),
    ],
)
@pytest.mark.slow
def test_far_and_rival_minima_have_their_exact_moments(start, n, epsilon):
    found = sample(-n * epsilon / 2, epsilon=epsilon, initial=start, samples=6000)
    assert found.log_mgf_error + found.grid_error < 0.04
    assert_inside(found, "log_mgf", HARD["log_moment"](start, n, epsilon))


@SLOW
def test_one_walk_for_all_minima_agrees_with_one_for_each(monkeypatch):
    start = Profile(lambda x: -2 * np.logaddexp(1.8 - (x + 2) ** 2 / 0.02, -((x - 2) ** 2)))
    together = sample(-12, epsilon=4, initial=start, samples=4000)
    monkeypatch.setattr(steering, "ONE_WALK", 1.0)
    apart = sample(-12, epsilon=4, initial=start, samples=4000)
    assert apart.log_mgf != together.log_mgf
    for name in LOGS:
        errors = (getattr(one, f"{name}_error") for one in (together, apart))
        allowed = 3 * math.hypot(*errors) + apart.grid_error
        assert abs(getattr(apart, name) - getattr(together, name)) < allowed < 0.2


@SLOW
@pytest.mark.parametrize(("start", "Lambda"), [(Profile(np.cos), -38), (Wedge(-0.5), -31)])
def test_a_soliton_in_a_shallow_dip_is_sampled(start, Lambda):
    found = sample(Lambda, epsilon=0.5, initial=start, samples=1000)
    assert found.log_density_error + found.grid_error < 0.2


@SLOW
@pytest.mark.parametrize(
    ("start", "Lambda", "epsilon"),
    [(Stationary(), -11, 0.01), (two_droplets(2, 0.2), -11, 0.02), (Stationary(), -7, 1e-4)],
)
def test_equal_minima_add_at_weak_noise_as_in_the_prefactor(start, Lambda, epsilon):
    path = solve(Lambda, initial=start)
    found = sample(Lambda, epsilon=epsilon, initial=start, samples=2000)
    assert_inside(found, "log_mgf", (Lambda * path.H - path.S) / epsilon + path.F)


@SLOW
def test_a_rough_start_whose_exponential_would_overflow_is_sampled():
    found = sample(-38, epsilon=16, initial=Stationary(), samples=2000)
    assert found.log_mgf_error + found.grid_error < 0.3


@pytest.mark.parametrize("H", [-3.67, -3.72])
@pytest.mark.slow
def test_a_lattice_whose_transition_is_not_the_continuum_s_gives_no_number(H):
    with pytest.warns(SamplingWarning, match="two lattices disagree.*near a transition"):
        found = sample(H=H, epsilon=1e-5, initial=Stationary(), samples=1000)
    assert math.isnan(found.log_density)


@pytest.mark.parametrize(
    ("start", "Lambda", "epsilon", "is_suspect"),
    [
        (two_droplets(4, 0.5), -12, 24, True),
        (two_droplets(4, 0.5), 12, 24, False),
        (Stationary(), -6.07, 1e-5, True),
        (Stationary(), -10, 4, False),
        (LOPSIDED, -12, 8, False),
        (Flat(), -12, 8, False),
    ],
)
def test_only_points_at_which_the_first_revision_may_err_are_named(
    start, Lambda, epsilon, is_suspect
):
    fault = Samplings.known_fault(Point(Problem(start), Lambda), {"epsilon": epsilon})
    assert bool(fault) == is_suspect


@pytest.mark.parametrize("initial", [Flat(), LOPSIDED, Stationary()], ids=lambda start: start.kind)
@pytest.mark.parametrize(("Lambda", "epsilon"), [(-4, 0.01), (0, 0.01), (10, 1e-6)])
@pytest.mark.slow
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
@pytest.mark.slow
def test_plain_sampling_gives_the_same_answer_near_the_body(Lambda):
    path = solve(Lambda)
    steered = run(path, 4.0, 4000, seed=0, progress=False)
    with BENCHMARK["steered_by"](BENCHMARK["Plain"]):
        plain = run(path, 4.0, 10_000, seed=1, progress=False)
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
    runs = [run(solve(3.0), 2.0, samples, seed, False) for seed, samples in enumerate((400, 1200))]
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
    with BENCHMARK["steered_by"](BENCHMARK["Plain"]):
        record = run(solve(20), 2.0, 4000, seed=0, progress=False)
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
    record = run(solve(1.0), 1.0, 400, 0, False) | {"log_tail_tail_index": 0.6}
    pooled = pool({name: np.array([value]) for name, value in record.items()})
    assert np.isnan(pooled["log_tail"])
    assert np.isfinite(pooled["log_density"])


@pytest.mark.slow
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
    sample(1, epsilon=1, samples=2000, progress=wanted)
    assert ("sampling: 50%" in capsys.readouterr().err) == wanted


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"Lambda": None}, "either Lambda or H"),
        ({"H": 1}, "either Lambda or H"),
        ({"Lambda": -150}, "Lambda = -150 is out of range"),
        ({"Lambda": None, "H": 100}, "is sampled from -100 to 300"),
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


def test_the_leading_order_is_the_solver_s_and_only_an_exact_moment_checks_it():
    path = solve(-2)
    right, wrong = (
        run(one, 4.0, 1000, seed=0, progress=False) for one in (path, replace(path, S=2 * path.S))
    )
    assert wrong["log_density"] == pytest.approx(right["log_density"] - path.S / 4)
    assert abs(right["log_mgf"]) < 0.01 < 0.1 < abs(wrong["log_mgf"])
