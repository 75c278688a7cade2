"""Read and write the TOML of a study file.

A typing slip that has one plain meaning is repaired before parsing. Any other is refused, with its
line.
"""

import json
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from kpzsolve.text import MINUS_SIGNS, NOT_UTF8, UNDECODED

#: An error quotes at most this many characters of its line.
_LONGEST_QUOTE = 120
#: A TOML string, and text in the curly quotes of a word processor.
_STRING = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_CURLY = r"[“”„][^“”\"\n]*[“”\"]|[‘’‚][^‘’'\n]*[‘’']"
#: Splits a file into code, and the strings and comments between.
_VERBATIM = re.compile(f"({_STRING}|{_CURLY}|#.*)")
#: Applied to the code alone: dashes, Markdown fences, odd spaces, a bare Λ or ε, TRUE, and .5 or 5.
_REPAIRS = (
    (f"[{MINUS_SIGNS}]", "-"),
    (r"(?m)^```\w*$", ""),
    (r"[\u200b\u2060]", ""),
    (r"[^\S\n]", " "),
    (r"(?<!\w)([Λλεϵ])(?= *=)", r'"\1"'),
    (r"(?i)\btrue\b", "true"),
    (r"(?i)\bfalse\b", "false"),
    (r"(?<![\w.])\.(?=\d)", "0."),
    (r"(?<=\d)\.(?![\d.])", ".0"),
)
#: For a line that the parser refuses: the first pattern that it matches, and the remedy.
_HINTS = (
    (
        r"=[^\[{]*\d,\d|\d,\d+ *;|\d,0\d|= *-?\d+,\d",
        "write a decimal point, as in 0.5, and put a list in [ ]",
    ),
    (r'= *"[^"]*\\', "put a path with backslashes in 'single quotes'"),
    (r"= *[^\W\d]|= *\d+ *[A-Za-z]{1,3}\b", 'put text in "quotes"'),
    (r"^[^=\[]*:", "write key = value"),
    (r"[\d}] *[ ;] *[-\d{]|\d, ", "put a list in [ ], with commas between its values"),
)


def parse(text: str, axes: Collection[str] = ()) -> dict[str, Any]:
    """``axes`` are the keys, besides Lambda and epsilon, that may list real numbers."""
    pieces = _VERBATIM.split(text)
    _refuse_undecoded(_without_comments(pieces))
    pieces[::2] = map(_repair, pieces[::2])
    pieces[1::2] = map(_straight_quotes, pieces[1::2])
    try:
        document = tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explain(str(error), text)) from None
    for key in ("Lambda", "epsilon", *axes):
        _refuse_decimal_commas(_without_comments(pieces), key)
    return document


def dump(document: Mapping[str, Any]) -> str:
    """TOML for keys that hold numbers, text, lists, or one level of tables."""
    tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
    lines = [f"{key} = {_inline(value)}\n" for key, value in document.items() if key not in tables]
    return "".join([*lines, *(f"\n[{key}]\n{dump(table)}" for key, table in tables.items())])


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _without_comments(pieces: list[str]) -> str:
    return "".join(piece for piece in pieces if not piece.startswith("#"))


def _refuse_undecoded(code: str) -> None:
    """Text in an unknown code page does no harm in a comment, and would be garbled elsewhere."""
    for number, line in enumerate(code.split("\n"), 1):
        if UNDECODED.search(line):
            raise ValueError(f"line {number} {NOT_UTF8}")


def _repair(code: str) -> str:
    for pattern, replacement in _REPAIRS:
        code = re.sub(pattern, replacement, code)
    return code


def _straight_quotes(piece: str) -> str:
    return json.dumps(piece[1:-1], ensure_ascii=False) if re.fullmatch(_CURLY, piece) else piece


def _explain(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", error)
    if not place:
        return f"{error}; is a bracket or a quote left open?"
    line, problem = text.split("\n")[int(place[1]) - 1].strip(), error[: place.start()]
    if re.search("overwrite|twice|Duplicate", problem):
        problem = "this key is given twice; keep one"
    else:
        problem = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), problem)
    line = UNDECODED.sub("?", line)
    return f"line {place[1]}: {line[:_LONGEST_QUOTE]}\n  {problem}"


def _refuse_decimal_commas(code: str, key: str) -> None:
    """[0,5, 1,5] is valid TOML, and almost surely not the four numbers that it holds."""
    spelling = {"Lambda": "lambdas?|λ", "epsilon": "epsilons?|ε|ϵ"}.get(key, re.escape(key))
    for values in re.findall(rf'(?im)(?:^|[{{,.]) *"?(?:{spelling})"? *= *\[([^\]]*)\]', code):
        values = re.sub(_STRING, '""', values)
        pair = re.search(r"(?<![\w.,])(-?\d+),(\d+)(?![\d.]|,[-\d])", values)
        if pair and re.search(r",\s+\S", values):
            raise ValueError(
                f"{key}: {pair[0]} may hold a decimal comma; write {pair[1]}.{pair[2]} for one "
                f"number, or {pair[1]}, {pair[2]} for two"
            )
