"""F, and the probabilities that it gives."""

import math

import numpy as np
import pytest
from scipy.integrate import trapezoid

from kpzsolve import (
    ConvergenceError,
    Droplet,
    Flat,
    Parabola,
    Profile,
    Stationary,
    Wedge,
    solve,
    theory,
)
from kpzsolve._prefactor import frame_ladders, prefactor
from kpzsolve.weak_noise import ExpansionWarning

SLOW = pytest.mark.slow
STARTS = {"droplet": Droplet(), "flat": Flat(), "parabola 2": Parabola(2)}
LAMBDA_C = theory.critical_point()[0]


def dips(left, right, depth=8.0):
    def dip(x, at):
        return np.exp(-(((x - at) / 0.3) ** 2))

    return Profile(lambda x: -8 * dip(x, left) - depth * dip(x, right))


def test_the_closed_form_matches_its_table(reference):
    for row in reference("prefactor")[:9]:
        assert abs(theory.prefactor(row["Lambda"], Droplet()) - row["F"]) <= row["error"]


def test_no_closed_form_is_pretended_for_another_start():
    with pytest.raises(ValueError, match="no exact prefactor is known for Flat"):
        theory.prefactor(1, Flat())


@pytest.mark.parametrize("row", [pytest.param(0, marks=SLOW), *range(1, 17)])
def test_the_reference_is_met_to_the_two_errors(reference, row):
    row = reference("prefactor")[row]
    path = solve(row["Lambda"], initial=STARTS[row["start"]])
    assert abs(path.F - row["F"]) <= path.F_error + row["error"]
    assert path.F_error <= (1e-6 if -40 <= row["Lambda"] <= 100 else 1e-4) * max(abs(path.F), 1)
    assert path.dH_dLambda == pytest.approx(row["dH_dLambda"], rel=1e-6)


@pytest.mark.parametrize("Lambda", [-20, -6.5, -3, 40])
def test_the_stationary_start_has_the_exact_slope(Lambda):
    low, high = theory.exact([Lambda - 1e-4, Lambda + 1e-4], Stationary())[0]
    found = solve(Lambda, initial=Stationary())._prefactor
    assert abs(found.dH_dLambda - (high - low) / 2e-4) <= found.dH_dLambda_error


@pytest.mark.parametrize(
    ("initial", "limit"),
    [
        (Flat(), -math.log(2)),
        (Droplet(), -math.log(math.sqrt(2) * 10)),
        (Stationary(), math.log(2)),
    ],
)
@pytest.mark.slow
def test_a_soliton_has_the_limit_of_the_bethe_ansatz(initial, limit):
    assert solve(-40, initial=initial).F == pytest.approx(
        limit, abs=3e-5 if initial.rough else 1e-6
    )


@SLOW
@pytest.mark.parametrize(("initial", "amplitude"), [(Flat(), 4), (Droplet(), 8)])
def test_a_large_cloud_tends_to_the_square_of_its_height(initial, amplitude):
    paths = [solve(Lambda, initial=initial) for Lambda in (100, 250, 500, 1000)]
    H, F = np.array([(path.H, path.F) for path in paths]).T
    square = np.linalg.solve(np.transpose([H**2, H * np.log(H), H, H**0]), F)[0]
    assert square == pytest.approx(1 / (amplitude * np.pi**2), rel=0.01)


@pytest.mark.parametrize("initial", [Flat(), Wedge(2), Profile(np.sin), Stationary()], ids=repr)
@pytest.mark.slow
def test_the_slope_of_F_at_zero_keeps_the_mean_of_Z(initial):
    low, middle, high = (solve(Lambda, initial=initial) for Lambda in (-0.02, 0, 0.02))
    assert middle.F == 0
    expected = 0 if initial.rough else middle.dH_dLambda / 4
    assert (high.F - low.F) / 0.04 == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("Lambda", [-25, 3, 100])
@pytest.mark.parametrize(
    ("function", "twin"), [(lambda x: 5 * x, Flat()), (lambda x: (x - 4) ** 2, Parabola(1))]
)
@pytest.mark.slow
def test_a_tilt_or_a_shift_changes_no_prefactor(function, twin, Lambda):
    moved, centred = solve(Lambda, initial=Profile(function)), solve(Lambda, initial=twin)
    assert (
        abs(moved.F - centred.F) <= moved.F_error + centred.F_error <= 1e-4 * max(abs(moved.F), 1)
    )
    assert moved.dH_dLambda == pytest.approx(centred.dH_dLambda, rel=1e-5)


@pytest.mark.parametrize(
    "initial", [Flat(), *(pytest.param(start, marks=SLOW) for start in (Wedge(2), Stationary()))]
)
@pytest.mark.slow
def test_the_density_is_normalised_and_sums_to_the_tail(initial):
    Lambda = np.linspace(-2.8, 2.8, 15)
    paths = [solve(one, initial=initial) for one in Lambda]
    weights = [np.exp(path.log_density(0.1)) * path.dH_dLambda for path in paths]
    assert trapezoid(weights, Lambda) == pytest.approx(1, abs=5e-3)
    assert np.exp(paths[7].log_tail(0.1)) == pytest.approx(
        trapezoid(weights[7:], Lambda[7:]), abs=5e-3
    )


def test_the_droplet_is_near_its_exact_law_at_unit_noise(reference):
    row = reference("finite-noise")[0]
    path = solve(row["Lambda"], initial=Droplet())
    assert path.log_density(row["epsilon"]) == pytest.approx(row["log_density"], abs=0.05)
    assert path.log_tail(row["epsilon"]) == pytest.approx(row["log_tail"], abs=0.05)


@pytest.mark.filterwarnings("ignore:.*may not be small")
def test_the_next_order_is_of_the_size_of_the_true_miss(reference):
    for row in reference("finite-noise"):
        path, epsilon = solve(row["Lambda"], initial=Droplet()), row["epsilon"]
        miss = abs(path.log_density(epsilon) - row["log_density"])
        assert miss <= path.next_order(epsilon) <= 4 * miss


@pytest.mark.slow
def test_the_two_tails_meet_in_the_body():
    below, above = solve(-1e-12), solve(1e-12)
    assert np.exp(below.log_tail(1)) + np.exp(above.log_tail(1)) == pytest.approx(1, abs=1e-9)
    inside, outside = (solve(prefactor.SMALL_LAMBDA + side).log_tail(1) for side in (-1e-9, 1e-9))
    assert inside == pytest.approx(outside, abs=1e-6)


def test_a_tail_far_below_the_least_float_is_still_told():
    path = solve(100)
    assert path.log_tail([1e-3, 1e-2]) == pytest.approx(-path.S / np.array([1e-3, 1e-2]), rel=2e-4)


@SLOW
def test_equal_minima_add():
    pair, one = solve(-30, initial=dips(-3, 3)), solve(-30, initial=dips(-3, 3, depth=0))
    assert pair.F - one.F == pytest.approx(math.log(2), abs=1e-4)


def test_there_is_no_confident_number_where_two_dips_trade_places():
    path = solve(-30, initial=dips(-1.5, 1.5, depth=8.01))
    with pytest.warns(ExpansionWarning, match="trade places.*epsilon below 0.0"):
        weak, strong = path.log_density([1e-3, 1])
    assert np.isfinite(weak)
    assert np.isnan(strong)


@pytest.mark.parametrize("side", [-0.1, 0.1])
def test_there_is_no_confident_number_near_the_stationary_transition(side):
    path = solve(LAMBDA_C + side, initial=Stationary())
    assert np.isfinite(path.log_tail(1e-4))
    with pytest.warns(ExpansionWarning):
        assert np.isnan(path.log_tail(1))


def test_F_diverges_at_the_stationary_transition():
    with pytest.raises(ConvergenceError, match="F diverges"):
        _ = solve(LAMBDA_C, initial=Stationary()).F


def test_a_plain_solve_computes_no_prefactor_and_the_limit_is_stated_at_once(monkeypatch):
    monkeypatch.delattr(frame_ladders, "Riccati")
    path = solve(2000)
    with pytest.raises(ValueError, match="computed from -100 to 1000"):
        path.log_tail(1)


def test_the_prefactor_is_the_same_whatever_solved_the_path():
    assert solve(5, method="chernykh-stepanov", resolution=32).F == solve(5).F


@pytest.mark.parametrize("epsilon", [0, -1, math.nan, math.inf, "1", [1, 0]])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(ValueError, match="epsilon must be positive"):
        solve(1).log_density(epsilon)


@SLOW
def test_a_faint_second_source_far_away_does_not_spoil_the_prefactor():
    path = solve(-21.4, initial=Profile(lambda x: -1.5 * abs(x + 0.7) - 0.9 * abs(x - 0.7)))
    low, high = (solve(-21.4 + step, initial=path.initial).H for step in (-0.05, 0.05))
    assert path.F_error < 1e-4
    assert path.dH_dLambda == pytest.approx((high - low) / 0.1, rel=1e-4)
