"""Scans as instruments save them: their layouts, the user's choices, and their limits."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from kpzsolve import Problem, Profile, Ring, solve
from kpzsolve._table import read_table, table
from kpzsolve.units import Interface

TABLES = Path(__file__).parents[1] / "tables"
X, H = [-2, -1, 0, 1, 2], [0.1, 0.4, 0.9, 0.3, 0.2]


def rows(pattern="{x},{h}", x=X, h=H):
    return "".join(pattern.format(x=a, h=b) + "\n" for a, b in zip(x, h, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, **choices):
        (tmp_path / "scan.txt").write_text(text, encoding="utf-8")
        return Profile.read(tmp_path / "scan.txt", **choices)

    return read


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("index_x_y.csv", "µm"),
        ("x_y_valid.txt", "mm"),
        ("labview.lvm", None),
        ("igor.itx", None),
        ("note_on_two_lines.csv", None),
    ],
)
def test_each_instrument_gives_the_same_profile(name, unit):
    front = Profile.read(TABLES / name)
    assert (front, front.units) == (Profile(X, H), (unit, unit))


def test_a_height_may_stand_before_its_distance():
    front = Profile.read(TABLES / "height_first.csv")
    assert front == Profile(X, [0.1, 0.4, 0.5, 0.3, 0.2])
    assert front.source.endswith(
        "x is column 1 (Distance, um) and h is column 0 (Z, um), on lines 2 to 6"
    )


def test_a_header_that_counts_the_rows_is_not_taken_for_a_point():
    with pytest.raises(ValueError, match=r"line 3: '0 5' may be a point .* skip=2 .* skip=3"):
        Profile.read(TABLES / "block_line.txt")
    assert Profile.read(TABLES / "block_line.txt", skip=3) == Profile(np.arange(5) + 0.5, H)
    assert Profile.read(TABLES / "block_line.txt", skip=2).h == (5, *H)


def test_mixed_units_are_kept_and_named_in_a_warning():
    with pytest.warns(UserWarning, match="x is in µm and h in nm"):
        front = Profile.read(TABLES / "mixed_units.csv")
    assert (front.h, front.units) == ((100, 400, 900, 300, 200), ("µm", "nm"))
    assert pickle.loads(pickle.dumps(front.centred().levelled())).units == ("µm", "nm")
    assert Interface(nu=1, lambda_=1, D=1, T=2).rescaled(front).units == (None, None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("x / um,h / µm", ("um", "µm")),
        ("x_mm,h_mm", ("mm", "mm")),
        ("# x in mm, h in mm", ("mm", "mm")),
        ('x [m],"h(x, 0) [m]"', ("m", "m")),
        ("x,h\nnm,nm", ("nm", "nm")),
        ("x (mm),h(x)", ("mm", None)),
        ("x,h_min", (None, None)),
    ],
)
def test_units_are_read_beside_the_names_or_below_them(read, header, units):
    assert read(f"{header}\n{rows()}").units == units


@pytest.mark.parametrize(
    "text",
    [
        "X,Y,Z\n" + rows("{x},7.5,{h}"),
        "Lateral(um),Raw(um),,\n" + rows("{x},{h},,") + "\nRa,0.25\nEnd of scan\n",
        'x,h,note\n-2,0.1,"\n' + rows('{x},{h},"', X[1:], H[1:]),
        "x,h\n" + rows(x=X[:2], h=H[:2]) + "x,h\n" + rows(x=X[2:], h=H[2:]),
    ],
)
def test_other_layouts_of_one_profile_are_read(read, text):
    assert read(text) == Profile(X, H)


HALVES = np.add(X, 0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n" + rows("{h},{x}"), "either may be x; set x=0 or x=1"),
        (rows("{h},{x}"), "either may be x; set x=0 or x=1"),
        ("x,y,z\n" + rows("{x},{x},{h}"), "several that may be h; choose with h="),
        ("x,y,signal\n" + rows("{x},{x},{h}"), r"choose with h=.* 2 \(signal\)"),
        ("x,y,signal\n" + rows("{x},3,{h}"), "choose with h="),
        (rows("{x},nan,{h}"), "3 columns; choose with x= and h="),
        ("x,y,valid\n" + rows("{x},{h},1").replace("0.9,1", "0,0"), "line 4 is flagged"),
        ("512,0.25\nx,h\n" + rows(), "line 2: 'x' is not a number; set skip=2"),
        ("x,h\n" + rows() + "3\n", "missing on line 7"),
        ("x,h\n" + rows() + "x,h\n" + rows(x=HALVES), "line 8: x passes over .* a second time"),
        (rows() + "\n" + rows(x=HALVES), "line 7: x passes over"),
        (rows() + rows(x=-HALVES, h=np.add(H, 1)), "line 6: x passes over"),
        ("# t = 0\n" + rows() + "# t = 1\n" + rows(x=np.add(X, 5)), "line 7: .* second block"),
    ],
)
def test_rows_that_are_not_plainly_one_profile_are_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_midpoints_that_are_appended_to_a_curve_are_part_of_it(read):
    x = np.append(np.arange(-8, 9), np.arange(-8, 8) + 0.5) / 4
    assert read(rows(x=x, h=np.cos(x))) == Profile(x, np.cos(x))


SCAN = "Stylus\n1,2,3\nDistance (mm),Raw (mm),Smoothed (mm)\n" + rows("{x},9,{h}")


@pytest.mark.parametrize(
    "choices",
    [
        {"x": "Distance", "h": 2, "skip": 2},
        {"h": "smoothed", "skip": 2},
        {"x": "Distance (mm)", "h": "2", "skip": 2.0},
        {"x": np.int64(0), "h": 2, "skip": 3},
    ],
)
def test_the_user_chooses_columns_and_lines(read, choices):
    assert read(SCAN, **choices) == Profile(X, H)


def test_one_choice_settles_two_columns_whatever_their_names(read):
    assert read("x,h\n" + rows("{h},{x}"), x=1) == Profile(X, H)
    assert read(rows("{h},{x}"), h=0) == Profile(X, H)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"h": "Height"}, r"h='Height' is no column of numbers; .* 2 \(Smoothed, mm\)"),
        ({"h": 3}, "h=3 is no column"),
        ({"h": -1}, "h must be a column's name, or its number from 0, not -1"),
        ({"x": True}, "x must be a column's name"),
        ({"x": 0, "h": "Distance"}, "both column 0"),
        ({"skip": 1.5}, "skip must be a number of lines"),
        ({"skip": 8}, "passes over all of its 8 lines"),
    ],
)
def test_a_choice_that_does_not_fit_is_refused(read, choices, cause):
    with pytest.raises(ValueError, match=cause):
        read(SCAN, **{"skip": 2} | choices)


def test_the_home_folder_is_expanded(monkeypatch):
    monkeypatch.setenv("HOME", str(TABLES))
    assert Profile.read("~/igor.itx") == Profile(X, H)


def test_any_table_is_read_as_named_columns_with_units(tmp_path):
    (tmp_path / "t.csv").write_text("run;time (s);height (mm)\na;1;0,5\na;2;0,75\nb;1;0,25\n")
    found = read_table(tmp_path / "t.csv")
    assert (found.numeric, found.header.units) == ([1, 2], {1: "s", 2: "mm"})
    times, heights = found.numbers(found.column("time", "Time"), 2)
    assert (times.tolist(), heights.tolist()) == ([1, 2, 1], [0.5, 0.75, 0.25])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1001;n/a", "missing on line 1002"),
        ("1001;1.250", "line 1002: '1.250' is 1.25 if"),
        ("1001;1;5", "line 1002 has 3 columns"),
        ("1001;1_0", "line 1002: '1_0' is not a number"),
    ],
)
def test_every_row_of_a_long_table_is_checked(read, row, cause):
    lines = [f"{i};{i % 7},5" for i in range(5000)]
    assert read("\n".join(lines)).h == tuple(i % 7 + 0.5 for i in range(5000))
    with pytest.raises(ValueError, match=cause):
        read("\n".join([*lines[:1001], row, *lines[1002:]]))


def test_a_file_past_the_limits_is_refused(read, monkeypatch):
    with pytest.raises(ValueError, match="2,000,001 lines, past the limit of 2,000,000"):
        read("1,2\n" * 2_000_001)
    monkeypatch.setattr(table, "MOST_BYTES", 10)
    with pytest.raises(ValueError, match=r"past the limit of \d+ MB"):
        read(rows())


def test_centring_moves_the_rows_and_the_breaks():
    x = np.arange(11.0)
    kinked = Profile(x, abs(x - 4), breaks=[4])
    assert kinked.height(np.array(4.0)) == pytest.approx(0)
    assert kinked.centred() == Profile(x - 5, abs(x - 4), breaks=[-1])
    assert kinked.centred(at=4).height(np.array([-0.5, 2])) == pytest.approx([0.5, 2])


def test_levelling_takes_out_the_best_line_even_far_from_the_origin():
    x, bump = 1e6 + np.arange(5.0), np.array([1, -2, 2, -2, 1])
    assert Profile(x, 7 + 3 * (x - 1e6) + bump).levelled().h == pytest.approx(bump, abs=1e-8)


@pytest.mark.parametrize("step", ["centred", "levelled"])
def test_a_function_is_neither_centred_nor_levelled(step):
    with pytest.raises(ValueError, match=f"only a table can be {step}"):
        getattr(Profile(np.cos), step)()


def wave(x):
    return 0.5 * np.sin(np.pi * x / 2 + 0.7)


@pytest.fixture(scope="module")
def on_ring():
    return solve(3, initial=Profile(wave), domain=Ring(4))


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(0, 4, 65),
        np.linspace(0, 4, 64, endpoint=False),
        np.linspace(-2, 2, 64, endpoint=False) + 1 / 32,
        np.linspace(-2, 2, 65) * (1 - 1e-7),
    ],
    ids=["repeated end", "no repeated end", "centred", "rounded"],
)
def test_a_table_over_one_period_covers_a_ring(x, on_ring):
    path = solve(3, initial=Profile(x, wave(x)), domain=Ring(4))
    assert abs(path.H - on_ring.H) <= path.H_error + on_ring.H_error < 1e-4
    problem = Problem(Profile(x, wave(x)), Ring(4))
    assert Problem.rebuild(problem.describe()) == problem


def test_ends_of_a_period_that_differ_are_a_jump():
    x = np.linspace(0, 4, 33)
    start = Problem(Profile(x, x / 4), Ring(4)).initial
    assert start.height(np.array([-2, -0.01, 0.01, 2])) == pytest.approx([0.5, 0.9975, 0.0025, 0.5])


def test_a_table_over_part_of_a_period_is_too_short():
    x = np.linspace(-1.8, 1.8, 65)
    with pytest.raises(ValueError, match="too short"):
        solve(3, initial=Profile(x, wave(x)), domain=Ring(4))
