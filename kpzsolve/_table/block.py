"""Tell the one block of numbers from the titles, headers and footers around it.

The block runs from the first row of numbers to the last. Whatever lies between is held to be
numbers too, so that a damaged row or a second block is refused, and never passed over.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from kpzsolve._table.cells import MISSING, OVERFLOW, regularity, rough_values
from kpzsolve._table.header import find_header
from kpzsolve._table.rows import SAMPLE, Row, Rows, raw_cells, shapes


def find_block(
    rows: Rows, comments: list[Row], skip: int | None, expected: Sequence[str]
) -> tuple[list[Row], Rows]:
    """The lines above the block, and its rows, without any repeats of those lines."""
    if not (counts := shapes(rows.sample())):
        raise ValueError(_why_no_pairs(rows))
    usual = counts.most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if _is_whole(row, usual))
    last = next(i for i in reversed(range(len(rows))) if _is_whole(rows[i], usual))
    while first and _is_damaged(rows, first - 1, usual):
        first -= 1
    while last + 1 < len(rows) and (_is_damaged(rows, last + 1, usual) or _is_lone(rows[last + 1])):
        last += 1
    if first and _is_row_without_h(rows[first - 1], rows.part(first, last + 1), usual):
        first -= 1
    # The header is sought near the block, since each line that is tried costs time.
    above = [*rows.part(max(first - SAMPLE, 0), first)]
    repeats = {row.text.strip() for row in above}
    block = rows.part(first, last + 1)
    block = block.where([text.strip() not in repeats for text in block.texts])
    above = sorted(above + [row for row in comments if row.line < block.lines[0]][-SAMPLE:])
    has_names = find_header(above, block, expected).count(expected) > 1
    if skip != block.lines[0] - 1 and _starts_with_header(block, has_names):
        above, block = [*above, block[0]], block.part(1)
    _check_no_new_heading(comments, block)
    return above, block


def _why_no_pairs(rows: Rows) -> str:
    row = next((row for row in rows.sample() if re.match(r"\W*\d", row.text)), None)
    example = f"; line {row.line} is {row.text.strip()[:60]!r}" if row else ""
    return f"no line holds two numbers{example}"


def _is_whole(row: Row, usual: tuple[int, ...]) -> bool:
    """Whether a row has numbers in the ``usual`` columns, or has several and nothing else."""
    return {*usual} <= {*row.shape} or len(row.shape) == sum(map(bool, row.cells)) > 1


def _is_damaged(rows: Rows, i: int, usual: tuple[int, ...]) -> bool:
    """Whether a line beside the block is meant as a row, and not as a title or a footer."""
    row = rows[i]
    meant, shape = [row.cell(column) for column in usual], row.shape
    if not shape:
        run_together = re.fullmatch(r"[-+\s]*\d*\.\d{3,}[-*][\d.*]+\s*", row.text)
        return bool(run_together) or all(map(_is_placeholder, meant))
    numberlike = all(
        re.search(r"\d|^#|^-?(Pi|E)$", cell) or MISSING.fullmatch(cell) or _is_placeholder(cell)
        for cell in meant
    )
    has_several_cells = len(raw_cells(row.text, rows.separator)) > 1
    return has_several_cells and (numberlike or shape[0] == usual[0])


def _is_lone(row: Row) -> bool:
    """Whether the line holds one number and nothing else."""
    return len(row.cells) == len(row.shape) == 1


def _is_placeholder(cell: str) -> bool:
    """Whether a program wrote the cell in place of a number."""
    return len(cell) > 1 and bool(MISSING.fullmatch(cell) or OVERFLOW.fullmatch(cell))


def _is_row_without_h(row: Row, block: Rows, usual: tuple[int, ...]) -> bool:
    """Whether a lone number above the rows is the x before theirs, and so not a count or title."""
    if not _is_lone(row) or len(block) < 2 or row.cells[0] == str(len(block)):
        return False
    return regularity(rough_values([row.cells[0], *(block[i].cell(usual[0]) for i in (0, 1))])) == 2


def _starts_with_header(block: Rows, has_names: bool) -> bool:
    """Whether the first row is a header made of whole numbers. If it only may be, it is refused.

    Such a header numbers the columns from 0, as pandas does, or counts the rows below it.
    """
    if len(block) < 3:
        return False
    (line, text, cells), rest = block[0], [*block.part(1, SAMPLE)]
    is_indexed = cells[0] == ""
    numbers = cells[is_indexed:]
    if not all(map(str.isdigit, numbers)):
        return False
    columns = [[row.cell(i) for row in rest] for i in range(len(cells))]
    is_numbering = numbers == [str(i) for i in range(len(numbers))] and not has_names
    # Three or more rising numbers, such as times, are no count even if one happens to equal it.
    rises = len(numbers) > 2 and all(a < b for a, b in pairwise(rough_values(numbers)))
    if not (is_numbering or (str(len(block) - 1) in numbers and not rises)):
        return False
    is_wide = len(cells) > 2 or all(len(row.cells) == 3 for row in rest)
    if is_numbering and (is_indexed or is_wide or 0 in rough_values(columns[0][1:])):
        return True
    # It is a point if it keeps the order of the rows, and their writer spells 1.0 as 1.
    with_it = [[cell, *column] for cell, column in zip(cells, columns, strict=True)]
    order, order_without = (
        max(regularity(rough_values(column)) for column in table) for table in (with_it, columns)
    )
    whole = [{cell.lstrip("-").isdigit() for cell in column} for column in columns]
    is_all_whole = {False} not in whole and (order == 2 or not is_numbering)
    if order >= order_without and ({True, False} in whole or is_all_whole):
        return False
    other = "the column names that pandas writes" if is_numbering else "a count of the rows"
    raise ValueError(
        f"line {line}: {text.strip()!r} may be a point or {other}; set skip={line - 1} if it is a "
        f"point, and skip={line} if it is not"
    )


def _check_no_new_heading(comments: list[Row], block: Rows) -> None:
    """A comment from above the block that comes again with other numbers begins another block."""
    headings: dict[str, str] = {}
    for line, text, _ in comments:
        form = re.sub(r"[-+\d.]+", "", text := text.strip())
        if line < block.lines[0] and re.search(r"\w\w|=", form):
            headings[form] = text
        elif line < block.lines[-1] and headings.get(form, text) != text:
            raise ValueError(
                f"line {line}: {text[:60]!r} begins a second block of rows; keep only one, or set "
                f"skip={line - 1} to read from there"
            )
