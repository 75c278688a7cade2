"""Text and numbers as editors, spreadsheets and word processors save them."""

import codecs
import contextlib
import os
import re
from itertools import pairwise
from pathlib import Path

#: Each encoding's byte-order marks. UTF-32 comes first, as one of its marks begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
#: The typographic minus, and the dashes that stand in for it.
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\uff0d"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
#: Finds the characters that stand for bytes whose code page could not be told.
UNDECODED = re.compile("[\udc80-\udcff]")
#: What to say of a line that holds one.
NOT_UTF8 = "is not in UTF-8, and its code page cannot be told; save the file as UTF-8"
#: What a word with letters beyond ASCII looks like in the Western, Cyrillic and Greek code pages.
#: Text read in the wrong page seldom keeps to it. A stricter rule would refuse true words.
_SPELLING = {
    "cp1252": r"(?!.*[^a-z]{4})(?=.*[a-z]|[àáåèéíóöø]$)[a-zß-öø-ÿœšž]+",
    "cp1251": r"(?!.*[^аеёиоуыэюяіїєьъ]{5}|.*[^аеёиоуыэюяіїє]{6}|[ьъы]|.*[^аеёиоуыэюяіїє]й)"
    r"(?=.*[аеёиоуыэюяіїє]|..$)[а-яёіїєґў]{2,}|[авикосуя]",
    "cp1253": r"(?!.*[β-δζθκ-νξπ-τφ-ψ]{4}|.*ς.|.*σ$|.*ΰ|(.*[άέήίόύώ]){2})"
    r"(?=.*[άέήίόύώ]|.{,3}$)[ά-ώ]+",
}
#: Marks that are no part of a word, where writers put them.
_PUNCTUATION = re.compile(
    r"[\xa0°µ±×·€©®½¼¾]+(?![^\0-\x7f])|[–—…](?![\\^-`{-~])|\xa0|(?<=[a-zA-Z])’(?=\w)"
    r"|(?<!\w)[“„‘«¿¡§](?![\\@])|[”“’»²³™](?![\w\\@])"
)


def read_text(file: str | os.PathLike[str]) -> str:
    """A file's text, with plain line ends and without a byte-order mark or an end-of-file mark.

    Bytes whose code page cannot be told are kept as characters that `UNDECODED` finds, so that the
    caller can pass over them in a title or a comment, and refuse them where they count.
    """
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    text = _decode(data)
    if "\0" in text:
        raise ValueError("is not a text file; save it as plain text")
    return re.sub("\r(?:\r*\n)?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _decode(data: bytes) -> str:
    """By the byte-order mark; as UTF-16 if many bytes are zero; and otherwise line by line."""
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    if data.count(0) > len(data) / 4:
        order = "le" if data[1::2].count(0) > data[::2].count(0) else "be"
        return data.decode(f"utf-16-{order}", errors="replace")
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode()
    lines = data.splitlines(keepends=True)
    legacy = [line for line in lines if not _is_utf8(line)]
    # Λ is the only key that is not ASCII, and only the Greek page has it.
    greek = any(re.match(rb'\s*"?[\xcb\xeb]"?\s*=', line) for line in legacy)
    likely = {"cp1253"} if greek else {*_SPELLING}.intersection(*map(_pages, legacy))
    return "".join(line.decode() if _is_utf8(line) else _legacy(line, likely) for line in lines)


def _is_utf8(line: bytes) -> bool:
    return line.isascii() or not UNDECODED.search(line.decode(errors="surrogateescape"))


def _legacy(line: bytes, likely: set[str]) -> str:
    """A line in the one code page that makes words of it, with the file's likely pages first."""
    code = re.sub(rb"""("[^"]*"|'[^']*')|#.*""", rb"\1", line)
    pages = _pages(code) & likely or _pages(code)
    if len({code.decode(page) for page in pages}) == 1:
        return line.decode(min(pages), errors="surrogateescape")
    return line.decode("ascii", errors="surrogateescape")


def _pages(line: bytes) -> set[str]:
    """The code pages in which every word of the line is spelt as their languages spell."""

    def fits(page: str) -> bool:
        text = _PUNCTUATION.sub(" ", line.decode(page, errors="replace"))
        words = [
            word for word in re.findall(r"[a-zA-Z\x80-\U0010ffff]+", text) if not word.isascii()
        ]
        return all(
            re.fullmatch(_SPELLING[page], word.lower()) and not _has_stray_capital(word)
            for word in words
        )

    return set(filter(fits, _SPELLING))


def _has_stray_capital(word: str) -> bool:
    """Whether a capital beyond ASCII stands inside the word, as a wrong code page would put it."""
    return any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word)) or (
        word[:2].isupper() and not word.isupper() and not any(map(str.isascii, word))
    )


def parse_number(text: str) -> float | None:
    """The number that the text spells, with any kind of minus, or None if it spells none."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", text.strip())
    return float(plain) if _NUMBER.fullmatch(plain) else None
