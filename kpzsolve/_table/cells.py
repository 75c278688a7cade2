"""The numbers in a table's cells, as Fortran, Mathematica and spreadsheets spell them."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from kpzsolve.text import MINUS_SIGNS, NOT_UTF8, UNDECODED, parse_number

#: The ways in which programs write that a value is missing.
MISSING = re.compile(
    r"|[-?]|[+-]?(nan|inf|infinity)|na|<na>|#?n/a|null|none|indeterminate|missing\[.*", re.I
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


class Cell(NamedTuple):
    """A cell's text, with the number of its line for messages."""

    line: int
    text: str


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


def rough_values(texts: list[str]) -> list[float]:
    """Values good enough to judge a column's order by; NaN where there is none."""
    return [min(readings(text).values(), key=abs, default=math.nan) for text in texts]


def read_columns(x: list[Cell], h: list[Cell], separator: str) -> tuple[list[float], list[float]]:
    """The values of both columns. The first cell that is no number is refused, with the cause."""
    for cell in sorted(x + h, key=lambda cell: (cell.line, not cell.text)):
        if not is_number(cell.text):
            raise ValueError(_why_not_a_number(cell))
    return _values(x, h, separator), _values(h, x, separator)


def _values(column: list[Cell], beside: list[Cell], separator: str) -> list[float]:
    """A cell such as 1,250 has two values, and the cells that have one must decide between them."""
    marks = _decimal_marks(column) or _decimal_marks(beside)
    grouping = any("." in cell.text and "," in cell.text for cell in column + beside)
    # Beside 950, 1.250 may well be a whole number too.
    whole = any(re.fullmatch(r"-?\d{2,3}", cell.text) for cell in column)
    values = []
    for line, text in column:
        options = readings(text)
        if len({*options.values()}) == 1:
            values.append(next(iter(options.values())))
            continue
        own = "." if "." in text else ","
        if marks == {own} or (not marks and not whole and (own == "." or separator == ";")):
            values.append(options[own])
        elif len(marks) == 1 and grouping:
            values.append(options[min(marks)])
        else:
            low, high = sorted(options.values(), key=abs)
            raise ValueError(
                f"line {line}: {text!r} is {low:g} if {own!r} is a decimal mark, and {high:g} if "
                "it separates thousands; write the one that is meant"
            )
    return values


def _decimal_marks(column: list[Cell]) -> set[str]:
    """The marks that some cell of the column cannot be read without."""
    return {mark for _, text in column if len(marks := readings(text)) == 1 for mark in marks}


def _why_not_a_number(cell: Cell) -> str:
    line, text = cell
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
