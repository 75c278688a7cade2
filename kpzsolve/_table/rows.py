"""Cut a table's text into rows and cells."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from kpzsolve._table.cells import is_number

#: In order of preference. The space stands for any run of white space.
SEPARATORS = (";", "\t", "|", ",", " ")
#: The separator is chosen on about this many lines: more cost time, fewer let titles outvote rows.
_SAMPLE = 500
#: A spreadsheet's #N/A, #DIV/0! and ##### are cells.
_COMMENT = re.compile(
    r"(^|\s)#(?!N/A|NV\b|[A-ZА-Я/0]+[!?]|#{2,}[,;\t][-+]?\d).*"
    r"|^\s*(%|!|//|```).*|^(Name: .*)?dtype: .*"
)
#: The start of a list in Mathematica's notation, such as {{0, 1}, {1, 2}}.
_LIST = re.compile(r"(?m)^\s*(\w+ *= *)?\{[\s{]*[-+.\d][^{}]*,")


class Row(NamedTuple):
    """One line of the file, with its number and its cells."""

    line: int
    text: str
    cells: list[str]  # none in a comment

    @property
    def shape(self) -> tuple[int, ...]:
        """Which cells hold numbers."""
        return tuple(i for i, cell in enumerate(self.cells) if is_number(cell))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def cut(text: str) -> tuple[list[Row], str]:
    """The lines that are not empty, and the separator of their cells."""
    if _LIST.search(text):
        return _mathematica_rows(text), ","
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and (declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\s]*', lines[0][1])):
        separator, lines = declared[1], lines[1:]
    else:
        sample = lines[:: len(lines) // _SAMPLE + 1]
        separator = max(SEPARATORS, key=lambda separator: _score(_rows(sample, separator)))
    return _rows(lines, separator), separator


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without their quotes and outer spaces."""
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of over 128 kB, which a wrong separator makes of a long line
        cells = [line]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    # Between commas, a space parts two columns with decimal commas and groups no thousands.
    return [re.sub(r"(?<=\d) (?=\d)", "  ", cell) for cell in cells] if separator == "," else cells


def shapes(rows: list[Row]) -> Counter[tuple[int, ...]]:
    """How many rows have each ``Row.shape``, among those with at least two numbers."""
    return Counter(shape for row in rows if len(shape := row.shape) >= 2)


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows = []
    for number, line in lines:
        cells = split(code := _COMMENT.sub("", line), separator)
        if any(cells) or code != line:
            rows.append(Row(number, line, cells if any(cells) else []))
    return rows


def _score(rows: list[Row]) -> tuple[int, int]:
    """How well a separator has cut these rows, as the most that share one shape.

    The first count leaves out rows with a cell that holds pieces of two numbers. The second, which
    breaks ties, has them all.
    """

    def is_miscut(cell: str) -> bool:
        pieces = re.fullmatch(r"[-+\d.,eE]*\d[\s;|]+[-+\d.,eE\s;|]+", cell)
        return bool(pieces) and not is_number(cell)

    whole = [row for row in rows if not any(map(is_miscut, row.cells))]
    return max(shapes(whole).values(), default=0), max(shapes(rows).values(), default=0)


def _mathematica_rows(text: str) -> list[Row]:
    """Each innermost {x, h} of Mathematica as a row, wherever its lines are broken."""
    text = re.sub(r"(?ms)\(\*.*?\*\)|^\s*#.*?$", lambda note: "\n" * note[0].count("\n"), text)
    rows, line = [], 1
    for piece in re.split(r"(\{[^{}]*\})", text):
        content = " ".join(piece.replace("\\\n", "").split())
        if re.fullmatch(r"\{[^{}]*\}", content):
            rows.append(Row(line, content, split(content[1:-1], ",")))
        elif rows and (stray := re.search(r'[^\s,;{}"]+', piece)):
            line += piece.count("\n", 0, stray.start())
            raise ValueError(f"line {line}: {stray[0]!r} stands outside a whole pair {{x, h}}")
        line += piece.count("\n")
    return rows
