import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from kpzsolve import Droplet, Flat, Profile, Stationary, solve
from kpzsolve.quantities.nodes import LEAST_MARGIN, NODES, TIMES, feet_of, nodes


@pytest.mark.parametrize("Lambda", [-100, 0, 1000])
def test_paths_from_the_origin_keep_the_symmetric_nodes(Lambda):
    x = nodes(LEAST_MARGIN, Lambda, feet_of([Flat(), Droplet()]))
    assert np.array_equal(x, nodes(LEAST_MARGIN, Lambda))
    assert np.array_equal(x, -x[::-1])


def test_only_dips_that_may_win_are_followed():
    def dips(x):
        return -sum(depth * np.exp(-100 * (x - a) ** 2) for a, depth in {-2: 9, 1: 7, 3: 5}.items())

    assert np.ravel(feet_of([Profile(dips)])) == pytest.approx([-2, 0, 1, 0], abs=0.02)


FAR = Profile(lambda x: 2 * (x - 10) ** 2)


@pytest.mark.parametrize(
    ("start", "Lambda"), [(Stationary(), -100), (Stationary(), -8), (FAR, -100), (FAR, 100)]
)
def test_the_nodes_cover_and_resolve_a_path_that_travels(start, Lambda):
    x = nodes(np.abs(start.span(0)).max(), Lambda, feet_of([start]))
    assert x.size == NODES
    assert 0 in x
    assert (np.diff(x) > 0).all()

    path, between = solve(Lambda, initial=start, rtol=1e-6), (x[1:] + x[:-1]) / 2
    stored, rho = (path.rho(at, TIMES[:-1, None]) for at in (x, between))
    joined = CubicSpline(x, stored, axis=1)
    assert joined.integrate(x[0], x[-1]) == pytest.approx(Lambda, rel=5e-3)
    assert (abs(joined(between) - rho).max(1) < 2e-2 * abs(rho).max(1)).all()
