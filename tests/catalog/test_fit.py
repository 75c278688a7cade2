"""Fits of made-up heights. They come from exact laws, so they owe nothing to the simulator."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.special import ndtr

from catalog import open_study
from catalog._analysis.crossover import Crossover
from kpzsolve import Droplet, Flat, Problem, theory
from workflow._cli import main

TRUTH = {"scale": -0.3, "crossover_time": 0.02, "velocity": 5.0, "offset": 70.0}
CROSSING, DROPLET = (1.5, 3, 6, 12, 24, 48), Droplet()


@pytest.fixture(scope="module")
def folder(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("droplet")
    simulation = {"epsilon": [1, 4, 16, 32], "samples": 20_000}
    store(folder, initial={"kind": "droplet"}, simulation=simulation)
    return folder


@pytest.fixture(scope="module")
def droplet(folder):
    return open_study(folder).load()


@pytest.fixture(scope="module")
def flat(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    store(folder, simulation={"epsilon": [1, 4, 16], "samples": 20_000})
    return open_study(folder).load()


@cache
def quantiles(law_at, epsilon, start):
    law = law_at(epsilon, start)
    mean, variance = law.stats("mv")
    H = mean + np.sqrt(variance) * np.linspace(-6, 4.5, 150)
    return law.cdf(H), H


def in_units(H, epsilons):
    times = TRUTH["crossover_time"] * np.square(epsilons)
    return TRUTH["offset"] + TRUTH["velocity"] * times[:, None] - TRUTH["scale"] * H, times


def experiment(samples=3000, seed=0, epsilons=CROSSING, link=0.8, law=theory.law, start=DROPLET):
    """Heights with the exact law at each time, which are correlated from one time to the next."""
    z = np.random.default_rng(seed).normal(size=(len(epsilons), samples))
    for i in range(1, len(z)):
        z[i] = link * z[i - 1] + np.sqrt(1 - link**2) * z[i]
    H = [np.interp(ndtr(u), *quantiles(law, e, start)) for u, e in zip(z, epsilons, strict=True)]
    return in_units(np.array(H), epsilons)


def misses(fit, **truth):
    return np.array([(fit[it] - value) / fit[f"{it}_error"] for it, value in truth.items()])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_the_constants_are_found_with_the_sign_of_the_scale(droplet, sign):
    heights, times = experiment()
    fit = droplet.kpz.fit(sign * heights, times)
    truth = {name: sign * value for name, value in TRUTH.items()} | {"crossover_time": 0.02}
    assert abs(misses(fit, **truth, spreading=0)).max() < 3
    assert fit.scale_error < 0.15 * abs(TRUTH["scale"])
    assert fit.sign == -sign
    assert fit.p_value > 0.01
    assert fit.crossover_time_low < 0.02 < fit.crossover_time_high
    assert "extrapolated" in fit.note.item()
    assert fit.is_extrapolated[-1]


@pytest.mark.slow
def test_a_droplets_own_spreading_does_not_move_the_constants(droplet):
    heights, times = experiment()
    spread = heights - TRUTH["scale"] * np.log(times / TRUTH["crossover_time"])[:, None]
    fit, plain = droplet.kpz.fit(spread, times), droplet.kpz.fit(heights, times)
    assert fit.scale == pytest.approx(float(plain.scale), rel=1e-6)
    assert fit.spreading - plain.spreading == pytest.approx(-TRUTH["scale"], rel=1e-6)


@pytest.mark.slow
def test_the_units_and_the_order_of_the_times_do_not_matter(droplet):
    heights, times = experiment()
    fit = droplet.kpz.fit(heights, times)
    other = droplet.kpz.fit(1e-9 * heights[::-1], 1e12 * times[::-1])
    for name, factor in zip(TRUTH, (1e-9, 1e12, 1e-21, 1e-9), strict=True):
        for variable in (name, f"{name}_error"):
            assert float(other[variable]) / factor == pytest.approx(float(fit[variable]), rel=1e-3)


@pytest.mark.slow
def test_the_errors_match_the_scatter_when_times_are_correlated_and_heights_are_lost(droplet):
    found = []
    for seed in range(40):
        heights, times = experiment(1000, seed, link=0.95)
        heights[np.random.default_rng(seed).random(heights.shape) < 0.05] = np.nan
        fit = droplet.kpz.fit(heights, times)
        found.append([*misses(fit, **TRUTH), fit.chi_squared / fit.degrees_of_freedom])
    *constants, reduced = np.transpose(found)
    assert (np.mean(np.abs(constants) <= 2, axis=1) >= 0.88).all()
    assert (np.std(constants, axis=1) > 0.3).all()
    assert 0.6 < reduced.mean() < 1.2


@pytest.mark.slow
def test_the_interpolated_simulation_meets_the_exact_law_within_its_errors(droplet):
    epsilon = np.array([0.5, 2, 8, 24, 100, 900])
    values, spread = Crossover.of(droplet.kpz.simulated(), Problem(Droplet())).at(epsilon)
    mean, variance, skewness = np.transpose([theory.law(one).stats("mvs") for one in epsilon])
    errors = np.linalg.norm(spread, axis=-1)
    assert (abs(values - [mean - epsilon**2 / 384, np.log(variance), skewness]) < 3 * errors).all()
    assert errors[1].max() < 0.08


@pytest.mark.slow
def test_long_times_fix_only_the_amplitude_and_the_final_velocity(flat):
    late = experiment(epsilons=(2e3, 4e3, 8e3, 16e3), law=theory.long_time_law, start=Flat())
    fit = flat.kpz.fit(*late)
    assert fit[["scale", "crossover_time", "velocity", "scale_error"]].isnull().to_array().all()
    assert "Every time may be long" in fit.note.item()
    assert fit.epsilon.isnull().all()
    assert fit.sign == -1
    assert fit.crossover_time_low == 0
    truth = {"long_time_amplitude": 0.3**3 / 0.02, "long_time_velocity": 5 + 0.3 / (384 * 0.02)}
    assert abs(misses(fit, **truth)).max() < 3
    assert fit.long_time_amplitude_error < 0.1 * fit.long_time_amplitude


def gaussian(epsilons, exponent=1):
    """Heights of separate runs, with the flat start's variance at weak noise."""
    z = np.random.default_rng(0).normal(size=(len(epsilons), 2000))
    variances = np.power(epsilons, exponent) / np.sqrt(2 * np.pi)
    return in_units(z * np.sqrt(variances)[:, None], epsilons)


@pytest.mark.slow
def test_short_times_fix_neither_the_scale_nor_its_sign(flat):
    fit = flat.kpz.fit(*gaussian([0.001, 0.002, 0.004, 0.008]))
    assert fit[["scale", "crossover_time", "sign"]].isnull().to_array().all()
    assert fit.crossover_time_high == np.inf
    for words in ("Every time may be short", "sign of scale is not fixed", "no correlation"):
        assert words in fit.note.item()
    assert abs(misses(fit, short_time_amplitude=0.09 / 0.02**0.5, velocity=5, offset=70)).max() < 3
    assert fit.short_time_amplitude_error < 0.1 * fit.short_time_amplitude


@pytest.mark.slow
def test_random_deposition_is_not_passed_as_a_good_fit(flat):
    with pytest.warns(UserWarning, match="does not describe these heights"):
        fit = flat.kpz.fit(*gaussian([1, 2, 4, 8, 16], exponent=2))
    assert fit.p_value < 1e-10
    assert "does not describe" in fit.note.item()


@pytest.mark.slow
def test_repeating_each_sample_does_not_shrink_the_errors(droplet):
    heights, times = experiment(1000)
    fit, repeated = (droplet.kpz.fit(np.repeat(heights, n, axis=1), times) for n in (1, 4))
    assert repeated.mean_error.values == pytest.approx(fit.mean_error.values, rel=0.25)
    assert "Neighbouring samples are correlated" in repeated.note.item()
    assert "Neighbouring" not in fit.note.item()


@pytest.mark.slow
def test_masked_heights_are_missing_and_unusable_times_are_named(droplet):
    heights, times = experiment()
    heights[1, 10:], heights[2, 0] = -9999, -9999
    masked = np.ma.masked_equal(np.vstack([0 * heights[0], heights]), -9999)
    fit = droplet.kpz.fit(masked, [0, *times])
    assert fit.samples.values.tolist() == [3000, 2999, 3000, 3000, 3000]
    assert "The time 0 is left out" in fit.note.item()
    assert "left out: 0.18." in fit.note.item()


@pytest.mark.slow
def test_many_times_are_thinned_and_rounding_is_noted(flat):
    heights, times = gaussian(np.geomspace(0.001, 0.01, 50))
    fit = flat.kpz.fit((heights / 0.004).round() * 0.004, times)
    assert fit.time.size == 12
    assert [*fit.time[[0, -1]]] == [*times[[0, -1]]]
    assert "Of the 50 times, 12" in fit.note.item()
    assert "rounded to 0.004" in fit.note.item()


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda h, t: (h.T, t), "transpose it"),
        (lambda h, t: (h[:1], t[:1]), "at least 2 times"),
        (lambda h, t: (h[:, :20], t), "30 or more heights"),
        (lambda h, t: ([h[0], h[1, 1:]], t[:2]), "differ in length"),
        (lambda h, t: (h, changed(t, 0, -1)), "none can be -1"),
        (lambda h, t: (h, changed(t, 0, np.nan)), "none can be nan"),
        (lambda h, t: (h, changed(t, 0, t[1])), "comes twice"),
        (lambda h, t: (changed(h, (1, 1), np.inf), t), "is infinite"),
        (lambda h, t: (changed(h, (1, 1), -9999), t), "-9999 .* marks a lost value"),
        (lambda h, t: (changed(h, 0, 1), t), "spread is not resolved"),
        (lambda h, t: (h + 0j, t), "real numbers"),
    ],
)
@pytest.mark.slow
def test_bad_heights_and_times_are_refused_with_the_cause(flat, spoil, cause):
    with pytest.raises(ValueError, match=cause):
        flat.kpz.fit(*spoil(*gaussian([1, 2, 4])))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"domain": {"kind": "ring", "length": 2}}, "a length of its own"),
        ({"domain": {"kind": "ring", "length": [2, 3]}}, "several values of length"),
        ({"observable": {"kind": "time-average"}}, r"a study of h\(0,1\)"),
        ({}, "at least 3 simulated values"),
    ],
)
@pytest.mark.slow
def test_a_study_that_is_not_one_height_through_time_is_refused(store, tmp_path, keys, cause):
    store(tmp_path, simulation={"epsilon": 1, "samples": 100}, **keys)
    with pytest.raises(ValueError, match=cause):
        open_study(tmp_path).kpz.fit(*gaussian([1, 2, 4]))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_the_figure_has_histograms_that_lie_on_the_model(droplet, sign):
    heights, times = experiment(20_000)
    fit = droplet.kpz.fit(sign * heights, times)
    pulls = ((fit.density - fit.model_density) / fit.density_error).where(fit.density > 0)
    assert np.sqrt((pulls**2).mean()) < 2
    ax = droplet.kpz.plot.fit(fit, Figure().add_subplot())
    assert len(ax.containers) == len(CROSSING)
    with pytest.raises(ValueError, match="needs the result"):
        droplet.kpz.plot.fit(xr.Dataset(), ax)


@pytest.mark.slow
def test_the_command_fits_a_table_and_draws_it(folder, droplet, tmp_path):
    heights, times = experiment(1000)
    np.savetxt(file := tmp_path / "heights.txt", np.c_[times, heights])
    done = CliRunner().invoke(main, ["fit", str(folder), str(file), "--json"])
    assert json.loads(done.stdout)["scale"] == pytest.approx(droplet.kpz.fit(heights, times).scale)
    assert "6 times and 1,000 runs" in done.stderr
    assert (folder / "fit.png").stat().st_size > 10_000
    np.savetxt(file, heights)
    done = CliRunner().invoke(main, ["fit", str(folder), str(file)])
    assert done.exit_code == 2
    assert "set --time if" in done.stderr
    assert "--across" in done.stderr
