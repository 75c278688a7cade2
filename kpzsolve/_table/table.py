"""A file as columns of numbers, with their names and units."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from kpzsolve._table.block import find_block
from kpzsolve._table.cells import MISSING, is_number, read_columns
from kpzsolve._table.header import Header, find_header, occupied
from kpzsolve._table.rows import Row, Rows, cleaned, cut, raw_cells, shapes
from kpzsolve.arrays import Array
from kpzsolve.text import read_text

#: The largest file. Reading takes about 350 bytes of memory for each line of two columns.
MOST_LINES, MOST_BYTES = 2_000_000, 300_000_000


@dataclass(frozen=True)
class Table:
    """One block of rows. Its columns are numbered from 0, and are read when they are asked for."""

    #: The titles, comments and headers above the rows.
    above: list[Row]
    header: Header
    rows: Rows

    @cached_property
    def sample(self) -> list[Row]:
        return self.rows.sample()

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, and not notes or flags."""
        return occupied(self.sample)[1]

    def column(self, option: str, key: Any) -> int:
        """The column that the user gave for this option, by its name or its number."""
        if isinstance(key, str):
            labels = {i: _spellings(self.header, i) for i in self.header.names}
            typed = "".join(key.split())
            found = [i for i in labels if typed in labels[i]]
            found = found or [i for i in labels if typed.lower() in map(str.lower, labels[i])]
            found = found or ([int(typed)] if typed.isdecimal() else [])
        else:
            found = [whole_number(option, key, "a column's name, or its number from 0")]
        if len(found) != 1 or found[0] not in self.numeric:
            fault = "fits several columns" if found[1:] else "is no column of numbers"
            raise ValueError(f"{option}={key!r} {fault}; {self.listing()}")
        return found[0]

    def label(self, column: int) -> str:
        """Such as "2 (Height, nm)"."""
        words = [it[column] for it in (self.header.names, self.header.units) if it.get(column)]
        return f"{column} ({', '.join(words)})" if words else str(column)

    def listing(self) -> str:
        """The columns of numbers, for a message."""
        labels = [*map(self.label, self.numeric[:12]), *["..."] * bool(self.numeric[12:])]
        return f"the columns of numbers are {', '.join(labels)}"

    def numbers(self, *columns: int) -> list[Array]:
        """The values in these columns. A cell that is no number is refused, with its line."""
        return read_columns(self.cells(*columns), self.rows.lines, self.rows.separator)

    def cells(self, *columns: int) -> list[list[str]]:
        """The text in these columns. A row whose cells may have moved is refused."""
        separator, found = self.rows.separator, list[str]()
        usual = shapes(self.sample).most_common(1)[0][0]
        model = next(row for row in self.sample if row.shape == usual)
        length, padding = len(raw_cells(model.text, separator)), [""] * (max(columns) + 1)
        for i, text in enumerate(self.rows.texts):
            if len(cells := raw_cells(text, separator)) != length:
                self._check_alignment(self.rows[i], model)
            cells += padding
            for column in columns:
                found.append(cells[column])
        return [cleaned(found[i :: len(columns)], separator) for i in range(len(columns))]

    def _check_alignment(self, row: Row, model: Row) -> None:
        """A row with more or fewer cells than most may differ from them only in what follows."""
        if self.rows.separator == " " and len(model.shape) > 2 and row.shape:
            # Between spaces an empty cell leaves no trace, so the next one takes its place.
            cells = [row.cell(i) for i in model.shape]
            if not all(cell and (is_number(cell) or MISSING.fullmatch(cell)) for cell in cells):
                raise ValueError(f"the table has a gap: a value is missing on line {row.line}")
        width = max(len(model.cells), len(self.header.names))
        if len(row.cells) > width and len(row.shape) > len(model.shape):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} columns, and line {model.line} has "
                f"{len(model.cells)}{self.comma_advice()}"
            )

    def comma_advice(self) -> str:
        """What to add to a refusal if the commas between the cells may be decimal ones."""
        if self.rows.separator != "," or any("." in row.text for row in self.sample):
            return ""
        return ". If it holds decimal commas, separate the columns by semicolons"


def read_table(
    file: str | os.PathLike[str], skip: int | None = None, expected: Sequence[str] = ()
) -> Table:
    """The one block of numbers in a text file, after its first ``skip`` lines.

    If several lines could be its header, the one with most of the ``expected`` names is taken.
    Each is a regular expression.
    """
    skip = None if skip is None else whole_number("skip", skip, "a number of lines, 0 or more")
    path = Path(os.path.expanduser(file))  # noqa: PTH111 (Path's own raises for an unknown user)
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise ValueError(f"is past the limit of {MOST_BYTES // 10**6} MB; keep fewer rows")
    text = read_text(path)
    count = text.count("\n") + (not text.endswith("\n"))
    if count > MOST_LINES:
        raise ValueError(f"has {count:,} lines, past the limit of {MOST_LINES:,}; keep fewer rows")
    if skip and skip >= count:
        raise ValueError(f"skip={skip} passes over all of its {count} lines")
    above, block = find_block(*cut(text, skip or 0), skip, expected)
    return Table(above, find_header(above, block, expected), block)


def whole_number(option: str, value: Any, meaning: str) -> int:
    """The value of an option that counts from 0."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and value >= 0 and value % 1 == 0):
        raise ValueError(f"{option} must be {meaning}, not {value!r}")
    return int(value)


def _spellings(header: Header, column: int) -> set[str]:
    """A column's name with and without its unit, and without spaces."""
    name, unit = header.names[column], header.units.get(column, "")
    forms = ("{}", "{}({})", "{}[{}]", "{}in{}", "{}/{}", "{}_{}", "{}{}")
    return {"".join(form.format(name, unit).split()) for form in forms}
