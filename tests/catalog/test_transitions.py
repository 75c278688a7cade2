"""``ds.kpz.transitions()``, on exact curves and on a ring's own solves."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.optimize import brentq

import catalog
from kpzsolve import Droplet, Flat, Ring, SpaceAverage, Stationary, theory
from workflow import Study

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "transitions.py"))
#: Where the uniform path on a flat ring of length 4 turns unstable.
RING_H_C = -4.7538959


def over_lambda(Lambda, H, S, start=None):
    return BENCHMARK["study"](np.random.default_rng(0), Lambda, H, S, start)


def over_height(H, Lambda, S):
    """Three grids of spectral elements, for an observable that no closed form knows."""
    coords, blur = {"H": H, "resolution": [8, 10, 12]}, 1 + np.array([3e-9, -1e-10, 3e-12])
    cells = {"Lambda": np.outer(Lambda, blur), "S": np.outer(S, blur)}
    attrs = {"method": "spectral-elements", "observable": {"kind": "roughness"}}
    return xr.Dataset({k: (tuple(coords), v) for k, v in cells.items()}, coords, attrs)


def with_break(jump, bend, at=-3.123):
    """Below ``at``, Lambda is higher by ``jump``, and its slope is lower by ``bend``."""
    H = np.linspace(-4, -2, 21)
    u = np.minimum(H - at, 0)
    S = H**2 + 0.1 * np.sin(H) + jump * u - bend * (np.expm1(u) - u)
    return over_height(H, 2 * H + 0.1 * np.cos(H) + jump * (u < 0) - bend * np.expm1(u), S)


@pytest.mark.parametrize(("jump", "order"), [(0, 2), (0.01, 1), (0.5, 1)])
def test_a_break_in_the_action_is_found_with_its_order_and_its_slopes(jump, order):
    found = with_break(jump, 1.0).kpz.transitions()
    assert found.order.values.tolist() == [order]
    assert abs(found.H + 3.123) <= found.H_error < 1e-4
    above = 2 * -3.123 + 0.1 * math.cos(-3.123)
    assert abs(found.Lambda_above - above) <= found.Lambda_error < 1e-3
    assert abs(found.Lambda_below - above - jump) <= found.Lambda_error


def test_a_transition_that_lies_on_a_point_is_found_once():
    found = with_break(0, 1.0, at=-3.1).kpz.transitions()
    assert found.order.values.tolist() == [2]
    assert abs(found.H + 3.1) <= found.H_error < 1e-4


@pytest.mark.parametrize("start", [Flat(), Droplet()])
@pytest.mark.parametrize(
    "Lambda", [np.linspace(-60, 20, 17), -np.geomspace(300, 0.5, 10)], ids=["even", "log"]
)
def test_the_line_has_none(start, Lambda):
    found = over_lambda(Lambda, *theory.exact(Lambda, start)).kpz.transitions()
    assert found.sizes["transition"] == 0


@pytest.mark.parametrize("has_order_parameter", [True, False])
def test_the_stationary_transition_is_of_second_order(has_order_parameter):
    Lambda, (Lambda_c, H_c, _) = np.arange(-8, -4, 0.25), theory.critical_point()
    start = Stationary() if has_order_parameter else None
    found = over_lambda(Lambda, *theory.exact(Lambda, Stationary()), start).kpz.transitions()
    assert found.order.values.tolist() == [2]
    assert abs(found.H - H_c) <= found.H_error < 1e-2
    assert abs(found.Lambda_below - Lambda_c) <= found.Lambda_error < 1e-2


def test_an_order_parameter_brackets_a_transition_on_any_lattice():
    Lambda, start = np.array([-30.0, -3, -1, 1, 3]), Stationary()
    found = over_lambda(Lambda, *theory.exact(Lambda, start), start).kpz.transitions()
    assert abs(found.H - theory.critical_point()[1]) <= found.H_error
    assert "order is unknown" in found.note.item()


def test_a_strong_soliton_is_not_continued_across_a_wide_gap():
    Lambda = np.array([-40.0, -30, -25, -20, -13, -2, 0.5, 4, 6])
    cells = over_lambda(Lambda, *theory.exact(Lambda, Stationary()), Stationary())
    found = cells.kpz.transitions()
    assert found.order.isnull().all()
    assert abs(found.H - theory.critical_point()[1]) <= found.H_error


def test_nearly_repeated_points_do_not_move_a_transition():
    Lambda = np.arange(-8, -4, 0.25)
    Lambda = np.sort([*Lambda, *Lambda * (1 + 2e-4)])
    found = over_lambda(Lambda, *theory.exact(Lambda, Stationary())).kpz.transitions()
    assert found.order.values.tolist() == [2]
    assert abs(found.H - theory.critical_point()[1]) <= found.H_error


def test_over_lambda_a_jump_in_the_height_is_of_first_order_and_its_bar_spans_it():
    Lambda = np.linspace(-6, -1, 21)
    is_second = Lambda**2 / 2 < Lambda**2 - 3 * np.exp(0.1)
    H = np.where(is_second, 2 * Lambda, Lambda)
    S = np.where(is_second, Lambda**2 + 3 * np.exp(0.1), Lambda**2 / 2)
    found, tie = over_lambda(Lambda, H, S).kpz.transitions(), -math.sqrt(6 * np.exp(0.1))
    assert found.order.values.tolist() == [1]
    assert abs(found.Lambda_above - tie) <= found.Lambda_error < 1e-4
    assert [*(found.H - found.H_error), *(found.H + found.H_error)] == pytest.approx(
        [2 * tie, tie], abs=1e-3
    )


def test_a_search_that_cannot_be_made_says_so():
    found = with_break(0, 1.0).isel(resolution=[0, 1]).kpz.transitions()
    assert found.sizes["transition"] == 0
    assert "three grids" in found.search_note.item()


def test_slices_are_filled_up_to_the_longest_and_drawn_as_a_phase_diagram(tmp_path):
    both = xr.concat([with_break(0, 0), with_break(0.5, 1)], xr.DataArray([1, 2], dims="size"))
    with pytest.warns(UserWarning, match="count only the grids"):
        found = both.kpz.transitions()
    np.testing.assert_equal(found.order.transpose("size", "transition").values, [[np.nan], [1]])
    ax = both.kpz.plot.transitions(Figure().add_subplot())
    assert ax.containers[0].lines[0].get_xydata().tolist() == [[2, found.H.values[1, 0]]]
    assert ax.get_xlabel() == "size"


@pytest.mark.slow
def test_the_averages_study_finds_the_instability_of_a_ring_of_length_4(store, tmp_path):
    keys = dict(Study.read("averages"))
    near = [H for H in keys["H"] if -5.2 < H < -4.5]
    keys |= {"H": near, "domain": Ring(4), "observable": SpaceAverage()}
    store(tmp_path, **keys)
    found = catalog.open_study(tmp_path).kpz.transitions()
    k = math.pi / 2
    omega = brentq(lambda w: math.tan(w) + w / k**2, 1.6, 3.1, xtol=1e-14)
    assert -(k**2 + omega**2 / k**2) == pytest.approx(RING_H_C, abs=1e-7)
    assert found.order.values.tolist() == [2]
    assert abs(found.H + k**2 + omega**2 / k**2) <= found.H_error < 1e-5


@pytest.mark.slow
def test_the_mean_over_a_ring_of_length_6_has_a_corner(store, tmp_path):
    keys = {"domain": Ring(6), "observable": SpaceAverage(), "histories": False}
    store(tmp_path, H=np.linspace(-5.25, -4.8, 10).tolist(), resolution=[6, 8, 10], **keys)
    found = catalog.open_study(tmp_path).kpz.transitions()
    assert found.order.values.tolist() == [1]
    assert abs(found.Lambda_above - 6 * found.H) <= found.Lambda_error  # The uniform path.
    assert found.Lambda_below - found.Lambda_above > 2 * found.Lambda_error
