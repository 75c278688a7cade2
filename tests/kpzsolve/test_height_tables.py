"""Tables of times and heights, in each layout."""

import numpy as np
import pytest

from kpzsolve.tables import read_heights

TIMES = np.array([10.0, 20.0, 40.0, 80.0])
HEIGHTS = (3 + 0.1 * TIMES[:, None] + np.random.default_rng(0).normal(size=(4, 40))).round(4)
LONG = [(t, run, h) for t, row in zip(TIMES, HEIGHTS, strict=True) for run, h in enumerate(row)]
DOWN, RUNS = np.c_[TIMES, HEIGHTS], range(HEIGHTS.shape[1])


def lines(header, rows, separator=","):
    return "\n".join([*[header] * bool(header), *(separator.join(map(str, row)) for row in rows)])


def read(tmp_path, text, **options):
    (file := tmp_path / "heights.csv").write_text(text)
    return read_heights(file, **options)


INDEXED = [(i, *row) for i, row in enumerate(HEIGHTS.T)]
LAYOUTS = {
    "down": lines("", DOWN, " "),
    "down with names": lines("Time (s)," + ",".join(f"run{i}" for i in RUNS), DOWN),
    "down from pandas": lines("," + ",".join(map(str, RUNS)), DOWN),
    "down with decimal commas": lines("", DOWN, ";").replace(".", ","),
    "across": lines("10,20,40,80", HEIGHTS.T),
    "across from pandas": lines(",10,20,40,80", INDEXED),
    "across with runs": lines("run,10,20,40,80", INDEXED),
    "across with labels": lines("t=10,t=20,t=40,t=80", HEIGHTS.T),
    "across with units": lines("10 s;20 s;40 s;80 s", HEIGHTS.T, ";"),
    "across from numpy": lines("# 10 20 40 80", HEIGHTS.T, " "),
    "across from R": lines('"","X10","X20","X40","X80"', [(f'"{i + 1}"', *r) for i, *r in INDEXED]),
    "long": lines("", [(t, h) for t, _, h in LONG]),
    "long by run": lines("h,t", [(h, t) for t, _, h in sorted(LONG, key=lambda row: row[1])]),
    "long with runs": lines("time,run,height", LONG),
    "long with named runs": lines("time,sample,height", [(t, f"r{i}", h) for t, i, h in LONG]),
    "long from pandas": lines(",time,height", [(i, t, h) for i, (t, _, h) in enumerate(LONG)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_times_and_heights(tmp_path, layout):
    table = read(tmp_path, LAYOUTS[layout])
    np.testing.assert_array_equal(table.times, TIMES)
    np.testing.assert_array_equal(table.heights, HEIGHTS)
    assert "4 times and 40 runs" in table.source


@pytest.mark.parametrize("layout", ["down with names", "across", "long with runs", "long"])
@pytest.mark.parametrize("mark", ["", "NaN", "NA"])
def test_a_missing_height_is_nan_in_its_own_place(tmp_path, layout, mark):
    text, expected = LAYOUTS[layout], HEIGHTS.copy()
    for place in ((0, 0), (2, 7), (3, 39)):
        text, expected[place] = text.replace(str(HEIGHTS[place]), mark), np.nan
    table = read(tmp_path, text)
    np.testing.assert_array_equal(table.heights, expected)
    assert "3 missing" in table.source


def test_runs_are_matched_by_name_when_rows_are_lost(tmp_path):
    table = read(tmp_path, lines("time,run,height", LONG[:45] + LONG[46:]))
    np.testing.assert_array_equal(np.argwhere(table.heights != HEIGHTS), [[1, 5]])


@pytest.mark.parametrize(
    ("text", "cause", "options"),
    [
        (lines("", LONG), "nothing shows where", {"time": 0, "run": 1, "height": 2}),
        (lines("time,plate,height", LONG), "may name the run", {"run": "plate"}),
        (lines("1,2,3,4", HEIGHTS.T), "nothing shows where", {"across": True}),
        (lines("t1,t2,t3,t4", HEIGHTS.T), "nothing shows where", {"across": True}),
        (lines("", np.c_[1:5, HEIGHTS]), "nothing shows where", {"time": 0}),
        (lines("", [(h, t) for t, _, h in LONG]), "no one column is named time", {"time": 1}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_table_with_two_readings_is_refused_until_an_option_settles_it(
    tmp_path, text, cause, options
):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, **options).heights, HEIGHTS)


def test_unequal_counts_without_runs_must_be_declared_independent(tmp_path):
    text = lines("time,height", [(t, h) for t, _, h in LONG[:-1]])
    with pytest.raises(ValueError, match="from 39 to 40 rows each"):
        read(tmp_path, text)
    assert np.isnan(read(tmp_path, text, independent=True).heights).sum() == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("", HEIGHTS), "nothing shows where the times are"),
        (lines("", HEIGHTS.T), "nothing shows where the times are"),
        (lines("10 s,20 s,40 s,2 min", HEIGHTS.T), "one unit"),
        (lines("time,run,height", [*LONG, LONG[3]]), "line 162 gives a second height"),
        (lines("time,run,height", [*LONG[:9], ("", 9, 1.5), *LONG[10:]]), "missing on line 11"),
        (LAYOUTS["down with names"].replace("run39", "mean"), r"\(mean\) is not named as"),
        (LAYOUTS["across"].replace(str(HEIGHTS[1, 5]), "4.o"), "line 7: '4.o' is not a number"),
        (LAYOUTS["across"].replace(str(HEIGHTS[1, 5]), "inf"), "line 7: 'inf' is no height"),
        (LAYOUTS["down"].replace(f" {HEIGHTS[1, 5]}", ""), "missing on line 2"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_heights_are_not_taken_for_times_when_the_labels_cannot_be_read(tmp_path):
    with pytest.raises(ValueError, match="line 2 looks like heights"):
        read(tmp_path, lines("10 s,20 s,40 s,last", HEIGHTS.T), across=True)
