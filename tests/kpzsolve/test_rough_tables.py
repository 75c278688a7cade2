"""Measured fronts: their error bars, their ends, and the cost of their rows."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp

from kpzsolve import HalfLine, Height, Problem, Profile, Ring, TimeAverage, solve
from kpzsolve._history import History, fitted
from kpzsolve._problem.panels import gauss
from kpzsolve._problem.spline.join import MOST_ROWS
from kpzsolve.units import Interface


def walk(rows, seed=1):
    x = np.linspace(-15, 15, rows)
    return x, np.cumsum(np.random.default_rng(seed).normal(0, np.sqrt(x[1] - x[0]), rows))


def wave(x):
    return 0.5 * np.cos(x)


def noisy(x, scatter, seed=1):
    return Profile(x, wave(x) + np.random.default_rng(seed).normal(0, scatter, x.size))


X = np.linspace(-12, 12, 3001)


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_random_walk_is_judged_by_the_rows_that_it_has(seed):
    x, h = walk(4801, seed)
    path = solve(5, initial=Profile(x, h))
    assert path.initial.height(np.array([-80.0, 80.0])) == pytest.approx(h[[0, -1]])
    assert path.S_error < 0.005
    assert pytest.approx(4.63, abs=0.005 if seed == 1 else 1) == path.S


@pytest.mark.slow
def test_a_noisy_tables_bar_at_a_given_height_is_near_its_true_error():
    clean = solve(H=-4, initial=Profile(wave))
    paths = [solve(H=-4, initial=noisy(X, 0.02, seed)) for seed in range(8)]
    misses, bars = np.array([(path.S - clean.S, path.S_error) for path in paths]).T
    assert np.all(abs(misses) < bars)
    assert bars.max() < min(6 * np.sqrt(np.mean(misses**2)), 0.03)


@pytest.mark.parametrize(
    ("Lambda", "parts"),
    [
        (8, {}),
        (-20, {}),
        (1e-6, {}),
        (5, {"domain": Ring(1)}),
        (-3, {"domain": HalfLine(2)}),
        (5, {"observable": Height(x=1, t=0.02)}),
        (5, {"observable": TimeAverage()}),
    ],
)
@pytest.mark.slow
def test_the_bars_of_a_noisy_table_hold_the_clean_curve_in_any_problem(Lambda, parts):
    clean = solve(Lambda, initial=Profile(wave), **parts)
    paths = [solve(Lambda, initial=noisy(X, 0.02, seed), **parts) for seed in range(4)]
    misses = abs(np.array([(path.H - clean.H, path.S - clean.S) for path in paths]))
    bars = np.array([(path.H_error, path.S_error) for path in paths])
    assert np.all(misses < bars)
    assert np.all(bars < 15 * misses.max(axis=0))
    assert np.all(misses < [path.problem.input_errors(Lambda) for path in paths])


def test_the_bar_counts_the_shift_that_does_not_average_out():
    path, clean = (
        solve(3, initial=start)
        for start in (noisy(np.linspace(-12, 12, 50_001), 0.4), Profile(wave))
    )
    assert 0.4**2 / 8 < clean.H - path.H < path.H_error < 0.4**2 / 2


def test_noise_far_from_the_path_does_not_count():
    noise = np.random.default_rng(0).normal(0, 0.1, X.size)
    near, far = (
        solve(-10, initial=Profile(X, wave(X) + noise * where)) for where in (X < 7, X > 7)
    )
    assert far.H_error < near.H_error / 100


def test_the_bars_hold_for_rows_at_uneven_steps():
    clean = solve(3, initial=Profile(wave))
    for seed in range(6):
        x = X + np.random.default_rng(100 + seed).uniform(-0.49, 0.49, X.size) * (X[1] - X[0])
        path = solve(3, initial=noisy(x, 0.02, seed))
        assert abs(path.H - clean.H) < path.H_error < 0.01


@pytest.mark.parametrize("tilt", [0, 0.0123])
def test_pixels_are_no_jumps_and_the_bar_holds_the_front_before_rounding(tilt):
    clean = solve(3, initial=Profile(lambda x: wave(x) + tilt * x))
    path = solve(3, initial=Profile(X, 0.073 * np.round(wave(X) / 0.073) + tilt * X))
    assert not path.initial.named_breaks().size
    assert abs(path.H - clean.H) < path.H_error < 0.073 / 2
    assert abs(path.S - clean.S) < path.S_error


def test_a_jump_of_many_pixels_is_still_found():
    table = Profile(X, 0.073 * np.round((wave(X) + 2 * (X > 0.003)) / 0.073))
    assert table.named_breaks() == pytest.approx([0.004])


@pytest.mark.slow
def test_the_bar_covers_a_second_dip_that_the_noise_may_make_the_lower():
    def dips(x):
        return -6 * np.exp(-((x - 2.5) ** 2)) - 6.6 * np.exp(-4 * (x + 2.5) ** 2)

    def at(lift, scatter=0.0):
        noise = np.random.default_rng(0).normal(0, scatter, X.size)
        return solve(-20, initial=Profile(X, dips(X) + lift * np.tanh(3 * X) + noise))

    left, right = at(0.5), at(-0.5)
    tie = ((left.S + 20 * left.H) - (right.S + 20 * right.H)) / 40
    jump = abs(at(tie + 0.01).S - at(tie - 0.01).S)
    assert at(tie, 0.05).S_error > jump > 3 * at(0.5, 0.05).S_error


@pytest.mark.parametrize("h", [wave(X), abs(X - 0.33), 3.0 * (X > 0.52), np.exp(-(X**2))])
def test_a_smooth_or_broken_table_has_no_scatter(h):
    assert Profile(X, h).scatter() is None
    assert Profile(X[::50], h[::50]).scatter() is None


def test_the_bar_of_the_prefactor_holds_the_fine_fronts():
    x, h = walk(16_001)
    fine, path = (solve(-8, initial=Profile(x[::n], h[::n])) for n in (1, 16))
    assert abs(path.F - fine.F) < path.F_error < 0.05


def test_the_papers_method_takes_a_rough_table():
    table = Profile(*walk(1001))
    path, other = (
        solve(H=table.noise_free_H() + 1, initial=table, method=method, rtol=1e-3)
        for method in ("spectral-elements", "chernykh-stepanov")
    )
    assert pytest.approx(path.S, rel=1e-3) == other.S
    assert other.S_error == pytest.approx(path.S_error, rel=0.2)


def test_a_scan_that_begins_at_zero_is_told_to_be_centred_in_its_own_units(tmp_path):
    x, h = walk(501)
    np.savetxt(tmp_path / "scan.csv", np.c_[100 * (x + 15), h], "%g", ",", header="x (um),h (um)")
    scan, interface = Profile.read(tmp_path / "scan.csv"), Interface(1e4, 1e4, D=1, T=1)
    cause = r"covers x = 0 to 3000 um, .* from about -[78]00 to \d+00 um; .*Profile.centred\(\)"
    with pytest.raises(ValueError, match=cause):
        interface.probability(1, scan)
    assert interface.probability(1, scan.centred()).log_tail < 0


def test_a_centred_table_that_is_too_short_is_told_its_length():
    x = np.linspace(-2, 2, 41)
    with pytest.raises(ValueError, match=r"-2 to 2, .* -8 to 8; give a table .* least 16 long$"):
        solve(1, initial=Profile(x, 0 * x))


def test_a_break_may_lie_at_any_x_of_the_users_own():
    table = Profile(100 * X, abs(X - 2.5), breaks=[250])
    assert Interface(1e4, 1, 1, 1).rescaled(table).breaks == pytest.approx([2.5])


@pytest.mark.parametrize("domain", [None, Ring(0.7), HalfLine(0)])
@pytest.mark.parametrize("t", [1e-6, 1e-3, 1.0])
def test_merged_rows_give_the_integral_over_every_row(domain, t):
    x, h = walk(6001)
    h[3010] -= 8  # a speck of dust
    table, at = Profile(x, h), np.array([0.0, 0.05, 0.3])
    low, high = domain.extent if domain else (-15, 15)
    edges = np.union1d(x, at[:, None] + np.sqrt(t) * np.arange(-12, 13))
    y, dy = gauss(np.unique(np.clip(edges, low, min(high, 15))))
    problem = Problem(table, domain) if domain else Problem(table)
    terms = problem.domain.log_kernel(at[:, None], y, t) - table.height(y) / 2
    exact = -2 * logsumexp(terms, b=dy, axis=1)
    assert problem.noise_free(at, np.array(t)) == pytest.approx(exact, abs=1e-11)


def test_the_nodes_of_an_integral_do_not_grow_with_the_rows():
    def nodes(start):
        return start.landscape().survey.panels.rule(np.arange(-9.0, 10), smooth_over=1)[0].size

    smooth = nodes(Profile(wave))
    assert max(nodes(Profile(*walk(rows))) for rows in (2000, 50_000)) < 1.5 * smooth


@pytest.mark.slow
def test_a_long_table_takes_little_memory():
    x, h = walk(200_000)
    tracemalloc.start()
    path = solve(5, initial=Profile(x, h))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert path.h(0, 1) == pytest.approx(path.H, abs=2e-4)


def test_a_table_beyond_the_limit_is_refused():
    x = np.arange(MOST_ROWS + 1.0)
    with pytest.raises(ValueError, match="the limit is 2,000,000"):
        Profile(x, x)


@pytest.mark.slow
def test_smoothing_the_start_leaves_the_history_as_it_is(monkeypatch):
    path = solve(5, initial=Profile(*walk(1001)))
    x, t = np.meshgrid(np.linspace(-6, 6, 101), [0, 1e-3, 0.02, 0.3, 1])
    smoothed = path.h(x, t)
    monkeypatch.setattr(fitted, "ROUGH_VARIANCE", np.inf)
    assert 0 < abs(History(5, path._solution).height(x, t) - smoothed).max() < 2e-4
