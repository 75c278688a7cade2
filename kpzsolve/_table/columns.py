"""Choose x and h among a table's columns: those so named, or else the only two."""

import re
from typing import NamedTuple

from kpzsolve._table.body import Body, names_x_and_h, regularity
from kpzsolve._table.cells import MISSING, Cell, is_number
from kpzsolve._table.rows import SEPARATORS, Row, split

#: Patterns for the names of the columns x and h, from the most certain to the least.
_X = (r"x", r"x(?!.*(err|std|sig))[^a-z-].*", r"pos(ition)?")
_H = (r"h|height", r"(h|height)(?!.*(err|std|sig)|_?x+$|')[^a-z-].*")
#: Units and arguments, as in "x [µm]" and "h(x, 0)".
_BRACKETS = re.compile(r"(?<=\w) *(\([^()]*\)|\[[^\[\]]*\])")
#: What stands among the names in a comment such as "# column 1: h, column 2: x".
_FILLER = re.compile(r"\b(columns?|cols?|and|then|first|second|is|are|\d+)\b[:.=)]?|^.*?s:")
#: What marks a line as a title, even if it has one word for each column.
_PROSE = re.compile(r"\b(vs|versus|against|along|as|at|in|of|profile|data|table)\b|=")
#: Words above the rows that put h before x.
_H_THEN_X = re.compile(r"(?i)\b(h|height)[\s,;]+x(?![\w-])")


class Header(NamedTuple):
    """A line that names the columns."""

    line: int
    names: dict[int, str]  # by column

    def find(self, patterns: tuple[str, ...]) -> list[int]:
        """The columns whose names match the first pattern that any name matches."""
        for pattern in patterns:
            if found := [i for i, name in self.names.items() if re.fullmatch(pattern, name)]:
                return found
        return []


def choose_columns(body: Body) -> tuple[list[Cell], list[Cell]]:
    """The cells of x and of h."""
    if len(body.rows) == 2 and min(len(row.shape) for row in body.rows) >= 4:
        return _written_across(body)
    width = max(len(row.cells) for row in body.rows)
    filled = [i for i in range(width) if any(body.column(i))]
    used = [i for i in filled if not _is_words(body.column(i))]
    _check_rows_are_whole(body, used)
    header = _header(body, filled, used)
    x, h = ([Cell(row.line, row.cell(i)) for row in body.rows] for i in _pair(body, header, used))
    return x, h


def _written_across(body: Body) -> tuple[list[Cell], list[Cell]]:
    """A table of two rows, as numpy.savetxt(file, (x, h)) writes it."""
    first, second = body.rows
    if first.cells[0].lower() in ("h", "height") or second.cells[0].lower() == "x":
        first, second = second, first
    start = 0 if is_number(first.cells[0]) else 1
    if any(re.search(r"\bh\W+x\b", row.text) for row in body.above) and not start:
        first, second = second, first
    if not regularity(first.cells[start:]) or (first.cells[0], second.cells[0]) == ("0", "1"):
        raise ValueError(f"line {first.line}: the table runs across; write one row for each x")
    columns = range(start, max(len(first.cells), len(second.cells)))
    x, h = ([Cell(row.line, row.cell(i)) for i in columns] for row in (first, second))
    return x, h


def _is_words(cells: list[str]) -> bool:
    """Whether a column holds notes or flags, and not numbers that failed."""
    words = [cell for cell in cells if not MISSING.fullmatch(cell)]
    return bool(words) and all(re.fullmatch(r"[^\W\d][\w .-]*", cell) for cell in words)


def _check_rows_are_whole(body: Body, used: list[int]) -> None:
    """Between spaces an empty cell leaves no trace, so the next one would take its place."""
    if body.separator != " " or len(used) < 3:
        return
    lengths = sorted(len(row.shape) for row in body.rows)
    for row in body.rows:
        if len(row.cells) < lengths[len(lengths) // 2] and all(map(is_number, row.cells)):
            raise ValueError(f"the table has a gap: a value is missing on line {row.line}")


def _header(body: Body, filled: list[int], used: list[int]) -> Header:
    """The line above the rows that names most of x and h; the nearest, if several do."""
    headers = [
        Header(row.line, dict(zip(columns, names, strict=False)))
        for row in reversed(body.above)
        for names, own in _ways_to_split(row, body.separator)
        if (columns := _named_columns(body, row, names, own, filled, used))
    ]
    return max(headers, key=lambda it: bool(it.find(_X)) + bool(it.find(_H)), default=Header(0, {}))


def _ways_to_split(row: Row, separator: str) -> list[tuple[list[str], bool]]:
    """The ways to cut a line into names, each with whether the rows below are cut so too."""
    text = _BRACKETS.sub("", re.sub(r"^\s*[#%!/]+ *|\s#.*", "", row.text).lower())
    own = split(text, separator)
    if _PROSE.search(text):
        return [(own, True)] if row.cells and separator != " " else []
    loose = _FILLER.sub(" ", text)
    others = [[name for name in split(loose, other) if name] for other in SEPARATORS]
    return [(own, bool(row.cells)), *((names, False) for names in others)]


def _named_columns(
    body: Body, row: Row, names: list[str], own: bool, filled: list[int], used: list[int]
) -> list[int]:
    """The columns that the names stand for; none if they do not fit the rows."""
    width, count = filled[-1] + 1, len(names)
    if own and count == width - 1 and _has_row_names(body, row):
        return list(range(1, width))
    if count == width or (own and count > width and (body.separator != " " or count == width + 1)):
        return list(range(count))
    if body.separator == "," and len({len(below.cells) for below in body.rows}) > 1:
        used = filled  # a comma in a number may have moved the cells after it
    # Notes of several words, and flags, may follow the named columns.
    return next((columns for columns in (filled, used) if len(columns) == count), [])


def _has_row_names(body: Body, header: Row) -> bool:
    """Whether the first column is the index that R and pandas write with no name above it."""
    labels, first = body.column(0), body.rows[0].text
    if _only_first_is_quoted(body):
        return True
    if body.separator == "," and "." not in "".join(row.text for row in body.rows):
        return False  # the extra column may come of decimal commas
    if not all(label.isdigit() for label in labels):
        return False
    indent = len(header.text) - len(header.text.lstrip())
    flush_right = len(header.text) == len(first) and indent > first.index(labels[0])
    return flush_right or _counts_from(1, labels) or (indent > 0 and _counts_from(0, labels))


def _only_first_is_quoted(body: Body) -> bool:
    return all(re.fullmatch(r'"[^"]*"[^"]+', row.text) for row in body.rows)


def _counts_from(start: int, labels: list[str]) -> bool:
    return labels == [str(start + i) for i in range(len(labels))]


def _pair(body: Body, header: Header, used: list[int]) -> tuple[int, int]:
    """Which of the ``used`` columns, those that hold numbers, are x and h."""
    x, h = header.find(_X), header.find(_H)
    if len(x) == len(h) == 1:
        return x[0], h[0]
    unnamed = not header.names.get(0) if header.names else _only_first_is_quoted(body)
    if unnamed and used[:1] == [0]:
        labels = body.column(0)
        if len(used) > 2 and all(label.isdigit() for label in labels):
            used = used[1:]
        elif _counts_from(0, labels) or _counts_from(1, labels):
            raise ValueError(
                f"line {header.line or body.rows[0].line}: the first column has no name and "
                "counts the rows; "
                "save x too, or name that column x if it is"
            )
        elif not x and len(h) == 1:
            return 0, h[0]
    if len(used) != 2:
        raise ValueError(_why_no_pair(body, header))
    return _in_order(body, header, *used)


def _in_order(body: Body, header: Header, first: int, second: int) -> tuple[int, int]:
    """x comes first, unless words above hint otherwise; then the rows must settle it."""
    if header.find(_X) == [second] and header.names.get(first) == "y":
        return second, first
    hints = [row.line for row in body.above if _H_THEN_X.search(_BRACKETS.sub("", row.text))]
    named = header.find(_X) == [second]
    if named or header.find(_H) == [first]:
        hints.append(header.line)
    if not hints:
        return first, second
    more_regular = regularity(body.column(first)) - regularity(body.column(second))
    if more_regular < 0:
        return second, first
    if more_regular > 0 and not named:
        return first, second
    raise ValueError(
        f"line {hints[-1]} suggests that h comes before x, and the rows do not settle it; "
        "put just the two names, x and h, in their order on the line above the rows"
    )


def _why_no_pair(body: Body, header: Header) -> str:
    counts = [sum(map(bool, row.cells)) for row in body.rows]
    count = max(counts)
    line = body.rows[counts.index(count)].line
    for name, patterns in (("x", _X), ("h", _H)):
        if len(found := header.find(patterns)) > 1:
            return f"line {header.line} names {len(found)} columns {name}; keep one"
    fault = f"line {line} has {count} columns"
    if min(counts) < count:
        fault += f", and line {body.rows[counts.index(min(counts))].line} has {min(counts)}"
    elif header.names:
        lacking = [name for name, it in (("x", _X), ("h", _H)) if not header.find(it)]
        fault += f", and line {header.line} names none of them {' or '.join(lacking)}"
    elif named := [row.line for row in body.above if names_x_and_h(row)]:
        fault += f", and line {named[-1]} does not give one name to each"
    else:
        fault += "; keep only x and h, or name every column in a header"
    if body.separator == "," and not any("." in row.text for row in body.rows):
        fault += ". If it holds decimal commas, separate the columns by semicolons"
    return fault
