"""The methods by name, and the choice between them."""

from typing import Any

from kpzsolve._chernykh import ChernykhStepanov
from kpzsolve._initial import Initial
from kpzsolve._method import Method
from kpzsolve._spectral import Spectral

__all__ = ["METHODS", "Method", "choose_method"]

#: The best first.
METHODS: dict[str, Method[Any]] = {m.name: m for m in (Spectral(), ChernykhStepanov())}


def choose_method(name: str | None, initial: Initial) -> Method[Any]:
    """The method of that name, or the best one for this start."""
    if not isinstance(initial, Initial):
        raise ValueError(f"initial must be a start such as kpzsolve.Droplet(), not {initial!r}")
    able = [method.name for method in METHODS.values() if method.takes(initial)]
    if name is None:
        return METHODS[able[0]]
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method {name!r} is not one of {', '.join(METHODS)}")
    if name not in able:
        raise ValueError(f"the {name} method cannot solve a {initial.kind} start; use {able[0]}")
    return METHODS[name]
