"""Read a table of x and h, as programs and people save it.

The text is cut into rows (`rows`), the rows of numbers are told from what stands above them
(`body`), x and h are chosen among the columns (`columns`), and their cells are read (`cells`).
A step that finds two readings refuses the file, and names the line.
"""

import os

from kpzsolve._table.body import find_body
from kpzsolve._table.cells import read_columns
from kpzsolve._table.columns import choose_columns
from kpzsolve._table.rows import cut
from kpzsolve.text import read_text


def read_table(file: str | os.PathLike[str]) -> tuple[list[float], list[float]]:
    """The columns x and h, in the file's order."""
    rows, separator = cut(read_text(file))
    x, h = choose_columns(find_body(rows, separator))
    return read_columns(x, h, separator)
