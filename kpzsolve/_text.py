"""Text and numbers as editors, spreadsheets and word processors save them."""

import codecs
import os
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: The typographic minus, and the dashes that stand in for it.
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\uff0d"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_text(file: str | os.PathLike[str]) -> str:
    """A file's text, with plain line ends and without a byte-order mark or an end-of-file mark."""
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise ValueError("is not a text file; save it as plain text")
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages cannot be told apart in general, but they agree on every number and key but Λ.
        if re.search(rb"(?m)^\s*\"?[\xcb\xeb]\"?\s*=", data):
            return "cp1253"
        return "cp1251" if re.search(rb"[\xc0-\xff]{4}", data) else "cp1252"
    return "utf-8"


def parse_number(text: str) -> float | None:
    """The number that the text spells, with any kind of minus, or None if it spells none."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", text.strip())
    return float(plain) if _NUMBER.fullmatch(plain) else None
