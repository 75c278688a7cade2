"""Find the times and the heights of many runs in a table, whichever way it is laid out.

*Down*: each row is a time and its heights. *Across*: the header or the first row holds the times,
and each row below it is a run. *Long*: each row is a time, one height and perhaps the run's name.
"""

import os
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from kpzsolve._table.cells import MISSING, is_number, read_columns
from kpzsolve._table.header import counts_from
from kpzsolve._table.rows import split
from kpzsolve._table.table import Table, read_table
from kpzsolve.arrays import Array

#: Patterns for the names of the columns.
_TIME, _HEIGHT = r"(t|times?)([ _]?(s|sec|ms|min|h))?", r"h|heights?"
_RUN = r"(run|sample|reali[sz]ation|trial|seed|rep|replica|replicate|id)([ _.]?(id|no\.?|number))?"
#: A label that gives a time, such as 10, "10 s", "t=10", R's "X10" or "h(T = 10)".
_LABEL = re.compile(
    r"(?i)(x|(?:h\w* ?[(\[_ ])?(?:(?:t|time) ?[=_:]? ?)?)(\d[\d.,]*(?:e[-+]?\d+)?)(\D*)"
)
#: Unnamed times must lie this many standard deviations from the heights beside them, somewhere.
APART = 6.0
#: The most times, multiplied by the runs, that a long table may spread into.
MOST_CELLS = 50_000_000


class HeightTable(NamedTuple):
    """Heights at several times, as ``ds.kpz.fit`` takes them."""

    #: Over (time, run), with NaN where one is missing.
    heights: Array
    times: Array
    #: Which columns and lines were taken, in words.
    source: str


def read_heights(
    file: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    height: str | int | None = None,
    run: str | int | None = None,
    across: bool = False,
    independent: bool = False,
    skip: int | None = None,
) -> HeightTable:
    """The heights of many runs at several times, from a text file.

    The options are needed only where the file leaves a doubt. ``time``, ``height`` and ``run``
    choose columns, by name or by number from 0. ``across`` says that the header or the first row
    holds the times, and ``independent`` that no run was measured twice. ``skip`` is a number of
    lines to pass over.
    """
    try:
        if across and (time, height, run) != (None, None, None):
            raise ValueError("choose no columns if you set across, since all hold heights")
        given = ((time, _TIME), (height, _HEIGHT), (run, _RUN))
        expected = [re.escape(key) if isinstance(key, str) else usual for key, usual in given]
        table = read_table(file, skip, expected)
        found = _read(table, time, height, run, across, independent)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    lines, lost = table.rows.lines, np.isnan(found.heights).sum()
    counts = "{} times and {:,} runs".format(*found.heights.shape)
    counts += f", with {lost:,} missing" * bool(lost)
    return found._replace(source=f"{found.source}; lines {lines[0]} to {lines[-1]} hold {counts}")


def _read(
    table: Table, time: Any, height: Any, run: Any, across: bool, independent: bool
) -> HeightTable:
    t, h = _column(table, "time", time, _TIME), _column(table, "height", height, _HEIGHT)
    runs = [i for i in table.header.names if table.header.names[i] == run]
    r = runs[0] if len(runs) == 1 else _column(table, "run", run, _RUN)
    columns = [i for i in table.numeric if i not in (t, r)]
    if len(columns) > 1 and columns[0] == 0 and h != 0 and _is_index(table):
        columns = columns[1:]
    if across or (t, h) == (None, None):
        if labelled := _under_labels(table, columns, across):
            return labelled
        if across or len(columns) > 2:
            return _unnamed(table, columns, across)
    if t is None:
        t = _time_of_two(table, columns, h)
    columns = [i for i in columns if i != t]
    (times,) = table.numbers(t)
    if height is None and run is None and len(columns) > 1 and np.unique(times).size == times.size:
        return _down(table, t, columns)
    if h is None and len(columns) != 1:
        raise ValueError(
            f"the times repeat, so each row must have one height; choose it with height=, and any "
            f"column that names the run with run=, where {table.listing()}"
        )
    h = columns[0] if h is None else h
    if len({t, h, r}) < 3:
        raise ValueError("time=, height= and run= must be different columns")
    others = [i for i in {*columns, *table.header.names} - {t, h} if i or not _is_index(table)]
    if r is None and others and not independent:
        raise ValueError(
            f"column {table.label(min(others))} may name the run; choose that column with run=, "
            "or set independent if no run was measured twice"
        )
    return _long(table, t, h, r, independent)


def _column(table: Table, option: str, key: Any, pattern: str) -> int | None:
    """The column that the user gave, or else the only one with such a name."""
    if key is not None:
        return table.column(option, key)
    found = table.header.find(pattern)
    return found[0] if len(found) == 1 else None


def _is_index(table: Table) -> bool:
    """Whether the first column has no name, though the others have, and counts the rows."""
    is_unnamed = bool(table.header.names) and not table.header.names.get(0)
    return is_unnamed and (counts_from(0, table.rows) or counts_from(1, table.rows))


def _time_of_two(table: Table, columns: list[int], h: int | None) -> int:
    """With no name to go by, the time is the first of two columns, if its values repeat more."""
    others = [i for i in columns if i != h]
    if h is not None and len(others) == 1:
        return others[0]
    if h is None and len(others) == 2:
        first, second = (len({*cells}) for cells in table.cells(*others))
        if first < second:
            return others[0]
    raise ValueError(f"no one column is named time; choose it with time=, where {table.listing()}")


def _under_labels(table: Table, columns: list[int], across: bool) -> HeightTable | None:
    """The table, if the line above it gives a time for each column."""
    named = [row for row in table.above if row.line == table.header.line]
    for row in [*named, *table.above[-1:]]:
        text = re.sub(r" *= *", "=", row.text.lstrip("#%! "))
        labels = [*filter(None, split(text, table.rows.separator))]
        parts = [_LABEL.fullmatch(label) for label in labels]
        if parts and not parts[0] and re.fullmatch(f"(?i){_RUN}|{_TIME}:?", labels[0]):
            parts = parts[1:]
        found = [part for part in parts if part and is_number(part[2])]
        if not len(columns) == len(parts) == len(found):
            continue
        if len({(part[1].lower(), part[3]) for part in found}) > 1:
            raise ValueError(f"line {row.line}: the times are not all written in one unit or form")
        cells = [[part[2] for part in found], *zip(*table.cells(*columns), strict=True)]
        values = _numbers(table, cells, [row.line, *table.rows.lines])
        if _is_counting(values[0]) and "=" not in found[0][1] and not across:
            return None
        return _wide(values.T, f"the times are the labels on line {row.line}", row.line)
    return None


def _is_counting(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _unnamed(table: Table, columns: list[int], across: bool) -> HeightTable:
    """A block whose first column or first row holds the times, if just one of them can."""
    lines = table.rows.lines
    values = _numbers(table, [*zip(*table.cells(*columns), strict=True)], lines)
    if np.isnan(values[0, 0]) and _is_counting(values[1:, 0]):  # An index, below an empty corner.
        values = values[:, 1:]
    is_down, is_across = _starts_with_times(values), _starts_with_times(values.T)
    if across and table.above and not is_across:
        raise ValueError(
            f"line {table.above[-1].line} does not give one time for each column, and line "
            f"{lines[0]} looks like heights; set skip={lines[0] - 1} if it holds the times"
        )
    if across or (is_across and not is_down):
        return _wide(values.T, f"the times are on line {lines[0]}", lines[0])
    if is_down and not is_across:
        return _down(table, columns[0], columns[1:])
    raise ValueError(
        "nothing shows where the times are; set time= if they are a column, with height= and run= "
        "if each row has one height, or set across if they are the header or the first row"
        + table.comma_advice()
    )


def _starts_with_times(values: Array) -> bool:
    """Whether the first column is in order, is not a mere count, and is unlike the others."""
    first, rest = values[:, 0], np.ma.masked_invalid(values[:, 1:])
    steps = np.diff(first)
    if rest.shape[1] < 2 or not ((steps > 0).all() or (steps < 0).all()) or _is_counting(first):
        return False
    return bool((abs(first - rest.mean(1)) > APART * rest.std(1)).filled(False).any())


def _down(table: Table, t: int, columns: list[int]) -> HeightTable:
    forms = {i: re.sub(r"\d+", "0", table.header.names.get(i, "")) for i in columns}
    usual, count = Counter(forms.values()).most_common(1)[0]
    if count > len(columns) / 2 and (odd := [i for i in columns if forms[i] != usual]):
        raise ValueError(
            f"column {table.label(odd[0])} is not named as the other heights are; remove it, or "
            "name it likewise if it is a run"
        )
    values = _numbers(table, [*zip(*table.cells(t, *columns), strict=True)], table.rows.lines)
    return _wide(values, f"the times are column {table.label(t)}", table.rows.lines)


def _wide(values: Array, source: str, lines: int | list[int]) -> HeightTable:
    """From rows that each hold a time and its heights. ``lines`` are those of the times."""
    for line in np.broadcast_to(lines, len(values))[np.isnan(values[:, 0])]:
        raise ValueError(f"a time is missing on line {line}")
    return HeightTable(values[:, 1:], values[:, 0], source)


def _long(table: Table, t: int, h: int, r: int | None, independent: bool) -> HeightTable:
    lines = table.rows.lines
    values = _numbers(table, [*zip(*table.cells(t, h), strict=True)], lines)
    times, row, counts = np.unique(values[:, 0], return_inverse=True, return_counts=True)
    source = f"the time is column {table.label(t)} and the height is column {table.label(h)}"
    if r is not None:
        (names,) = table.cells(r)
        for line, name in zip(lines, names, strict=True):
            if MISSING.fullmatch(name):
                raise ValueError(f"the run is missing on line {line}")
        places = {name: i for i, name in enumerate(dict.fromkeys(names))}
        column = np.array([places[name] for name in names])
        source += f", for the run in column {table.label(r)}"
    elif counts.min() == counts.max() or independent:
        column = np.argsort(np.argsort(row, kind="stable")) - (counts.cumsum() - counts)[row]
        source += ", with the runs in the same order at every time" * (not independent)
    else:
        raise ValueError(
            f"the times have from {counts.min()} to {counts.max()} rows each, so which heights are "
            "of one run cannot be told; add a column named run, or set independent if no run was "
            "measured twice"
        )
    if times.size * (runs := column.max() + 1) > MOST_CELLS:
        raise ValueError(f"has {times.size:,} times and {runs:,} runs, which are too many together")
    firsts = np.unique(row * runs + column, return_index=True)[1]
    for i in np.setdiff1d(np.arange(row.size), firsts):
        raise ValueError(f"line {lines[i]} gives a second height for one run at one time")
    heights = np.full((times.size, runs), np.nan)
    heights[row, column] = values[:, 1]
    return HeightTable(heights, times, source)


def _numbers(table: Table, rows: list[Any], lines: list[int]) -> Array:
    """The values of these rows of cells, with NaN where one is missing."""
    cells, places = [cell for row in rows for cell in row], np.repeat(lines, len(rows[0]))
    has = np.array([not MISSING.fullmatch(cell) for cell in cells])
    for i in np.flatnonzero(~has):
        if "inf" in cells[i].lower():
            raise ValueError(
                f"line {places[i]}: {cells[i]!r} is no height; write NaN if it is lost"
            )
    values, present = np.full(has.size, np.nan), [cells[i] for i in np.flatnonzero(has)]
    if present:
        values[has] = read_columns([present], places[has].tolist(), table.rows.separator)[0]
    return values.reshape(len(rows), -1)
