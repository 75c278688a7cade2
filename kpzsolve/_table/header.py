"""The names and the units of the columns, from the lines above them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from kpzsolve._table.cells import MISSING
from kpzsolve._table.rows import SEPARATORS, Row, Rows, split
from kpzsolve.text import UNDECODED

#: The units that are known as such without brackets.
_UNIT = r"(?:[kcmµμunp]?m|[mµμun]?s|min|Å|px|pixels?|microns?)"
#: Such a unit after a name, as in "x in µm", "x / µm" and "x_um", but not in "h_min" or "h s".
_SUFFIX = re.compile(rf"(?<=\w)(?: in | ?/ ?|[_ ](?!(?:m|s|min)\b))({_UNIT})(?![^\s,;|\"'])")
#: Units and arguments, as in "x [µm]" and "h(x, 0)".
BRACKETS = re.compile(r"(?<=\w)(?: *(?:\([^()]*\)|\[[^\[\]]*\]))+")
#: What stands among the names in a comment such as "# column 1: h, column 2: x".
_FILLER = re.compile(r"(?i)\b(columns?|cols?|and|then|first|second|is|are|\d+)\b[:.=)]?|^.*?s:")
#: What marks a line as a title, even if it has one word for each column.
_PROSE = re.compile(r"(?i)\b(vs|versus|against|along|as|at|in|of|profile|data|table)\b|=")


class Header(NamedTuple):
    """A line that names the columns. Both the names and the units are listed by column."""

    line: int
    names: dict[int, str]
    units: dict[int, str]

    def find(self, pattern: str) -> list[int]:
        """The columns whose names match, in any letter case."""
        return [i for i, name in self.names.items() if re.fullmatch(pattern, name, re.IGNORECASE)]

    def count(self, patterns: Sequence[str]) -> int:
        """How many of these patterns some name matches."""
        return sum(bool(self.find(pattern)) for pattern in patterns)


def find_header(above: list[Row], block: Rows, expected: Sequence[str]) -> Header:
    """The line that fits the columns and has the most ``expected`` names; the nearest, in a tie.

    A line of units below it is part of it.
    """
    sample, headers, units = block.sample(), [], dict[int, str]()
    filled, used = occupied(sample)
    for row in reversed(above):
        for labels, own in _ways_to_split(row, block.separator):
            if own and len(labels) == filled[-1] and _has_row_names(block, sample, row):
                labels = ["", *labels]
            columns = _fit(len(labels), own, block.separator, filled, used)
            named = dict(zip(columns, labels, strict=False))
            if any(labels) and all(re.fullmatch(rf"{_UNIT}|[(\[].*[)\]]|-?", it) for it in labels):
                units = units or {i: label.strip("()[]-") for i, label in named.items()}
            elif named:
                names = {i: BRACKETS.sub("", label).strip() for i, label in named.items()}
                beside = {i: unit for i, label in named.items() if (unit := _unit(label))}
                headers.append(Header(row.line, names, units | beside))
    return max(headers, key=lambda header: header.count(expected), default=Header(0, {}, units))


def occupied(sample: list[Row]) -> tuple[list[int], list[int]]:
    """The columns that hold anything, and those of them that hold more than notes or flags."""
    columns = [[row.cell(i) for row in sample] for i in range(max(len(it.cells) for it in sample))]
    filled = [i for i, cells in enumerate(columns) if any(cells)]
    return filled, [i for i in filled if not _is_words(columns[i])]


def _is_words(cells: list[str]) -> bool:
    """Whether a column holds notes or flags, and not numbers that failed."""
    words = [cell for cell in cells if not MISSING.fullmatch(cell)]
    return bool(words) and all(re.fullmatch(r"[^\W\d][\w .-]*", cell) for cell in words)


def _unit(label: str) -> str:
    """What the last brackets hold, unless it is an argument, as in h(x) or h(t=0)."""
    found = re.search(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]$", label)
    return found[1] if found and not re.fullmatch(r"[xt]|[\d.]*|.*[,=].*", found[1]) else ""


def _ways_to_split(row: Row, separator: str) -> list[tuple[list[str], bool]]:
    """The ways to cut a line into labels, each with whether the rows below are cut so too."""
    text = UNDECODED.sub("?", re.sub(r"^\s*[#%!/]+ *|\s#.*", "", row.text))
    if row.cells or len(_SUFFIX.findall(text)) > 1:
        text = _SUFFIX.sub(r"(\1)", text)
    # Brackets may hold separators, so they are set aside while the line is cut.
    brackets = BRACKETS.findall(text)
    text = BRACKETS.sub("\0", text)

    def labels(text: str, separator: str) -> list[str]:
        kept = iter(brackets[len(brackets) - text.count("\0") :])
        return [re.sub("\0", lambda _: next(kept), cell) for cell in split(text, separator)]

    own = labels(text, separator), bool(row.cells)
    if _PROSE.search(text):
        return [own] if row.cells and separator != " " else []
    loose = _FILLER.sub(" ", text)
    return [own, *(([*filter(None, labels(loose, one))], False) for one in SEPARATORS)]


def _fit(count: int, own: bool, separator: str, filled: list[int], used: list[int]) -> list[int]:
    """The columns that so many names stand for; none if they do not fit the rows."""
    width = filled[-1] + 1
    if count == width or (own and count > width and (separator != " " or count == width + 1)):
        return list(range(count))
    # Notes of several words, and flags, may follow the named columns.
    return next((columns for columns in (filled, used) if len(columns) == count), [])


def _has_row_names(block: Rows, sample: list[Row], header: Row) -> bool:
    """Whether the first column is the index that R and pandas write with no name above it."""
    if only_first_is_quoted(sample):
        return True
    if block.separator == "," and not any("." in row.text for row in sample):
        return False  # the extra column may come of decimal commas
    if not all(row.cell(0).isdigit() for row in sample):
        return False
    first, indent = block[0], len(header.text) - len(header.text.lstrip())
    flush_right = len(header.text) == len(first.text) and indent > first.text.index(first.cells[0])
    return flush_right or counts_from(1, block) or (indent > 0 and counts_from(0, block))


def only_first_is_quoted(sample: list[Row]) -> bool:
    return all(re.fullmatch(r'"[^"]*"[^"]+', row.text) for row in sample)


def counts_from(start: int, block: Rows) -> bool:
    """Whether the first column counts the rows."""
    return all(block[i].cell(0) == str(start + i) for i in block.sampled())
