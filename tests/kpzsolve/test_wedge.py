import math

import numpy as np
import pytest
from scipy.special import erfcx

from kpzsolve import Initial, Profile, Wedge, solve, theory


@pytest.mark.parametrize("slope", [-30, -2, 0, 1e-3, 2, 300])
def test_the_closed_form_agrees_with_quadrature(slope):
    x, t = np.linspace(-20, 20, 41), np.array([0, 1e-6, 0.03, 1])[:, None]
    expected = Profile(lambda x: slope * abs(x)).noise_free(x, t)
    assert Wedge(slope).noise_free(x, t) == pytest.approx(expected, rel=1e-10, abs=1e-10)
    assert Wedge(slope).noise_free_H() == pytest.approx(-2 * math.log(erfcx(slope / 2)), abs=1e-12)


def test_a_wedge_matches_the_reference(reference):
    rows = [row for row in reference("starts") if row["h0"] == "2*abs(x)"]
    assert rows
    for row in rows:
        path = solve(row["Lambda"], initial=Wedge(2))
        assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=path.error + row["gap"])


def test_a_level_wedge_is_the_flat_start():
    path = solve(5, initial=Wedge(0))
    assert (path.H, path.S) == pytest.approx(theory.exact(5), rel=1e-8)


def test_a_soliton_slides_down_one_side_of_a_steep_ridge():
    path, (H, S) = solve(-60, initial=Wedge(-20)), theory.exact(-60)
    assert (path.H + 20**2 / 2, path.S) == pytest.approx((H, S), rel=1e-7)


def test_a_wedge_is_rebuilt_from_its_description():
    assert Wedge(2).describe() == {"kind": "wedge", "slope": 2.0}
    assert Initial.rebuild({"kind": "Wedge", "Slope": 2}) == Wedge(2)


@pytest.mark.parametrize("slope", [math.nan, math.inf, "2", [1, 2], True, 1j, -71, 1e5])
def test_a_bad_slope_is_refused(slope):
    with pytest.raises(ValueError, match="slope must"):
        Wedge(slope)
