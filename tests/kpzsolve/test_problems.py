"""Rings, walls, averages and Brownian starts, against exact results and independent values."""

import csv
import math
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfcx

import kpzsolve
from kpzsolve import (
    Brownian,
    ConvergenceError,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Line,
    Parabola,
    Problem,
    Profile,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    solve,
    theory,
)
from kpzsolve._solver.elements import method

NAMES = vars(kpzsolve) | {"sin": np.sin, "pi": np.pi}
MEAN = SpaceAverage()


def rows(name):
    with (Path(__file__).parents[1] / "reference" / f"{name}.csv").open() as stream:
        return list(csv.DictReader(stream))


def parts_of(row):
    start = row["start"] if row["start"][0].isupper() else f"Profile(lambda x: {row['start']})"
    given = {"initial": start, "domain": row["domain"], "observable": row["observable"]}
    return {name: eval(text, dict(NAMES)) for name, text in given.items()}


def label(row):
    return " ".join(list(row.values())[:4])


def assert_within(path, H, S, H_error=0.0, S_error=0.0):
    assert abs(path.H - H) <= path.H_error + H_error
    assert abs(path.S - S) <= path.S_error + S_error


@pytest.mark.parametrize("row", rows("problems"), ids=label)
def test_the_reference_values_are_met(row):
    path, (H, S, gap) = (
        solve(float(row["Lambda"]), **parts_of(row)),
        map(float, (row["H"], row["S"], row["gap"])),
    )
    assert path.error <= 1e-7
    assert_within(path, H, S, gap * abs(H), gap * S)


@pytest.mark.parametrize("row", rows("given-height"), ids=label)
def test_a_height_that_no_Lambda_reaches_has_its_reference_action(row):
    path = solve(H=float(row["H"]), **parts_of(row))
    assert path.error <= 1e-7
    assert_within(path, float(row["H"]), float(row["S"]), 0, float(row["gap"]) * path.S)
    assert path.Lambda == pytest.approx(float(row["Lambda"]), abs=1e-4)


@pytest.mark.parametrize(
    ("initial", "Lambda"),
    [(Flat(), -30), (Droplet(), 7), (Droplet(), -6), (Stationary(), 4), (Wedge(1), -3)],
    ids=repr,
)
def test_a_level_wall_is_the_line_at_twice_Lambda_with_half_the_action(initial, Lambda):
    wall, line = (
        solve(Lambda, initial=initial, domain=HalfLine()),
        solve(2 * Lambda, initial=initial),
    )
    assert_within(wall, line.H, line.S / 2, line.H_error, line.S_error)


@pytest.mark.parametrize("Lambda", [-12, 9])
def test_another_place_and_time_is_a_shifted_and_rescaled_start(Lambda):
    def height(x):
        return np.exp(-((x - 1) ** 2)) + 0.3 * abs(x)

    x, t = 0.7, 0.4
    path = solve(Lambda, initial=Profile(height), observable=Height(x, t))
    twin = solve(Lambda * t**0.5, initial=Profile(lambda y: height(x + y * t**0.5)))
    assert_within(path, twin.H, twin.S / t**0.5, twin.H_error, twin.S_error / t**0.5)


@pytest.mark.parametrize("slope", [-5, -1, 2, 5])
@pytest.mark.parametrize("initial", [Flat(), Profile(np.zeros_like)], ids=["formula", "sum"])
def test_a_flat_start_at_a_wall_reaches_its_height_without_noise(initial, slope):
    path = solve(0, initial=initial, domain=HalfLine(slope))
    assert (path.H, path.S) == (pytest.approx(-2 * math.log(erfcx(-slope / 2)), abs=1e-12), 0)


def ring_variance(L):
    k = 2 * np.pi * np.arange(1, 200) / L
    return (1 + L**2 / 24 - np.sum(np.exp(-2 * k**2) / k**2)) / L


@pytest.mark.parametrize(
    ("parts", "variance"),
    [
        *(({"domain": Ring(L)}, ring_variance(L)) for L in (0.5, 3, 50)),
        ({"observable": TimeAverage()}, 8 * (2**0.5 - 1) / (15 * math.pi**0.5)),
        *(
            ({"initial": Brownian(s)}, (1 - s**2) / (2 * math.pi) ** 0.5 + s**2 / math.pi**0.5)
            for s in (0.5, 3)
        ),
        (
            {"initial": Brownian(2), "observable": 3 * Height()},
            9 * (-3 / (2 * math.pi) ** 0.5 + 4 / math.pi**0.5),
        ),
    ],
    ids=repr,
)
def test_weak_noise_has_the_exact_variance_and_loses_no_digits(parts, variance):
    path = solve(1e-20, **parts)
    assert path.error <= 1e-7
    assert (path.H, path.S) == pytest.approx((1e-20 * variance, 5e-41 * variance), path.error, 0)


def critical_height(L):
    def threshold(k):
        omega = brentq(lambda w: math.tan(w) + w / k**2, math.pi / 2 + 1e-9, math.pi, xtol=1e-14)
        return k**2 + omega**2 / k**2

    return -min(threshold(2 * math.pi * n / L) for n in range(1, 9))


@pytest.mark.parametrize(("L", "H_c"), [(2, -10.6981271), (4, -4.7538959)])
def test_the_mean_over_a_ring_is_uniform_until_that_path_turns_unstable(L, H_c):
    assert critical_height(L) == pytest.approx(H_c, abs=1e-7)
    for H in (3, H_c + 1e-3):
        assert_within(solve(L * H, domain=Ring(L), observable=MEAN), H, L * H**2 / 2)
    beyond = solve(H=H_c - 1e-2, domain=Ring(L), observable=MEAN)
    assert beyond.Lambda - L * beyond.H > 1e-3
    assert beyond.S + beyond.S_error < L * beyond.H**2 / 2


@pytest.mark.parametrize("Lambda", [-100, 30, pytest.param(1000, marks=pytest.mark.slow)], ids=str)
@pytest.mark.slow
def test_a_long_ring_has_the_exact_solution_of_the_line(Lambda):
    assert_within(solve(Lambda, domain=Ring(50)), *theory.exact(Lambda))


def test_a_start_whose_ends_differ_has_a_jump_where_they_join():
    ramp = solve(-6, initial=Profile(lambda x: x), domain=Ring(3), observable=Height(1.5))
    turned = solve(-6, initial=Profile(lambda x: x - 1.5 * np.sign(x)), domain=Ring(3))
    assert ramp.error <= 1e-6
    assert_within(ramp, turned.H, turned.S, turned.H_error, turned.S_error)


def test_a_bridge_has_the_exact_variance():
    """Weak noise adds the variance of the bridge, as the heat kernel averages it."""
    L, sigma, k = 3, 1.5, 2 * np.pi * np.arange(1, 100) / 3
    bridge = sigma**2 / L * (L**2 / 24 + np.sum(((1 - np.exp(-(k**2))) ** 2 - 1) / k**2))
    path = solve(1e-20, initial=Brownian(sigma), domain=Ring(L))
    assert path.H / 1e-20 == pytest.approx(ring_variance(L) + bridge, rel=path.error)


@pytest.mark.slow
def test_a_soliton_far_from_a_wall_still_forms_at_it_if_that_pays():
    """The soliton that stays at x = 2 is a local minimum, with about the line's action."""
    path, (H, S) = solve(-30, domain=HalfLine(1), observable=Height(2)), theory.exact(-30)
    assert path.S + 30 * path.H < 2 * (S + 30 * H) < 0
    x = np.linspace(0, 3, 61)
    assert x[path.rho(x, 0.2).argmin()] == 0


@dataclass(frozen=True)
class Ripple(kpzsolve.Initial):
    amplitude: float = 0.5

    def height(self, x):
        return self.amplitude * np.cos(x)


TABLE = np.linspace(-16, 16, 321)
STARTS = Flat(), Droplet(), Parabola(1), Wedge(-1), Stationary(), Brownian(0.5), Ripple()
STARTS += (Profile(TABLE, 0.5 * np.sin(TABLE)),)
OBSERVABLES = Height(0.5, 0.7), TimeAverage(), SpaceAverage(0, 1), Height(1) - 2 * Height(t=0.5)


@pytest.mark.parametrize("turn", range(3))
@pytest.mark.parametrize("place", range(len(STARTS)), ids=[type(s).__name__ for s in STARTS])
@pytest.mark.slow
def test_every_start_works_on_every_domain_and_its_history_has_its_H(place, turn):
    """Also, dS/dH = Lambda, which holds only if the path is optimal."""
    parts = {
        "initial": STARTS[place],
        "domain": (Line(), Ring(3), HalfLine(1.5))[turn],
        "observable": OBSERVABLES[(place + turn) % 4],
    }
    Lambda = 4 * (-1) ** (place // 2 + turn)
    path = solve(Lambda, **parts)
    assert path.error <= (1e-4 if isinstance(path.initial, Profile) else 1e-7)
    H, (z, weights) = 0, np.polynomial.legendre.leggauss(30)
    for left, right, early, late, weight in path.problem.patches:
        u = (1 + z) / 2
        h = path.h(left + (right - left) * u, early + (late - early) * u**4)
        H += weight * (h * (4 * u**3 if early < late else 1)) @ weights / 2
    assert H - path.H == pytest.approx(0, abs=1e-3 * abs(path.H - path.problem.noise_free_H))
    grid = {"method": path.method, "resolution": 8}
    less, more = (solve(Lambda + step, **parts, **grid) for step in (-0.02, 0.02))
    assert (more.S - less.S) / (more.H - less.H) == pytest.approx(Lambda, rel=1e-3)


@pytest.mark.parametrize(("initial", "Lambda"), [(Flat(), -20), (Droplet(), 5), (Stationary(), 3)])
@pytest.mark.slow
def test_the_history_beside_a_level_wall_is_that_of_the_line(initial, Lambda):
    wall, line = (
        solve(Lambda, initial=initial, domain=HalfLine()),
        solve(2 * Lambda, initial=initial),
    )
    x, t = np.array([0, 0.2, 1, 3, 7]), np.array([[0.05], [0.5], [0.95]])
    np.testing.assert_allclose(wall.h(x, t), line.h(x, t), rtol=0, atol=1e-3 * abs(line.H))
    rho = line.rho(x, t)
    np.testing.assert_allclose(wall.rho(x, t), rho, rtol=0, atol=1e-3 * abs(rho).max())
    with pytest.raises(ValueError, match="x = -1 lies outside the half-line"):
        wall.h(-1, 0.5)


def test_a_ring_needs_no_second_march_and_its_history_is_periodic():
    path = pickle.loads(pickle.dumps(solve(10, domain=Ring(2))))
    assert path.h([0, 2, -4], 1) == pytest.approx([path.H] * 3, rel=1e-4)
    assert path._history.is_own
    assert path.rho(0.3, 0.5) == pytest.approx(path.rho(2.3, 0.5))
    assert quad(path.rho, -1, 1, args=(0.5,))[0] == pytest.approx(10, rel=1e-5)


def test_rho_is_a_delta_when_a_height_is_observed_and_zero_afterwards():
    rho = solve(3, observable=Height(t=0.5)).rho(0, [0.25, 0.5, 0.75])
    assert (rho[0] > 0, np.isnan(rho[1]), rho[2]) == (True, True, 0)


def test_observables_add_and_scale():
    a, b = Height(x=1), TimeAverage()
    assert a - 2 * b == np.float64(-2) * b + a == sum([a, -b, -b])
    assert 2 * a / 2 == a
    assert repr(a - 2 * b) == "Height(x=1.0, t=1.0) - 2 * TimeAverage(x=0.0)"
    problem = Problem(observable=a - 2 * b + SpaceAverage(0, 1))
    assert Problem.rebuild(problem.describe()) == problem
    double, single = solve(2, observable=2 * Height()), solve(4)
    assert_within(double, 2 * single.H, single.S, 2 * single.H_error, single.S_error)


def test_a_brownian_start_of_unit_sigma_is_the_stationary_one():
    assert_within(solve(-10, initial=Brownian(1)), *theory.exact(-10, Stationary()))
    assert theory.has_exact(Brownian(1))
    assert not theory.has_exact(Brownian(2))
    assert not theory.has_exact(Problem(domain=Ring(50)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("solve(1, domain=Ring(2), observable=Height(1.5))", "x = 1.5 lies outside the ring"),
        ("solve(1, domain=HalfLine(), observable=SpaceAverage(-1, 1))", "x = -1 lies outside"),
        ("solve(1, observable=Height(t=0))", "t must lie in 0 < t ≤ 1"),
        ("solve(1, observable=TimeAverage() + Height(t=1.5))", "t must lie in 0 < t ≤ 1"),
        ("solve(1, observable=Height() - Height())", "the observable is zero"),
        ("solve(1, domain=Ring(2), observable=Height(1) - Height(-1))", "the observable is zero"),
        ("solve(1, initial=Droplet(), observable=TimeAverage(1))", "at x = 1 diverges"),
        ("solve(1, observable=SpaceAverage())", "needs its two ends"),
        ("SpaceAverage(1, -1)", "must be less than"),
        ("SpaceAverage(1)", "both left and right"),
        ("Ring(0)", "length must be positive"),
        ("solve(1, domain=Ring(1e3))", "length must lie between"),
        ("solve(1, domain=HalfLine(50))", "slope must lie between"),
        ("Brownian(0)", "the start is Flat"),
        ("Height() * Height()", "must be a finite real number"),
        ("solve(2000, domain=Ring(2))", "from -100 to 1000"),
        ("solve(200, observable=TimeAverage())", "from -100 to 100"),
        ("solve(-50, initial=Brownian(3), domain=HalfLine())", "out of range"),
        ("solve(H=-1e5, domain=Ring(2))", "H = -100000 is out of range"),
        ("solve(1, domain=Ring(2), method='spectral')", "use spectral-elements"),
        ("solve(1, initial=Brownian(2), method='chernykh-stepanov')", "use spectral-elements"),
        ("sample(1, epsilon=1, observable=TimeAverage())", "sampling is available only for"),
        ("solve(1, initial=Profile([0, 1, 2, 3], [0, 1, 1, 0]), domain=Ring(8))", "too short"),
    ],
)
def test_a_problem_with_no_meaning_or_out_of_range_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        eval(call, dict(NAMES))


def test_a_solve_that_runs_out_of_work_says_so(monkeypatch):
    monkeypatch.setattr(method, "FIXED_MESH_SECONDS", 0.05)
    with pytest.raises(ConvergenceError, match="the work allowed for one solve ran out"):
        solve(60, domain=Ring(4))


def test_spectral_elements_take_the_droplets_own_height_too():
    """So a study can have an axis of x or of t that passes through h(0,1)."""
    path, exact = (solve(10, initial=Droplet(), method=m) for m in ("spectral-elements", None))
    assert (path.H, path.S) == pytest.approx((exact.H, exact.S), rel=path.error)


@pytest.mark.parametrize(("sigma", "Lambda"), [(3, -1), (3, -0.6), (5, -0.3), (2, -0.95)])
def test_a_very_rough_start_breaks_its_symmetry_at_a_small_Lambda(sigma, Lambda):
    """Twice the height is solved on a fixed mesh, by a search of its own."""
    moving = solve(Lambda, initial=Brownian(sigma))
    fixed = solve(Lambda / 2, initial=Brownian(sigma), observable=2 * Height())
    assert (moving.H, moving.S) == pytest.approx((fixed.H / 2, fixed.S), rel=2e-7)


@pytest.mark.parametrize(("sigma", "H"), [(3, -3), (3, -2), (2, -4), (5, -3)])
@pytest.mark.slow
def test_a_height_is_found_where_it_rises_steeply_with_Lambda(sigma, H):
    path = solve(H=H, initial=Brownian(sigma))
    assert solve(path.Lambda, initial=Brownian(sigma)).H == pytest.approx(H, rel=2e-7)
