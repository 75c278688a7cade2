"""Let a start stand for its problem, as it did before there were domains and observables."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from kpzsolve._problem.problem import Problem

#: Each argument that takes problems: its name when it took starts, and how to convert those.
_ARGUMENTS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "problem": ("initial", Problem.of),
    "problems": ("starts", lambda starts: [Problem.of(start) for start in starts]),
}


def also_for_starts(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, but with a start accepted as its ``problem``, also by the name ``initial``."""
    signature = inspect.signature(function)
    name = next((name for name in _ARGUMENTS if name in signature.parameters), None)
    if name is None or hasattr(function, "__wrapped__"):
        return function
    place, (old_name, convert) = list(signature.parameters).index(name), _ARGUMENTS[name]

    @functools.wraps(function)
    def converting(*given: Any, **named: Any) -> Any:
        if len(given) > place:
            return function(*given[:place], convert(given[place]), *given[place + 1 :], **named)
        named[name] = convert(named.pop(old_name, named.get(name)))
        return function(*given, **named)

    return converting
