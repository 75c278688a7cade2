"""Choose x and h among a table's columns, and check that its rows are one profile."""

import os
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kpzsolve._table.cells import is_number, regularity, rough_values
from kpzsolve._table.header import BRACKETS, Header, counts_from, find_header, only_first_is_quoted
from kpzsolve._table.rows import Rows
from kpzsolve._table.table import Table, read_table
from kpzsolve.arrays import Array

#: What may follow a name, as in "x_value" and "h0". It must not make it an error or a slope.
_MORE = r"(?!.*(err|std|sig)|_?x+$|')[^a-z-].*"
#: Patterns for the names of the columns x and h, from the most certain to the least.
_X = ("x", f"x{_MORE}", f"(pos|position|dist|distance|lateral)({_MORE})?")
_H = ("h|height", f"(h|height){_MORE}", f"[yz]({_MORE})?")
#: Words above the rows that put h before x.
_H_THEN_X = re.compile(r"(?i)\b(h|height)[\s,;]+x(?![\w-])")
#: So many rows in order are a pass along x. Fewer arise by chance when rows are shuffled.
PASS_ROWS = 5


class Reading(NamedTuple):
    """A profile as its file has it."""

    x: Array
    h: Array
    units: tuple[str | None, str | None]
    #: Which columns and lines were taken, in words.
    source: str

    @property
    def has_mixed_units(self) -> bool:
        """Whether both units are given and differ, in more than the spelling of micro."""
        spelt = {re.sub("[µμ]m|microns?", "um", unit or "") for unit in self.units}
        return all(self.units) and len(spelt) > 1


def read_profile(
    file: str | os.PathLike[str], x: Any = None, h: Any = None, skip: Any = None
) -> Reading:
    """The columns x and h, in the file's order. Either may be given by its name or number."""
    expected = [
        re.escape(BRACKETS.sub("", key).strip()) if isinstance(key, str) else "|".join(patterns)
        for key, patterns in ((x, _X), (h, _H))
    ]
    table = read_table(file, skip, expected)
    is_across = len(table.rows) == 2 and min(len(row.shape) for row in table.rows) >= 4
    table = _transposed(table) if is_across else table
    given = (None if key is None else table.column(name, key) for name, key in (("x", x), ("h", h)))
    columns = _choose(table, *given)
    xs, hs = table.numbers(*columns)
    lines = table.rows.lines
    if is_across and not regularity(xs):
        raise ValueError(f"line {lines[0]}: the table runs across; write one row for each x")
    _check_flags(table)
    _check_one_pass(xs, hs, lines)
    (x_label, h_label), noun = map(table.label, columns), "row" if is_across else "column"
    source = f"x is {noun} {x_label} and h is {noun} {h_label}, on lines {lines[0]} to {lines[-1]}"
    x_unit, h_unit = (table.header.units.get(column) or None for column in columns)
    return Reading(xs, hs, (x_unit, h_unit), source)


def _transposed(table: Table) -> Table:
    """A table of two long rows, as numpy.savetxt(file, (x, h)) writes it, as two columns."""
    first, second = table.rows
    if len(first.cells) != len(second.cells) or (first.cells[0], second.cells[0]) == ("0", "1"):
        raise ValueError(f"line {first.line}: the table runs across; write one row for each x")
    separator = ";" if table.rows.separator == ";" else "\t"
    texts = [*map(separator.join, zip(first.cells, second.cells, strict=True))]
    rows = Rows([first.line] * (len(texts) - 1) + [second.line], texts, separator)
    if is_number(first.cells[0]):
        return Table(table.above, Header(0, {}, {}), rows)
    return Table([], find_header([rows[0]], rows.part(1), ()), rows.part(1))


def _choose(table: Table, x: int | None, h: int | None) -> tuple[int, int]:
    """The columns that the user gave, or else those so named, or else the only two."""
    if x is not None and x == h:
        raise ValueError(f"x= and h= are both column {table.label(x)}")
    xs = _named(table, _X, h) if x is None else [x]
    hs = _named(table, _H, x) if h is None else [h]
    if len(xs) == len(hs) == 1:
        return xs[0], hs[0]
    used, header = table.numeric, table.header
    has_no_name = not header.names.get(0) if header.names else only_first_is_quoted(table.sample)
    if has_no_name and used[0] == 0 and 0 not in (x, h):
        if len(used) > 2 and all(row.cell(0).isdigit() for row in table.sample):
            used = used[1:]
        elif counts_from(0, table.rows) or counts_from(1, table.rows):
            raise ValueError(
                f"line {header.line or table.rows.lines[0]}: the first column has no name and "
                "counts the rows; save x too, or set x=0 if that column is x"
            )
        elif not xs and len(hs) == 1:
            return 0, hs[0]
    if len(used) != 2:
        raise ValueError(_why_no_pair(table, xs, hs))
    first, second = used
    if x is not None or h is not None:
        return (first, second) if x == first or h == second else (second, first)
    return _in_order(table, xs, hs, first, second)


def _named(table: Table, patterns: tuple[str, ...], taken: int | None) -> list[int]:
    """The columns that match the first pattern that any does.

    A y or a z among other columns may be a second coordinate, so it must not be a straight line.
    """
    for pattern in patterns:
        found = [i for i in table.header.find(pattern) if i != taken]
        if pattern == _H[-1] and len(table.numeric) > 2:
            found = [i for i in found if len({row.cell(i) for row in table.sample}) > 1]
            found = [] if len(found) == 1 and _regularity(table, found[0]) == 2 else found
        if found:
            return found
    return []


def _regularity(table: Table, column: int) -> int:
    return regularity(rough_values([row.cell(column) for row in table.sample]))


def _in_order(
    table: Table, xs: list[int], hs: list[int], first: int, second: int
) -> tuple[int, int]:
    """Of two columns x is the first, unless the words above or the rows themselves suggest not."""
    one, other = _regularity(table, first), _regularity(table, second)
    hints = [row.line for row in table.above if _H_THEN_X.search(BRACKETS.sub("", row.text))]
    hints += [table.header.line] * (xs == [second] or hs == [first])
    is_bare = table.rows.lines[0] == 1  # Nothing stands above the rows.
    if hints and other > one:
        return second, first
    if hints and (one == other or xs == [second]):
        doubt = f"line {hints[-1]} suggests that h comes before x, and the rows do not settle it"
    elif other > one and not (is_bare and one) and xs != [first] and hs != [second]:
        doubt = (
            f"from line {table.rows.lines[0]} on, column {table.label(second)} runs more evenly "
            f"than column {table.label(first)}, so either may be x"
        )
    else:
        return first, second
    raise ValueError(f"{doubt}; set x={first} or x={second}")


def _why_no_pair(table: Table, xs: list[int], hs: list[int]) -> str:
    named, widest = {"x": xs, "h": hs}, max(table.sample, key=lambda row: len(row.shape))
    unsettled = [name for name, found in named.items() if len(found) != 1]
    fault = f"line {widest.line} has {sum(map(bool, widest.cells))} columns"
    if several := [name for name in unsettled if named[name]]:
        fault += f", and line {table.header.line} names several that may be {several[0]}"
    elif table.header.names:
        fault += f", and line {table.header.line} names none of them {' or '.join(unsettled)}"
    options = " and ".join(f"{name}=" for name in unsettled)
    return f"{fault}; choose with {options}, where {table.listing()}{table.comma_advice()}"


def _check_flags(table: Table) -> None:
    """Refuse a row that is marked as holding no value: by valid = 0, or by gnuplot's flag u."""
    flags: dict[int, tuple[str, ...]] = dict.fromkeys(
        table.header.find("(is_?)?valid"), ("0", "false", "no")
    )
    if all(row.cells[-1] in ("i", "o", "u") for row in table.sample):
        flags[len(table.sample[0].cells) - 1] = ("u",)
    for column, marks in flags.items():
        for line, cell in zip(table.rows.lines, *table.cells(column), strict=True):
            if cell.lower() in marks:
                raise ValueError(f"the table has a gap: line {line} is flagged as having no value")


def _check_one_pass(x: Array, h: Array, lines: list[int]) -> None:
    """Rows may be in any order, but two passes over one stretch of x are two profiles.

    The exception is a second pass that follows at once and only refines the first one's curve.
    """
    ends = np.flatnonzero(np.diff(np.sign(np.diff(x)), prepend=2, append=2))
    is_long = np.diff(ends) >= PASS_ROWS - 1
    passes = [slice(a, b + 1) for a, b in zip(ends[:-1][is_long], ends[1:][is_long], strict=True)]
    if sum(one.stop - one.start for one in passes) < 0.8 * x.size:  # The rows are shuffled.
        return
    for old, new in pairwise(passes):
        low, high = max(x[old].min(), x[new].min()), min(x[old].max(), x[new].max())
        if min(np.count_nonzero((low <= x[one]) & (x[one] <= high)) for one in (old, new)) < 3:
            continue
        both, start = slice(old.start, new.stop), max(new.start, old.stop)
        follows = lines[start] - lines[start - 1] == lines[old.start + 1] - lines[old.start]
        if not (follows and _scatter(x[both], h[both]) <= _scatter(x[old], h[old]) / 2):
            raise ValueError(
                f"line {lines[start]}: x passes over {low:g} to {high:g} a second time; keep one "
                "pass, or sort the rows by x if they are one profile"
            )


def _scatter(x: Array, h: Array) -> float:
    """The mean distance of the rows from the straight lines through their neighbours."""
    order = np.argsort(x)
    x, h = x[order], h[order]
    return float(np.mean(abs(h[1:-1:2] - np.interp(x[1:-1:2], x[::2], h[::2]))))
