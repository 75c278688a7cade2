"""F and the probability for rings, walls, averages, sums and Brownian starts."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import kpzsolve
from kpzsolve import (
    Brownian,
    Droplet,
    HalfLine,
    Height,
    Profile,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    solve,
    theory,
)
from kpzsolve._prefactor import fixed_ladder
from kpzsolve.estimate import estimate
from kpzsolve.weak_noise import ExpansionWarning

SLOW = pytest.mark.slow
with (Path(__file__).parents[1] / "reference" / "problems.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["F"]]
H_C = -4.7538959


def mean_over(length):
    return {"domain": Ring(length), "observable": SpaceAverage()}


def ring_F(H, length):
    """The closed form for the uniform path. Each term tends to H²/(8k²), which sums the rest."""
    k2 = (2 * np.pi * np.arange(1, 4001) / length) ** 2
    kappa = np.sqrt(k2**2 + H * k2 + 0j)
    ratio = k2 / kappa
    beyond_kappa = np.log((1 + ratio) / 2 + (1 - ratio) / 2 * np.exp(-2 * kappa))
    terms = (H / 2 - H * k2 / (k2 + kappa) - beyond_kappa).real
    return H / 4 + terms.sum() + terms[-1] * (k2.size - 0.5)


@SLOW
@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join([*row.values()][:4]))
def test_F_meets_the_reference(row):
    names = vars(kpzsolve)
    start = row["start"].replace("sin(pi*x/2)", "Profile(lambda x: np.sin(np.pi * x / 2))")
    parts = {"initial": start, "domain": row["domain"], "observable": row["observable"]}
    path = solve(float(row["Lambda"]), **{k: eval(v, names | {"np": np}) for k, v in parts.items()})
    assert path.F_error <= 1e-4 * max(1, abs(path.F))
    assert abs(path.F - float(row["F"])) <= path.F_error + float(row["F_error"])


@pytest.mark.parametrize("seed", [pytest.param(n, marks=[SLOW] * (n > 3)) for n in range(30)])
def test_the_mean_over_a_ring_has_its_closed_form(seed):
    rng = np.random.default_rng([22, seed])
    length = 0.5 * 40 ** rng.random()
    Lambda = rng.uniform(max(-40, -3.9 * length), 100) if seed % 2 else -rng.uniform(0, 3) * length
    path = solve(max(Lambda, -40), **mean_over(length))
    assert path.F_error <= 1e-4 * max(1, abs(path.F))
    assert abs(path.F - ring_F(path.H, length)) <= path.F_error
    assert (path.dH_dLambda, path.zero_modes) == (pytest.approx(1 / length, rel=1e-6), 0)


@SLOW
@pytest.mark.parametrize("Lambda", [-25, 20])
def test_a_droplet_seen_elsewhere_and_earlier_has_the_exact_F(Lambda):
    path = solve(Lambda, initial=Droplet(), observable=Height(x=0.5, t=0.64))
    assert abs(path.F - theory.prefactor(0.8 * Lambda, Droplet())) <= path.F_error
    assert path.F_error <= 1e-4 * max(1, abs(path.F))


@SLOW
@pytest.mark.parametrize(("Lambda", "start"), [(20, Brownian(2)), (-12, Stationary())])
def test_the_fixed_mesh_and_the_moving_frame_agree_on_a_rough_start(Lambda, start):
    """Below its transition the stationary start has two mirror images, which both must count."""
    moving = solve(Lambda, initial=start)
    fixed = solve(Lambda / 2, initial=start, observable=2 * Height())
    assert abs(fixed.F - moving.F) <= fixed.F_error + moving.F_error
    assert fixed.log_tail(0.1) == pytest.approx(moving.log_tail(0.1), abs=1e-3)


@pytest.mark.parametrize("domain", [Ring(1), pytest.param(HalfLine(-1), marks=SLOW)], ids=repr)
def test_F_sets_out_with_a_quarter_of_the_slope_of_H(domain):
    path = solve(0.02, domain=domain)
    assert path.F / 0.02 == pytest.approx(path.dH_dLambda / 4, rel=5e-3)


@SLOW
def test_the_two_ways_round_a_ring_add_and_rival_each_other():
    def to(x):
        return solve(-20, initial=Droplet(), domain=Ring(3), observable=Height(x))

    opposite, nearer = to(1.5), to(1.495)
    assert opposite.F - nearer.F == pytest.approx(math.log(2), abs=0.02)
    with pytest.warns(ExpansionWarning, match="trade places"):
        assert np.isnan(nearer.log_density(0.5))


@SLOW
def test_two_dips_that_differ_by_less_than_the_first_grid_can_tell_are_both_kept():
    def dips(sign):
        def height(x):
            return sum(-(3 + sign * a * 1e-4) * np.exp(-4 * (x - 1.5 * a) ** 2) for a in (-1, 1))

        return solve(-16, initial=Profile(height), domain=Ring(8))

    left, right = dips(-1), dips(1)
    assert left.S == pytest.approx(right.S, rel=2e-7)
    assert left.rho(-1.5, 0.1) == pytest.approx(right.rho(1.5, 0.1), rel=1e-3)


@SLOW
@pytest.mark.parametrize(
    ("length", "H", "period", "depth"), [(4, -6, 4, 2e-3), (8, -6, 8, 4e-3), (8, -5.1, 4, 1e-3)]
)
def test_the_zero_mode_is_the_limit_of_a_weakly_pinned_soliton(length, H, period, depth):
    """A ripple lowers S by c cos θ, so a Gaussian √(2πε/c) stands in place of the orbit's 2π."""
    free = solve(H=H, **mean_over(length))
    ripple = Profile(lambda x: depth * np.cos(2 * np.pi * x / period))
    pinned = solve(H=H, initial=ripple, **mean_over(length))
    assert (free.zero_modes, pinned.zero_modes) == (1, 0)
    assert free.F == pytest.approx(
        pinned.F + math.log(2 * np.pi * (free.S - pinned.S)) / 2, abs=0.01
    )
    change = free.log_density(1e-3) + 1000 * free.S - free.log_density(0.01) - 100 * free.S
    assert change == pytest.approx(math.log(10))


@SLOW
def test_where_S_is_concave_the_density_does_not_depend_on_the_penalty(monkeypatch):
    low, path, high = (solve(H=-6 + step, **mean_over(8)) for step in (-0.01, 0, 0.01))
    assert path.dH_dLambda == pytest.approx(0.02 / (high.Lambda - low.Lambda), rel=1e-3)
    assert path.dH_dLambda < 0
    found = estimate(path, 0.1)
    assert (found.notes, found.log_error < 1e-2) == ((), True)
    assert found.log_tail - found.log_density == pytest.approx(
        math.log(-0.1 / path.Lambda), abs=0.01
    )
    monkeypatch.setattr(fixed_ladder, "PENALTIES", (12.0,))
    assert solve(H=-6, **mean_over(8)).F == pytest.approx(path.F, abs=2 * path.F_error)


@SLOW
@pytest.mark.parametrize("gap", [-0.01, 0, 0.01])
def test_there_is_no_confident_number_at_a_rings_second_order_transition(gap):
    found = estimate(solve(H=H_C + gap, **mean_over(4)), 0.1)
    assert math.isnan(found.log_density)
    assert "the best path" in found.notes[0]


@SLOW
def test_there_is_no_confident_number_where_one_soliton_takes_over_from_two():
    path = solve(H=-5.332, **mean_over(8))
    with pytest.warns(ExpansionWarning, match="the best path"):
        assert np.isnan(path.log_density(0.1))


TEN = [
    {"domain": Ring(1)},
    {"domain": Ring(3), "initial": Droplet()},
    {"domain": Ring(2), "initial": Brownian(1)},
    {"domain": HalfLine(1)},
    {"domain": HalfLine(-1), "initial": Wedge(1), "observable": Height(0.5, 0.5)},
    {"initial": Brownian(0.5)},
    {"observable": TimeAverage()},
    {"domain": Ring(3), "observable": SpaceAverage(-1, 0.5)},
    {"domain": Ring(4), "observable": SpaceAverage(), "initial": Profile(np.cos)},
    {"domain": Ring(2), "observable": TimeAverage() - 2 * SpaceAverage()},
]


@SLOW
@pytest.mark.parametrize("problem", TEN)
def test_the_density_integrates_to_one(problem):
    """Gauss and Hermite's rule, in Lambda."""
    epsilon, (z, weights) = 0.1, np.polynomial.hermite_e.hermegauss(4)
    variance = (solve(0.01, **problem).H - solve(-0.01, **problem).H) / 0.02
    width = math.sqrt(epsilon / variance)
    paths = [solve(width * one, **problem) for one in z]
    density = [math.exp(p.log_density(epsilon)) * p.dH_dLambda * width for p in paths]
    assert density @ (weights * np.exp(z**2 / 2)) == pytest.approx(1, abs=5e-3)


def test_the_range_is_stated_at_once():
    with pytest.raises(ValueError, match="computed from -100 to 200"):
        _ = solve(300, domain=Ring(1)).F
