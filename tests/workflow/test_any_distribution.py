"""The prefactor and the distribution in studies of other problems, over H, and at any height."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

from catalog import faults, open_study
from kpzsolve import HalfLine, Height, Problem, Ring, SpaceAverage, Stationary, Wedge, solve
from kpzsolve.estimate import estimate
from kpzsolve.quantities import Point, Prefactors
from kpzsolve.weak_noise import ExpansionWarning

ELEMENTS = {"resolution": [6, 8, 10], "histories": False, "prefactor": True}
MEAN = {"domain": Ring(8), "observable": SpaceAverage()}


def assert_agrees(row, path, epsilon, order=1e-3):
    found = estimate(path, epsilon)
    for name in ("log_density", "log_tail"):
        assert abs(row[name] - getattr(found, name)) <= row[f"{name}_error"] + found.log_error
    assert row.next_order == pytest.approx(found.next_order, rel=order)


@pytest.fixture(scope="module")
def flat(store, tmp_path_factory):
    folder, Lambda = tmp_path_factory.mktemp("flat"), [-12, -9, -6.5, -4, -2, 0, 2, 5, 9, 14, 20]
    store(folder, Lambda=Lambda, resolution=[22, 28, 36], histories=False, prefactor=True)
    return open_study(folder)


@pytest.fixture(scope="module")
def walls(store, tmp_path_factory):
    """Over H, of a negative multiple of the height, so that the soliton is at Lambda > 0."""
    folder, observable = tmp_path_factory.mktemp("walls"), [{"kind": "height", "weight": -2}]
    domain = {"kind": "half-line", "slope": [0, 1]}
    store(folder, H=[-2, 3], domain=domain, observable=observable, **ELEMENTS)
    return open_study(folder)


@pytest.mark.slow
def test_a_study_over_H_has_each_paths_own_probability(walls):
    result = walls.kpz.distribution([0.1, 1])
    assert result.log_tail.dims == ("slope", "H", "epsilon")
    path = solve(H=3, domain=HalfLine(1), observable=-2 * Height())
    assert result.Lambda.sel(slope=1, H=3) == pytest.approx(path.Lambda)
    for epsilon in (0.1, 1):
        assert_agrees(result.sel(slope=1, H=3, epsilon=epsilon), path, epsilon)
    with pytest.warns(ExpansionWarning) as own:
        path.log_density(20)
    with pytest.warns(ExpansionWarning) as stage:
        walls.sel(slope=[1], H=[3]).kpz.distribution(20)
    assert str(stage[0].message) == str(own[0].message)
    for figure in ("prefactor", "distribution"):
        assert getattr(walls.kpz.plot, figure)(ax=Figure().add_subplot()).has_data()


@pytest.mark.slow
def test_a_zero_mode_and_a_concave_action_count_as_in_the_path(store, tmp_path):
    store(tmp_path, H=-5.5, **MEAN, **ELEMENTS)
    path, ds = solve(H=-5.5, **MEAN), open_study(tmp_path)
    assert path.zero_modes == 1
    assert path.dH_dLambda < 0
    assert ds.kpz.convergence().zero_modes.item() == 1
    row = ds.kpz.distribution(0.01).isel(H=0)
    assert 0 < row.log_density_error < 0.05
    assert_agrees(row, path, 0.01)


@pytest.mark.slow
def test_interpolated_heights_lie_within_their_errors(flat):
    heights = [-5, -1.3, 0.01, 6.3]
    result = flat.kpz.distribution([0.05, 1], H=heights)
    assert result.log_tail.dims == ("H", "epsilon")
    assert (result.note == "").all()
    assert result.log_density_error.max() < 0.05
    for H in heights:
        path = solve(H=H)
        assert abs(result.Lambda.sel(H=H) - path.Lambda) <= result.Lambda_error.sel(H=H)
        for epsilon in (0.05, 1):
            assert_agrees(result.sel(H=H, epsilon=epsilon), path, epsilon, order=0.1)


@pytest.mark.slow
def test_at_its_own_heights_a_study_gives_its_cells(flat):
    cells = flat.kpz.distribution(0.5)
    again = flat.kpz.distribution(0.5, H=cells.H)
    np.testing.assert_array_equal(again.log_tail, cells.log_tail)
    assert flat.kpz.distribution(0.5, H=1).log_tail.dims == ()


@pytest.mark.slow
def test_a_height_that_the_points_do_not_reach_has_a_note(flat):
    result = flat.kpz.distribution(0.1, H=[-50, 1, 50])
    assert result.log_density.notnull().values.tolist() == [False, True, False]
    assert "outside the points" in result.note.values[0]
    sparse = flat.sel(Lambda=[-12, 20]).kpz.distribution(0.1, H=1)
    assert sparse.log_tail.isnull()
    assert "too few" in sparse.note.item()
    with pytest.raises(ValueError, match="H must be a number or a list"):
        flat.kpz.distribution(0.1, H=[np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("has_order_parameter", [True, False])
def test_nothing_is_interpolated_across_a_transition(stationary, has_order_parameter):
    ds = stationary if has_order_parameter else stationary.drop_vars("order_parameter")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = ds.kpz.distribution(0.01, H=[-3.7, -0.8])
    assert result.log_density[0].isnull()
    assert "transition" in result.note.values[0]
    assert_agrees(result.isel(H=1), solve(H=-0.8, initial=Stationary()), 0.01, order=0.2)


@pytest.fixture(scope="module")
def stationary(store, tmp_path_factory):
    folder, Lambda = tmp_path_factory.mktemp("stationary"), [-9, -8, -7, -5, -3, -2, -1, 1, 2]
    store(folder, Lambda=Lambda, initial="stationary", method="spectral-elements", **ELEMENTS)
    return open_study(folder)


def test_only_a_cell_that_a_released_version_could_store_is_suspected():
    line, ring = Point(Problem(Wedge(-1)), -20), Point(Problem(Wedge(-1), Ring(8)), -20)
    assert Prefactors.known_fault(line, {})
    assert Prefactors().outdated(line)
    for point in (ring, Point(line.problem, -20, "H")):
        assert not Prefactors.known_fault(point, {})
        assert not Prefactors().outdated(point)


@pytest.mark.slow
def test_cells_of_another_problem_are_sound_even_without_their_revision(walls):
    assert not faults.find(walls.drop_vars("prefactor_revision"))
