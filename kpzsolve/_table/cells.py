"""The numbers in a table's cells, as Fortran, Mathematica and spreadsheets spell them."""

import contextlib
import math
import re
from functools import lru_cache
from itertools import chain

import numpy as np

from kpzsolve.arrays import Array
from kpzsolve.text import MINUS_SIGNS, NOT_UTF8, UNDECODED, parse_number

#: The ways in which programs write that a value is missing.
MISSING = re.compile(
    r"|-+|\?|[+-]?(nan|inf|infinity)|na|<na>|#?n/a|null|none|indeterminate|missing\[.*", re.I
)
#: What Fortran and spreadsheets print for a number that is wider than its column.
OVERFLOW = re.compile(r".*\*{3}.*|\*\*|#{3,}")
#: Each rewrites one notation as Python's.
_NOTATIONS = (
    (re.compile(f"[{MINUS_SIGNS}]"), "-"),
    (re.compile(r"^np\.\w+\((.*)\)$"), r"\1"),  # the repr of a numpy scalar
    (re.compile(r"(?<=[\d.])``?[\d.]*"), ""),  # Mathematica's precision: 0.5`20
    (re.compile(r"(?<=[\d.])(\*\^|\*10\^|[dDqQ])(?=[+-]?\d+$)"), "e"),
    (re.compile(r"(\.\d+)(?=[+-]\d{3}$)"), r"\1e"),  # Fortran drops the E before three digits
)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋", "0123456789.+")
_PLAIN = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?", re.ASCII)  # most cells, told quickly
_RATIONAL = re.compile(r"([+-]?\d+)/([1-9]\d*)", re.ASCII)
#: A number with a mark between its thousands, such as 1,250.5 or 1 250,5.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'’ \xa0\u2009\u202f])\d{3}((?P=mark)\d{3})*"
    r"((?!(?P=mark))[.,]\d*)?"
)
#: Cells that differ only in these digits have one form, and are read by one rule.
_FORM = str.maketrans("023456789", "111111111")
#: The common notations that become Python's when one character is put for another.
_TO_PYTHON = str.maketrans(",dD", ".ee")


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number.

    >>> readings("1,5"), readings("1,250")
    ({',': 1.5}, {'.': 1250.0, ',': 1.25})
    """
    if parse_number(text) is None:
        text = text.translate(_FULL_WIDTH)
        for notation, plain in _NOTATIONS:
            text = notation.sub(plain, text)
    if ratio := _RATIONAL.fullmatch(text):
        return dict.fromkeys(".,", float(ratio[1]) / float(ratio[2]))
    grouped = _GROUPED.fullmatch(text)
    values = {}
    for mark, other in (".,", ",."):
        digits = text.replace(grouped["mark"], "") if grouped and grouped["mark"] != mark else text
        if other not in digits and not digits.endswith(","):
            values[mark] = parse_number(digits.replace(",", "."))
    return {mark: value for mark, value in values.items() if value is not None}


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or readings(text))


def rough_values(texts: list[str]) -> Array:
    """Values good enough to judge a column's order by; NaN where there is none."""
    return np.array([min(readings(text).values(), key=abs, default=math.nan) for text in texts])


def regularity(values: Array) -> int:
    """2 for values in even steps, 1 for those that only rise or only fall, and else 0."""
    steps = np.diff(values[np.isfinite(values)])
    if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        return 0
    return 2 if np.allclose(steps, steps[0], rtol=0.01, atol=0) else 1


def read_columns(columns: list[list[str]], lines: list[int], separator: str) -> list[Array]:
    """The values of each column. The first cell that is no number is refused, with the cause."""
    forms = [_one_of_each_form(column) for column in columns]
    if not all(map(is_number, every := [*chain(*forms)])):
        for line, *cells in zip(lines, *columns, strict=True):
            if faults := [text for text in cells if not is_number(text)]:
                text = next(filter(None, faults), "")
                could_be_title = line == lines[0] or (faults == cells and line != lines[-1])
                advice = f"; set skip={line} if the table starts below it"
                could_be_title &= not MISSING.fullmatch(text)
                raise ValueError(_why_not_a_number(line, text) + advice * could_be_title)
    return [
        _values(column, lines, own, _decimal_marks(own, every, separator))
        for column, own in zip(columns, forms, strict=True)
    ]


def _one_of_each_form(column: list[str]) -> list[str]:
    """A few cells that stand for all. A leading zero counts, since 0.250 has only one value."""
    text = "\n".join(["", *column]).replace("\n0", "\n\0").replace("-0", "-\0")
    return [*dict(zip(text.translate(_FORM).split("\n")[1:], column, strict=True)).values()]


def _decimal_marks(column: list[str], table: list[str], separator: str) -> dict[str, str]:
    """The decimal mark of a cell such as 1,250, by the mark that it holds, where that is known.

    The cells that have only one value decide: those of its own column first, and then the others.
    """

    def needed(cells: list[str]) -> set[str]:
        return {mark for text in cells if len(marks := readings(text)) == 1 for mark in marks}

    if len(marks := needed(column) or needed(table)) == 1:
        has_grouping = any("." in text and "," in text for text in table)
        return dict.fromkeys(".," if has_grouping else marks, min(marks))
    # Beside 950, 1.250 may well be a whole number too.
    if marks or any(re.fullmatch(r"-?\d{2,3}", text) for text in column):
        return {}
    return {mark: mark for mark in (".," if separator == ";" else ".")}


def _values(column: list[str], lines: list[int], forms: list[str], marks: dict[str, str]) -> Array:
    """The column is converted all at once if that gives a cell of each form its right value."""
    with contextlib.suppress(ValueError):
        if all(float(text.translate(_TO_PYTHON)) == _value(0, text, marks) for text in forms):
            return np.array("\n".join(column).translate(_TO_PYTHON).split("\n"), dtype=float)
    return np.array([_value(*cell, marks) for cell in zip(lines, column, strict=True)])


def _value(line: int, text: str, marks: dict[str, str]) -> float:
    if not (options := readings(text)):
        raise ValueError(_why_not_a_number(line, text))
    if len({*options.values()}) == 1:
        return next(iter(options.values()))
    if (own := "." if "." in text else ",") in marks:
        return options[marks[own]]
    low, high = sorted(options.values(), key=abs)
    raise ValueError(
        f"line {line}: {text!r} is {low:g} if {own!r} is a decimal mark, and {high:g} if it "
        "separates thousands; write the one that is meant"
    )


def _why_not_a_number(line: int, text: str) -> str:
    if MISSING.fullmatch(text):
        return f"the table has a gap: a value is missing on line {line}"
    if UNDECODED.search(text):
        return f"line {line} {NOT_UTF8}"
    if OVERFLOW.fullmatch(text):
        return f"line {line}: {text!r} is a number that overflowed its field; use a wider format"
    if re.fullmatch(r"\.{2,}|<<\d+>>", text):
        return f"line {line}: {text!r} stands for rows that were left out; save the whole table"
    if re.fullmatch(r"[+-]?\d*\.\d+(-?\d*\.\d+)+", text) and not re.search(r"\.\d\d?\.", text):
        return f"line {line}: {text!r} is numbers that run together; use a wider format"
    if re.search(r"\bPi\b|\bE\^|^E$|/E\b|[A-Z]\w+\[", text):
        return f"line {line}: {text!r} is not a number but a formula; export N[table]"
    return f"line {line}: {text[:60]!r} is not a number"
