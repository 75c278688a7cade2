"""The working memory of rho and h is small, and does not grow with the number of points."""

import tracemalloc

import numpy as np
import pytest

from kpzsolve import Profile, Stationary, Wedge, solve

#: Bytes. One batch of points with a row of the grid for each would take several times this.
MOST_WORKING_MEMORY = 4e7


def working_memory(field, x, t):
    field(0, 0.5)
    tracemalloc.start()
    try:
        values = field(x, t)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    some = slice(None, None, x.size // 7)
    singly = [field(*point) for point in zip(x[some], t[some], strict=True)]
    assert values[some] == pytest.approx(singly, rel=1e-9, abs=1e-12)
    return peak - values.nbytes


@pytest.mark.parametrize(
    "keys",
    [{}, {"initial": Wedge(1)}, {"initial": Stationary()}, {"method": "chernykh-stepanov"}],
    ids=["spectral", "elements", "stationary", "chernykh-stepanov"],
)
@pytest.mark.slow
def test_rho_at_scattered_points_takes_little_memory(keys):
    rho, rng = solve(3, **keys).rho, np.random.default_rng(0)
    few, many = (working_memory(rho, rng.normal(size=n), rng.random(n)) for n in (70_000, 280_000))
    assert many < min(1.1 * few, MOST_WORKING_MEMORY)


@pytest.mark.slow
def test_h_at_scattered_points_takes_little_memory():
    h, rng = solve(3).h, np.random.default_rng(0)
    few, many = (working_memory(h, rng.normal(size=n), rng.random(n)) for n in (70_000, 280_000))
    assert many < min(1.1 * few, MOST_WORKING_MEMORY)


@pytest.mark.slow
def test_h_of_a_profile_takes_little_memory_when_each_point_needs_nodes_of_its_own():
    x = np.random.default_rng(0).uniform(-20, 20, 4000)
    h = solve(3, initial=Profile(np.cos)).h
    assert working_memory(h, x, np.full(x.size, 1e-9)) < MOST_WORKING_MEMORY
