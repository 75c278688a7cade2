"""The methods by name, and the choice between them."""

from typing import Any

from kpzsolve._initial import Initial
from kpzsolve._solver.chernykh import ChernykhStepanov
from kpzsolve._solver.elements import SpectralElements
from kpzsolve._solver.method import Method
from kpzsolve._solver.spectral import Spectral

__all__ = ["METHODS", "Method", "choose_method"]

#: The best first.
METHODS: dict[str, Method[Any]] = {
    m.name: m for m in (Spectral(), SpectralElements(), ChernykhStepanov())
}
#: A resolution means something different to each method, so one that comes with no method is for
#: the first of these that takes the start. A new method must not be added here.
_FOR_A_RESOLUTION = (Spectral.name, ChernykhStepanov.name)


def choose_method(
    name: str | None, *starts: Initial, resolution_given: bool = False
) -> Method[Any]:
    """The method of that name, or the best one that takes all these starts."""
    for initial in starts:
        if not isinstance(initial, Initial):
            raise ValueError(f"initial must be a start such as kpzsolve.Droplet(), not {initial!r}")
    able = [method.name for method in METHODS.values() if all(map(method.takes, starts))]
    if name is None:
        order = _FOR_A_RESOLUTION if resolution_given else able
        return next(METHODS[method] for method in order if method in able)
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method {name!r} is not one of {', '.join(METHODS)}")
    if name not in able:
        raise ValueError(f"the {name} method cannot solve a {starts[0].kind} start; use {able[0]}")
    return METHODS[name]
