"""Cut a table's text into rows and cells.

Only a sample of the rows is examined in detail, so that a long table costs little more than the
conversion of its numbers.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import NamedTuple

from kpzsolve._table.cells import is_number

#: In order of preference. The space stands for any run of white space.
SEPARATORS = (";", "\t", "|", ",", " ")
#: The layout is judged on about this many rows: more cost time, fewer let titles outvote rows.
SAMPLE = 300
#: A spreadsheet's #N/A, #DIV/0! and ##### are cells.
_COMMENT = re.compile(
    r"(^|\s)#(?!N/A|NV\b|[A-ZА-Я/0]+[!?]|#{2,}[,;\t][-+]?\d).*|^\s*(%|!|//|```).*"
)
#: The start of a list in Mathematica's notation, such as {{0, 1}, {1, 2}}.
_LIST = re.compile(r"(?m)^\s*(\w+ *= *)?\{[\s{]*[-+.\d][^{}]*,")


class Row(NamedTuple):
    """One row, with the number of its line in the file."""

    line: int
    text: str
    cells: list[str]  # none in a comment

    @property
    def shape(self) -> tuple[int, ...]:
        """Which cells hold numbers."""
        return tuple(i for i, cell in enumerate(self.cells) if is_number(cell))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Rows:
    """Rows of text, each with the number of its line. A row is cut when it is looked at."""

    lines: list[int]
    texts: list[str]
    separator: str

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, i: int) -> Row:
        return Row(self.lines[i], self.texts[i], split(self.texts[i], self.separator))

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(self.lines[start:stop], self.texts[start:stop], self.separator)

    def where(self, keep: list[bool]) -> "Rows":
        return Rows([*compress(self.lines, keep)], [*compress(self.texts, keep)], self.separator)

    def sampled(self) -> range:
        """The positions of some rows at even intervals, or of all if they are few."""
        return range(0, len(self), len(self) // SAMPLE + 1)

    def sample(self) -> list[Row]:
        return [self[i] for i in self.sampled()]


def cut(text: str, skip: int) -> tuple[Rows, list[Row]]:
    """The rows that hold anything, and the lines of comment, after the first ``skip`` lines."""
    texts = text.split("\n")[skip:]
    if "{" in text and _LIST.search(rest := "\n".join(texts)):
        return _mathematica_rows(rest, skip + 1), []
    if '"' in text:
        _join_quoted_lines(texts)
    comments = []
    for i, line in enumerate(texts):
        may_have_comment = "#" in line or line.lstrip()[:1] in "%!/`"
        if may_have_comment and (code := _COMMENT.sub("", line)) != line:
            comments += [Row(skip + i + 1, line, [])] * (not code.strip())
            texts[i] = code
    rows = Rows(list(range(skip + 1, skip + 1 + len(texts))), texts, " ")
    rows = rows.where([bool(line.strip(" \t\xa0,;|\"'")) for line in texts])
    if rows and (declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\s]*', rows.texts[0])):
        return replace(rows.part(1), separator=declared[1]), comments
    return max((replace(rows, separator=one) for one in SEPARATORS), key=_score), comments


def raw_cells(text: str, separator: str) -> list[str]:
    """A row's cells, with any spaces around them."""
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    text = " ".join(text.split()) if separator == " " else text
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of over 128 kB, which a wrong separator makes of a long line
        return [text]


def split(text: str, separator: str) -> list[str]:
    """A row's cells, without their quotes and outer spaces, up to the last that is not empty."""
    cells = cleaned(raw_cells(text, separator), separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cleaned(cells: list[str], separator: str) -> list[str]:
    """The cells without their quotes and outer spaces."""
    cells = [cell.strip().strip("\"' ") for cell in cells]
    if separator == "," and " " in "".join(cells):
        # Between commas, a space parts two columns with decimal commas and groups no thousands.
        return [re.sub(r"(?<=\d) (?=\d)", "  ", cell) for cell in cells]
    return cells


def shapes(rows: list[Row]) -> Counter[tuple[int, ...]]:
    """How many rows have each ``Row.shape``, among those with at least two numbers."""
    return Counter(shape for row in rows if len(shape := row.shape) >= 2)


def _join_quoted_lines(texts: list[str]) -> None:
    """Put a quoted cell that runs over several lines on its first, unless it would hide a row."""
    unpaired = [i for i, text in enumerate(texts) if text.count('"') % 2]
    for first, last in pairwise(unpaired):
        if re.search(r'(^|[\s,;|])"([^"]|"")*$', texts[first]) and not any(
            re.search(r"\d[\s,;|]+[-+.]*\d", text.partition('"')[0])
            for text in texts[first + 1 : last + 1]
        ):
            texts[first : last + 1] = [" ".join(texts[first : last + 1])] + [""] * (last - first)


def _score(rows: Rows) -> tuple[int, int]:
    """How well a separator cuts these rows, as the most that share one shape.

    The first count leaves out rows with a cell that holds pieces of two numbers. The second, which
    breaks ties, has them all.
    """

    def is_miscut(cell: str) -> bool:
        pieces = re.fullmatch(r"[-+\d.,eE]*\d[\s;|]+[-+\d.,eE\s;|]+", cell)
        return bool(pieces) and not is_number(cell)

    sample = [row for row in rows.sample() if len(row.cells) > 1]
    whole = [row for row in sample if not any(map(is_miscut, row.cells))]
    return max(shapes(whole).values(), default=0), max(shapes(sample).values(), default=0)


def _mathematica_rows(text: str, line: int) -> Rows:
    """Each innermost {x, h} as a row, however lines are broken. The text starts at ``line``."""
    text = re.sub(r"(?ms)\(\*.*?\*\)|^\s*#.*?$", lambda note: "\n" * note[0].count("\n"), text)
    rows = Rows([], [], ",")
    for piece in re.split(r"(\{[^{}]*\})", text):
        content = " ".join(piece.replace("\\\n", "").split())
        if re.fullmatch(r"\{[^{}]*\}", content):
            rows.lines.append(line)
            rows.texts.append(content[1:-1])
        elif rows and (stray := re.search(r'[^\s,;{}"]+', piece)):
            line += piece.count("\n", 0, stray.start())
            raise ValueError(f"line {line}: {stray[0]!r} stands outside a whole pair {{x, h}}")
        line += piece.count("\n")
    return rows
