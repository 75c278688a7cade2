"""Tell the rows of numbers from the titles, headers and comments above them."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kpzsolve._table.cells import MISSING, OVERFLOW, is_number, rough_values
from kpzsolve._table.rows import Row, shapes


@dataclass(frozen=True)
class Body:
    """The rows of numbers, and the lines above them."""

    above: list[Row]
    rows: list[Row]
    separator: str

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]


def find_body(rows: list[Row], separator: str) -> Body:
    """The rows from the first that holds data, without comments and repeats of the header."""
    if not (counts := shapes(rows)):
        raise ValueError(_why_no_pairs(rows))
    usual = counts.most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if _is_data(row, usual))
    filled = [row for row in rows[first:] if row.cells]
    if not any(names_x_and_h(row) for row in rows[:first]) and _is_numbering(filled, separator):
        first = rows.index(filled[1])
    header = next((row for row in reversed(rows[:first]) if row.cells), None)
    body = [row for row in rows[first:] if row.cells and not (header and row.cells == header.cells)]
    if header and _is_row_without_h(header, body, usual):
        first, body = rows.index(header), [header, *body]
    _check_gnuplot(rows[first:], body)
    return Body(rows[:first], body, separator)


def regularity(texts: list[str]) -> int:
    """2 for a column in even steps, 1 for one that only rises or only falls, and else 0."""
    steps = np.diff([value for value in rough_values(texts) if np.isfinite(value)])
    if not steps.size or not (all(steps > 0) or all(steps < 0)):
        return 0
    return 2 if np.allclose(steps, steps[0], rtol=0.01, atol=0) else 1


def names_x_and_h(row: Row) -> bool:
    """Whether a line lists x and h as names, which "h(x)" and "h versus x" do not."""
    words = {*re.findall(r"\w+", re.sub(r"\(.*?\)", "", row.text.lower()))}
    return bool(
        "x" in words and words & {"h", "height", "y"} and not words & {"vs", "versus", "of"}
    )


def _why_no_pairs(rows: list[Row]) -> str:
    row = next((row for row in rows if row.cells and re.match(r"\W*\d", row.text)), None)
    example = f"; line {row.line} is {row.text.strip()[:60]!r}" if row else ""
    return f"no line holds two numbers, x and h{example}"


def _is_data(row: Row, usual: tuple[int, ...]) -> bool:
    """Whether a line is meant as data, if most rows have numbers in the ``usual`` columns.

    A damaged first row must not be mistaken for a title.
    """
    meant, shape = [row.cell(i) for i in usual], row.shape
    if not shape:
        return all(_is_placeholder(cell) for cell in meant) or bool(
            row.cells and re.fullmatch(r"[-+\s]*\d*\.\d{3,}[-*][\d.*]+\s*", row.text)
        )
    numberlike = all(
        re.search(r"\d|^#|^-?(Pi|E)$", cell) or MISSING.fullmatch(cell) or _is_placeholder(cell)
        for cell in meant
    )
    return len(row.cells) > 1 and (numberlike or shape[0] == usual[0])


def _is_placeholder(cell: str) -> bool:
    """Whether a program wrote the cell in place of a number."""
    return len(cell) > 1 and bool(MISSING.fullmatch(cell) or OVERFLOW.fullmatch(cell))


def _is_row_without_h(row: Row, body: list[Row], usual: tuple[int, ...]) -> bool:
    """Whether a lone number above the rows is the x before theirs, and so not a count or title."""
    if len(row.cells) != 1 or not row.shape or len(body) < 2 or row.cells[0] == str(len(body)):
        return False
    return regularity([row.cells[0], *(below.cell(usual[0]) for below in body[:2])]) == 2


def _is_numbering(rows: list[Row], separator: str) -> bool:
    """Whether the first row is the 0, 1, ... that pandas gives to columns with no names."""
    if len(rows) < 3:
        return False
    (line, text, cells), rest = rows[0], rows[1:]
    indexed = cells[0] == ""
    numbers = cells[indexed:]
    numbered = numbers == [str(i) for i in range(len(numbers))]
    if numbered and (indexed or len(cells) > 2 or all(len(row.cells) == 3 for row in rest)):
        return True
    x, h = ([row.cell(i) for row in rest] for i in (0, 1))
    in_order = regularity([cells[0], *x])
    out_of_order = regularity(x) > 0 and not in_order
    if cells == [str(len(rest)), "2"] and out_of_order:
        other = "the table's size"
    elif not numbered or len(cells) != 2:
        return False
    elif 0 in rough_values(x[1:]):
        return True
    elif out_of_order or _is_like_pandas(x, h, in_even_steps=in_order == 2):
        other = "the column names that pandas writes"
    else:
        return False
    raise ValueError(
        f"line {line}: {text.strip()!r} may be a point or {other}; replace it by "
        f"{'x' + separator + 'h'!r}, or put that above it if it is a point"
    )


def _is_like_pandas(x: list[str], h: list[str], in_even_steps: bool) -> bool:
    """pandas writes a whole column as integers or as floats, and never 1 for 1.0."""
    whole = [[is_number(cell) and cell.lstrip("-").isdigit() for cell in cells] for cells in (x, h)]
    if any(a != b for column in whole for a, b in pairwise(column)):
        return False
    return not (in_even_steps and all(map(all, whole)))


def _check_gnuplot(rows: list[Row], body: list[Row]) -> None:
    """gnuplot flags each point as in range, out of range or undefined, and numbers its curves."""
    for row in rows:
        if re.match(r"# (Iso)?Curve \d+( of \d+)?, \d+ points", row.text):
            raise ValueError(f"line {row.line}: a second curve begins; plot only the profile")
    if all(row.cells[-1] in ("i", "o", "u") for row in body):
        for row in body:
            if row.cells[-1] == "u":
                raise ValueError(
                    f"the table has a gap: gnuplot marks line {row.line} as undefined (u)"
                )
