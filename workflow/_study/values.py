"""Read the keys of a study in any usual spelling, and its numbers, lists and ranges."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, model_validator

from kpzsolve.arrays import bare
from kpzsolve.text import parse_number

#: The largest lattice. The driver keeps every cell's scalars in memory.
MOST_CELLS = 100_000
#: Generated values are rounded to this many digits, so that 0.3 is 0.3 on every machine.
DIGITS = 12
#: A number of this size or more counts as infinite.
HUGE = 1e300

_SYNONYMS = {"λ": "lambda", "lambdas": "lambda", "resolutions": "resolution", "partition": "queue"}
_SYNONYMS |= {"ε": "epsilon", "ϵ": "epsilon", "epsilons": "epsilon", "seeds": "seed"}
_SYNONYMS |= {"centered": "centred", "leveled": "levelled"}


class Table(BaseModel, frozen=True):
    """A table of a study file. Its keys may be typed in any case, or as a synonym."""

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        is_table = isinstance(given, Mapping)
        return cls._prepare(spelled(given, cls.model_fields) if is_table else given)

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        """Check what is given as a whole, before its values are read. A table is now a dict."""
        return given


def fold(key: object) -> str:
    """The form in which two spellings of one key are equal."""
    folded = str(key).strip().lower().replace("-", "_")
    return _SYNONYMS.get(folded, folded)


def spelled(table: Mapping[Any, Any], keys: Collection[str]) -> dict[str, Any]:
    """The table with each key spelt as it is in ``keys``."""
    known, result = {fold(key): key for key in keys}, dict[str, Any]()
    for given, value in table.items():
        if fold(given) not in known:
            raise ValueError(f"unknown key {given!r}; {_suggestion(fold(given), known)}")
        if (key := known[fold(given)]) in result:
            raise ValueError(f"{key} is given twice, once as {given!r}; keep one")
        result[key] = value
    return result


def choice(value: Any, options: Collection[str]) -> str:
    """The option that this text spells."""
    known = {fold(option): option for option in options}
    word = fold(value).replace(" ", "_").replace("–", "_")
    if word not in known:
        raise ValueError(f"{value!r} is unknown; {_suggestion(word, known)}")
    return known[word]


def number(value: Any) -> float:
    """A finite float, from a number or from text."""
    parsed: Any = parse_number(value) if isinstance(value, str) else bare("the value", value)
    if isinstance(parsed, np.ndarray | np.generic) and not parsed.ndim:
        parsed = parsed.item()
    if isinstance(value, str) and "," in value:
        raise ValueError(
            f"{value!r} holds a comma; write a decimal point, as in 0.5, and a list as [1, 2]"
        )
    if isinstance(parsed, bool) or not isinstance(parsed, int | float | np.integer | np.floating):
        raise ValueError(f"{value!r} is not a number; write one such as -100, 0.5 or 1e3")
    if not -HUGE < parsed < HUGE:
        raise ValueError(f"{value!r} is not a finite number")
    return float(parsed) + 0.0  # No negative zero.


def whole(value: Any) -> int:
    if not (parsed := number(value)).is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    return int(parsed)


def axis(value: Any, integers: bool = False) -> tuple[float, ...]:
    """The ascending, distinct values of a number, a range, or a list of both."""
    value = bare("the value", value)
    single = isinstance(value, str | Mapping) or not np.iterable(value)
    values: set[float] = set()
    for item in [value] if single else value:
        if isinstance(item, Mapping):
            values.update(map(round, _range(item)) if integers else _range(item))
        else:
            values.add(whole(item) if integers else number(item))
        if len(values) > MOST_CELLS:
            raise ValueError(f"there are more values than the limit of {MOST_CELLS:,} cells")
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return tuple(sorted(values))


#: The types of keys that take what ``axis`` takes.
Reals = Annotated[tuple[float, ...], BeforeValidator(lambda given: axis(given))]
Wholes = Annotated[tuple[int, ...], BeforeValidator(lambda given: axis(given, integers=True))]


def stated_count(value: Any) -> int:
    """The greatest ``count`` of the ranges in a value for ``axis``, without writing them out."""
    items = value if isinstance(value, list | tuple) else [value]
    ranges = (item for item in items if isinstance(item, Mapping))
    counts = (count for keys in ranges for key, count in keys.items() if fold(key) == "count")
    return max((int(n) for n in counts if isinstance(n, int | float) and 1 < n < HUGE), default=1)


def _range(given: Mapping[str, Any]) -> list[float]:
    keys = spelled(given, ("from", "to", "count", "spacing"))
    for missing in {"from", "to", "count"} - keys.keys():
        raise ValueError(f"a range needs {missing!r}, as in {{ from = 1, to = 10, count = 4 }}")
    first, last, count = number(keys["from"]), number(keys["to"]), whole(keys["count"])
    if count > MOST_CELLS:
        raise ValueError(f"count = {count:,} is past the limit of {MOST_CELLS:,} cells; lower it")
    if count < (1 if first == last else 2):
        raise ValueError(f"count = {count} cannot reach from {first:g} to {last:g}; use 2 or more")
    inner: Iterable[float | Fraction]
    if choice(keys.get("spacing", "linear"), ("linear", "log", "logarithmic")) == "linear":
        # In exact decimals, so that a range across zero meets zero itself.
        start, end = Fraction(repr(first)), Fraction(repr(last))
        inner = (start + (end - start) * i / (count - 1) for i in range(1, count - 1))
    elif first and last and math.copysign(1, first) == math.copysign(1, last):
        inner = np.geomspace(first, last, count)[1:-1]
    else:
        raise ValueError(
            f"a log range cannot reach or cross zero, as from {first:g} to {last:g} does; use one "
            'range for each sign, or spacing = "linear"'
        )
    return [first, *(float(f"{float(value):.{DIGITS}g}") for value in inner), last]


def _suggestion(word: str, known: Mapping[str, str]) -> str:
    for match in difflib.get_close_matches(word, known, n=1):
        return f"did you mean {known[match]!r}?"
    return f"choose from {', '.join(known.values())}"
