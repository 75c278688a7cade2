from dataclasses import dataclass

import numpy as np
import pytest

from kpzsolve import Droplet, Initial, Parabola, Profile, Stationary, solve, theory


def bump(x):
    return 1.5 * np.exp(-((x - 1) ** 2))


def test_the_stationary_start_matches_the_reference_within_its_error(reference):
    for row in reference("stationary"):
        path = solve(row["Lambda"], initial=Stationary())
        assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=min(path.error, 1e-5))
        assert (path.order_parameter > 0.1) == (row["Lambda"] < theory.critical_point()[0])


def test_the_profiles_match_the_reference(reference):
    starts = {"x^2": Profile(np.square), "1.5*exp(-(x-1)^2)": Profile(bump)}
    for row in reference("profiles"):
        path = solve(row["Lambda"], initial=starts[row["h0"]])
        assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=1e-5)


@pytest.mark.parametrize("Lambda", [-4, 8])
def test_a_tilt_lowers_H_and_leaves_S(Lambda):
    path, (H, S) = solve(Lambda, initial=Profile(lambda x: 1.2 * x)), theory.exact(Lambda)
    assert (path.H + 1.2**2 / 2, path.S) == pytest.approx((H, S), rel=path.error)


@pytest.mark.parametrize("Lambda", [-8, 8])
def test_a_mirrored_profile_gives_the_same_H_and_S(Lambda):
    path, mirrored = (
        solve(Lambda, initial=Profile(h), resolution=48) for h in (bump, lambda x: bump(-x))
    )
    assert (path.H, path.S) == pytest.approx((mirrored.H, mirrored.S), rel=1e-7)


@pytest.mark.parametrize("Lambda", [-20, 100])
def test_a_parabola_tends_to_the_flat_start_and_to_the_droplet(Lambda):
    flat, droplet = theory.exact(Lambda)[1], theory.exact(Lambda, Droplet())[1]
    misses = [abs(solve(Lambda, initial=Parabola(L)).S / flat - 1) for L in (1e4, 1e6)]
    assert misses[1] < misses[0] / 50 < 1e-4
    assert solve(Lambda, initial=Parabola(1e-6)).S == pytest.approx(droplet, rel=1e-2)


def test_the_deeper_of_two_wells_is_found():
    def wells(near, far):
        return Profile(lambda x: -near * np.exp(-((x + 1.5) ** 2)) - far * np.exp(-((x - 3) ** 2)))

    path = solve(-12, initial=wells(2, 12), resolution=64)
    x = np.linspace(-6, 6, 241)
    assert x[np.argmin(path.rho(x, 0))] == pytest.approx(3, abs=0.5)


def test_a_table_stands_for_its_function():
    x = np.random.default_rng(0).permutation(np.linspace(-12, 12, 481))
    table, function = (
        solve(3, initial=p, resolution=48) for p in (Profile(x, bump(x)), Profile(bump))
    )
    assert (table.H, table.S) == pytest.approx((function.H, function.S), rel=1e-6)


def test_a_table_too_short_for_the_path_is_refused():
    x = np.linspace(-2, 2, 41)
    with pytest.raises(ValueError, match="too short"):
        solve(3, initial=Profile(x, bump(x)))


@pytest.mark.parametrize(
    ("h", "cause"), [(lambda x: -(x**2), "falls so fast"), (np.sqrt, "not a number")]
)
def test_a_profile_with_no_answer_is_refused(h, cause):
    with pytest.raises(ValueError, match=cause):
        solve(1, initial=Profile(h))


def test_a_new_start_is_one_class(monkeypatch):
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))

    @dataclass(frozen=True)
    class Ramp(Initial):
        kind = "ramp"
        slope: float

        def height(self, x):
            return self.slope * x

    path = solve(2, initial=Initial.rebuild({"kind": "ramp", "slope": 1}))
    assert path.S == pytest.approx(theory.exact(2)[1], rel=1e-5)


def test_a_subclass_may_build_on_its_parent_s_height(monkeypatch):
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))

    class Raised(Parabola):
        def height(self, x):
            return super().height(x) + 1

    assert Raised(2).noise_free_H() == pytest.approx(1 + np.log(2))
