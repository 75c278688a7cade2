"""The stated ranges of Lambda hold for walls, for several droplets and for periodic starts."""

import numpy as np
import pytest

from kpzsolve import Droplet, Profile, solve, theory
from kpzsolve._numerics.settings import one_thread
from kpzsolve._prefactor.frame_ladders import MassLadder
from kpzsolve._prefactor.mass_grid import MassGrid, mass_map
from kpzsolve._prefactor.mass_riccati import MassRiccati
from kpzsolve._solver.elements import start as frames
from kpzsolve.methods import choose_method

HALF = Profile(lambda x: np.where(x > 0, 0, np.inf))
BOX = Profile(lambda x: np.where(abs(x - 0.5) < 1.5, 0, np.inf))
TWO = Profile(lambda x: -2 * np.logaddexp(-((x - 3) ** 2) / 0.18, -((x + 3) ** 2) / 0.18))


def backgrounds(Lambda, start):
    return solve(Lambda, initial=start)._solution.backgrounds()


def in_mass(Lambda, start):
    with one_thread():
        solution = solve(Lambda, initial=start)._solution
        ladder = MassLadder(next(solution.backgrounds()), 1e-6)
        return ladder.refine(solution.backgrounds(), np.full(2, 1e-4))[1:]


@pytest.mark.parametrize("start", [HALF, BOX, Profile(lambda x: np.where(x < 0.37, x, np.inf))])
def test_a_wall_is_a_jump_that_the_path_meets(start):
    assert choose_method(None, start).default_rtol(500, start) == 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("Lambda", "start"), [(500, HALF), (2000, BOX)], ids=["wall", "box"])
def test_a_path_beside_walls_is_that_of_a_finer_grid_in_another_frame(monkeypatch, Lambda, start):
    path = solve(Lambda, initial=start)
    monkeypatch.setattr(frames, "MOST_GROWTH", 14.0)
    finer = solve(Lambda, initial=start, method=path.method, resolution=path.resolution + 2)
    assert path.error <= 1e-6
    assert abs(path.H - finer.H) <= path.H_error
    assert abs(path.S - finer.S) <= path.S_error


@pytest.mark.slow
def test_a_wall_is_solved_at_the_end_of_the_range():
    """Lambda H - S is the least over all noises, and it rises with h(x,0)."""
    path = solve(2000, initial=HALF)
    assert path.error <= 1e-6
    flat = theory.exact(2000)
    assert 2000 * path.H - path.S > 2000 * flat[0] - flat[1]
    # In the inviscid limit S = (2/5) Lambda H, and the corrections to H are of order ln Lambda.
    assert abs(path.H - 2.5 * path.S / 2000) < np.log(2000)


@pytest.mark.parametrize("Lambda", [-8, 0, 0.5, 30, 200])
@pytest.mark.slow
def test_the_mass_coordinate_gives_the_droplets_exact_prefactor(Lambda):
    (F, slope), (F_error, slope_error) = in_mass(Lambda, Droplet())
    H = theory.exact(Lambda + 1e-2 * np.array([-2, -1, 1, 2]), Droplet())[0]
    assert abs(F - theory.prefactor(Lambda)) <= F_error <= 1e-4 * max(abs(F), 1)
    assert abs(slope - H @ [1, -8, 8, -1] / 0.12) <= slope_error <= 1e-4 * slope


def test_the_grid_in_the_mass_coordinate_is_of_second_order():
    with one_thread():
        background = next(backgrounds(100, Droplet()))
        riccati, xi = MassRiccati(background, 4, 1e-9), mass_map(background)
        F = np.array([riccati.on(MassGrid(xi, size))[0] for size in (50, 100)])
    coarse, fine = F - theory.prefactor(100)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("Lambda", "start"),
    [(100, HALF), (5, TWO), (200, Profile(np.cos))],
    ids=["wall", "two droplets", "periodic"],
)
def test_the_two_forms_of_the_riccati_equation_agree(Lambda, start):
    path, (values, errors) = solve(Lambda, initial=start), in_mass(Lambda, start)
    assert path.F != values[0]
    assert abs(path.F - values[0]) <= path.F_error + errors[0]
    assert max(path.F_error, errors[0]) <= 1e-4 * max(path.F, 1)


@pytest.mark.slow
def test_the_prefactor_keeps_to_one_of_two_mirror_images():
    """A grid that was placed for one of them would cut off a part of the other."""
    with one_thread():
        x0 = [path.x0 for path in backgrounds(-15, TWO)]
    assert x0 == pytest.approx([x0[0]] * len(x0), rel=1e-4)
    left, right = (solve(-15 + step, initial=TWO, rtol=1e-7).H for step in (-0.02, 0.02))
    assert solve(-15, initial=TWO).dH_dLambda == pytest.approx((right - left) / 0.04, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("Lambda", "start"), [(50, HALF), (20, BOX), (120, TWO)], ids=["wall", "box", "two droplets"]
)
def test_the_prefactor_is_found_where_p_and_q_span_many_e_folds(monkeypatch, Lambda, start):
    path = solve(Lambda, initial=start)
    assert path.F_error <= 1e-4 * path.F
    monkeypatch.setattr("kpzsolve._prefactor.mass_grid.POWER", 0.45)
    (F, _), (F_error, _) = in_mass(Lambda, start)
    assert 0 < abs(path.F - F) <= path.F_error + F_error
    left, right = (solve(Lambda * side, initial=start, rtol=1e-7).H for side in (0.99, 1.01))
    assert path.dH_dLambda == pytest.approx((right - left) / (0.02 * Lambda), rel=1e-4)
    assert 0 < path.next_order(0.1) < 0.1
