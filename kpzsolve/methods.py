"""The methods by name, and the choice between them."""

from typing import Any

from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.chernykh import ChernykhStepanov
from kpzsolve._solver.costs import Costs
from kpzsolve._solver.elements import SpectralElements
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Method
from kpzsolve._solver.spectral import Spectral

__all__ = ["METHODS", "Costs", "ErrorRule", "Method", "choose_method"]

#: The best first.
METHODS: dict[str, Method[Any]] = {
    m.name: m for m in (Spectral(), SpectralElements(), ChernykhStepanov())
}
#: A resolution means something different to each method, so one that comes with no method is for
#: the first of these that takes the start. A new method must not be added here.
_FOR_A_RESOLUTION = (Spectral.name, ChernykhStepanov.name)


def choose_method(
    name: str | None, *starts: Initial | Problem, resolution_given: bool = False
) -> Method[Any]:
    """The method of that name, or the best one that takes all these starts or problems."""
    problems = [Problem.of(start) for start in starts]
    able = [method.name for method in METHODS.values() if all(map(method.takes, problems))]
    if not able:
        raise ValueError(f"no method can solve {problems[0]}")
    if name is None:
        order = (*_FOR_A_RESOLUTION, *able) if resolution_given else able
        return next(METHODS[method] for method in order if method in able)
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"method {name!r} is not one of {', '.join(METHODS)}")
    if name not in able:
        raise ValueError(f"the {name} method cannot solve {problems[0]}; use {able[0]}")
    return METHODS[name]
