"""Kinks and jumps: named or found, in a function or in a table."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from kpzsolve import Initial, Profile, solve

X = np.linspace(-12, 12, 241)
BETWEEN = np.linspace(-11.987, 11.987, 1000)


def breaks_of(start):
    return start.landscape().survey.breaks.tolist()


def is_one_spline(x, h):
    at = (x[1:] + x[:-1]) / 2
    return np.array_equal(Profile(x, h).height(at), CubicSpline(x, h)(at))


@pytest.mark.parametrize("at", [0.0, 0.33, 0.3 + 1e-5, -1.5])
@pytest.mark.parametrize("named", [False, True])
def test_a_table_of_a_corner_is_joined_exactly(at, named):
    table = Profile(X, abs(X - at), breaks=[at] * named)
    assert breaks_of(table) == pytest.approx([at], abs=1e-12)
    assert table.height(BETWEEN) == pytest.approx(abs(BETWEEN - at), abs=1e-12)
    assert table.height_error(5) < 1e-10


@pytest.mark.parametrize("on_row", [0.0, 1.5, 3.0, 99.0])
def test_a_named_jump_is_exact_whatever_the_row_on_it_holds(on_row):
    table = Profile(X, np.heaviside(X.round(9) - 0.5, on_row / 3) * 3, breaks=[0.5])
    assert table.height(BETWEEN) == pytest.approx(3.0 * (BETWEEN > 0.5), abs=1e-12)
    assert table.height_error(5) < 1e-10


@pytest.mark.parametrize(
    ("h", "places"),
    [
        (3.0 * (X > 0.52), [0.55]),
        (0.1 * (X > 0.52), [0.55]),
        (np.sign(X.round(9)), [0]),
        (np.maximum(X, 0), [0]),
        (-2.0 * (abs(X) < 0.25), [-0.25, 0.25]),
        (np.round(np.cos(X) + abs(X - 0.33), 6), [0.33]),
        (abs(np.sin(X / 2)), [-2 * np.pi, 0, 2 * np.pi]),
        (1.0 * (np.sin(X + 0.03) > 0), 0.1 * np.floor(10 * np.pi * np.arange(-3, 4) - 0.3) + 0.05),
    ],
)
def test_the_breaks_in_a_tables_rows_are_found(h, places):
    assert breaks_of(Profile(X, h)) == pytest.approx(list(places), abs=1e-4)


def test_naming_one_break_leaves_the_others_to_be_found():
    table = Profile(X, abs(X + 1.23) + 2.0 * (X > 0.52), breaks=0.52)
    assert breaks_of(table) == pytest.approx([-1.23, 0.52])


@pytest.mark.slow
def test_smooth_noisy_and_rounded_tables_keep_one_spline():
    random = np.random.default_rng(7)
    for _ in range(25):
        x = np.linspace(-12, 12, random.integers(100, 600))
        x += random.choice([0, 0.4]) * random.uniform(-1, 1, x.size) * (x[1] - x[0])
        u = (x - random.uniform(-3, 3)) / random.uniform(0.6, 3)
        shape = random.choice([np.exp(-(u**2)), np.cos(u), np.tanh(u), np.hypot(u, 1), u])
        h, digits = random.uniform(1, 4) * shape, random.integers(2, 9)
        noise = 10.0**-digits * random.standard_t(3, x.size)
        printed = np.array([float(f"{value:.{digits}g}") for value in h])
        for rows in (h, h + noise, h.round(digits), printed, h.astype("f4").astype(float)):
            assert is_one_spline(x, rows)


@pytest.mark.parametrize("h", [1.0 * (X == X[120]), np.maximum(X - 0.33, 0) ** 2])
def test_a_stray_row_or_a_jump_in_curvature_is_no_break(h):
    assert is_one_spline(X, h)


@pytest.mark.parametrize(
    ("h", "breaks", "most"),
    [
        (lambda x: np.cos(x) + 2 * abs(x - 0.33), None, 1e-4),
        (lambda x: np.cos(x) + 3.0 * (x > 0.501), [0.501], 1e-4),
        (lambda x: 3.0 * (x > 0.501), None, 0.2),
    ],
)
def test_a_broken_tables_error_covers_its_function(h, breaks, most):
    table, function = (solve(-4, initial=p) for p in (Profile(X, h(X), breaks=breaks), Profile(h)))
    assert abs(table.H - function.H) <= table.H_error < most
    assert abs(table.S - function.S) <= table.S_error


def test_a_named_break_of_a_function_is_surveyed_once_and_exactly():
    assert breaks_of(Profile(lambda x: abs(x - 0.3) + (x > 1), breaks=[1, 0.3, 2])) == [0.3, 1, 2]


@pytest.mark.parametrize(("slope", "at"), [(1, 7.3), (0.05, -2.2)])
def test_a_slight_or_distant_kink_of_a_function_is_found(slope, at):
    assert breaks_of(Profile(lambda x: slope * abs(x - at))) == pytest.approx([at], abs=1e-6)


def test_a_kink_on_a_knot_is_a_break_and_a_smooth_knot_is_not():
    @dataclass(frozen=True)
    class Bent(Initial):
        def height(self, x):
            return np.cos(x) + abs(x - 1)

        def knots(self):
            return np.array([-1.0, 1.0])

    assert breaks_of(Bent()) == [1]


def test_only_named_breaks_are_described():
    assert Profile(X, abs(X)).describe().keys() == {"kind", "x", "h"}
    table = Profile(X, abs(X), breaks=np.array([1, 0, 1]))
    assert table.describe()["breaks"] == [0, 1]
    assert Initial.rebuild(table.describe()) == table == pickle.loads(pickle.dumps(table))
    assert table != Profile(X, abs(X))


def test_a_file_takes_breaks(tmp_path):
    np.savetxt(file := tmp_path / "h.txt", np.c_[X, abs(X)])
    keys = {"kind": "profile", "file": file, "breaks": [0]}
    assert Profile.read(file, breaks=[0]) == Initial.rebuild(keys) == Profile(X, abs(X), breaks=[0])


def test_the_plain_join_is_one_spline_unless_breaks_are_named():
    plain = Profile(X, abs(X)).plainly_joined()
    assert np.array_equal(plain.height(BETWEEN), CubicSpline(X, abs(X))(BETWEEN))
    assert plain.height_error(1) > 1e-5
    for start in (Profile(X, abs(X), breaks=[0]), Profile(X, np.cos(X)), Profile(np.abs)):
        assert start.plainly_joined() is start


@pytest.mark.parametrize(
    ("breaks", "cause"),
    [
        ("0.5", "must be a list"),
        ({"from": 0, "to": 1}, "must be a list"),
        ([np.nan], "finite real number"),
        ([[0, 1]], "finite real number"),
        (True, "finite real number"),
        ([150], "not inside the table"),
        ([12], "not inside the table"),
        ([0, 0.25], "has 2 between x = 0 and 0.25"),
        ([11.85], "has 2 between x = 11.85 and 12"),
    ],
)
def test_bad_breaks_are_refused_with_the_cause(breaks, cause):
    with pytest.raises(ValueError, match=cause):
        Profile(X, abs(X), breaks=breaks)


def test_the_papers_method_keeps_one_spline_unless_breaks_are_named():
    table, named = Profile(X, abs(X - 0.33)), Profile(X, abs(X - 0.33), breaks=[0.33])
    plain, broken = (solve(2, initial=start, resolution=24) for start in (table, named))
    assert np.array_equal(plain.initial.height(BETWEEN), CubicSpline(X, table.h)(BETWEEN))
    assert broken.initial is named
    assert solve(2, initial=table).initial is table
