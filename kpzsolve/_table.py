"""Read a table of x and h, as people save it."""

import csv
import os
import re
from collections import Counter

from kpzsolve._text import parse_number, read_text

#: Tried in turn. Only the comma excludes decimal commas; None is any run of spaces.
_SEPARATORS = (";", "\t", "|", ",", None)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "infinity", "-", "?"}

Row = tuple[int, list[str]]  # a line's number and its cells


def read_table(file: str | os.PathLike[str]) -> tuple[list[float], list[float]]:
    """The columns x and h. Lines of words above the numbers are a title or a header."""
    lines = read_text(file).split("\n")
    readings = [_split(lines, separator) for separator in _SEPARATORS]
    rows = max(readings, key=lambda rows: max(_shapes(rows).values(), default=0))
    if not (shapes := _shapes(rows)):
        raise ValueError("no line holds two numbers, x and h")
    usual = shapes.most_common(1)[0][0]
    first = next(i for i, (_, cells) in enumerate(rows) if _shape(cells) == usual)
    # A damaged first row must not pass for a title.
    first = next(i for i, (_, cells) in enumerate(rows) if i == first or _is_data(cells, usual))
    header = rows[first - 1][1] if first else []
    body = [row for row in rows[first:] if row[1] != header]
    columns = _columns(header, body)
    x, h = ([_cell(row, column) for row in body] for column in columns)
    return x, h


def _split(lines: list[str], separator: str | None) -> list[Row]:
    """The lines that are not blank or comments, cut into cells."""
    rows = []
    for number, line in enumerate(lines, 1):
        line = re.sub(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*", "", line)
        cells = next(csv.reader([line], delimiter=separator), []) if separator else line.split()
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        if any(cells):
            rows.append((number, cells))
    return rows


def _number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _shape(cells: list[str]) -> tuple[int, ...]:
    """Which cells hold numbers."""
    return tuple(i for i, cell in enumerate(cells) if _number(cell) is not None)


def _shapes(rows: list[Row]) -> Counter[tuple[int, ...]]:
    return Counter(shape for _, cells in rows if len(shape := _shape(cells)) >= 2)


def _is_data(cells: list[str], usual: tuple[int, ...]) -> bool:
    """Whether a line is meant for a row, given the usual row's shape."""
    meant = [*cells, *[""] * usual[-1]]
    numberlike = all(re.search(r"\d|^#", meant[i]) or meant[i].lower() in _MISSING for i in usual)
    shape = _shape(cells)
    return bool(shape) and len(cells) > 1 and (numberlike or shape[0] == usual[0])


def _columns(header: list[str], body: list[Row]) -> tuple[int, int]:
    """Which columns hold x and h: those so named, or else the only two."""
    width = max(len(cells) for _, cells in body)
    used = [i for i in range(width) if any(cells[i : i + 1] not in ([], [""]) for _, cells in body)]
    names = [re.split(r"[^a-z]", name.lower())[0] for name in header]
    x = [i for i, name in enumerate(names) if name == "x"]
    h = [i for i, name in enumerate(names) if name in ("h", "height")]
    if len(x) == len(h) == 1 and used[-1] < len(header) <= width + 1 and {*x, *h} <= {*used}:
        return x[0], h[0]
    if len(used) == 2:
        return used[0], used[1]
    number, cells = max(body, key=lambda row: sum(map(bool, row[1])))
    raise ValueError(
        f"line {number} has {sum(map(bool, cells))} columns; keep only x and h, or name them so "
        "in a header. With decimal commas, separate the columns by semicolons"
    )


def _cell(row: Row, column: int) -> float:
    number, cells = row
    text = cells[column] if column < len(cells) else ""
    value = _number(text)
    if value is not None:
        return value
    if text.lower() in _MISSING:
        raise ValueError(f"the table has a gap: a value is missing on line {number}")
    raise ValueError(f"line {number}: {text!r} is not a number")
