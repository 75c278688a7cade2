"""A user's own h(x, 0), from a function or a table."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._initial.base import Initial
from kpzsolve._initial.join import Join, checked
from kpzsolve._initial.survey import HORIZON
from kpzsolve._table import read_table
from kpzsolve.arrays import Array

#: The share of rho(x, 0) that may lie beyond the table, where h is only a guess.
MOST_OUTSIDE = 1e-6
#: How far that guess is taken to be off.
GUESS = 2.0


@dataclass(frozen=True, init=False, repr=False)
class Profile(Initial):
    """Any h(x, 0): ``Profile(function)``, ``Profile(x, h)`` or ``Profile.read(file)``.

    A table is joined by a cubic spline. ``path.error`` counts what its rows leave in doubt.
    """

    kind = "profile"
    function: Callable[[Any], Any] | None
    x: tuple[float, ...]
    h: tuple[float, ...]

    def __init__(self, x: Callable[[Any], Any] | ArrayLike, h: ArrayLike | None = None) -> None:
        if callable(x) == (h is not None):
            raise ValueError("a Profile takes either a function of x, or two arrays x and h")
        fields = (x, (), ()) if callable(x) else (None, *checked(x, h))
        for name, value in zip(("function", "x", "h"), fields, strict=True):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        if self.function:
            return f"Profile({self.function!r})"
        return f"Profile({len(self.x)} points from x = {self.x[0]:g} to {self.x[-1]:g})"

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> "Profile":
        """The profile in a text file with the two columns x and h."""
        try:
            return cls(*read_table(file))
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    def height(self, x: Array) -> Array:
        return _call(self.function, x) if self.function else self._join(x)

    def knots(self) -> Array:
        return super().knots() if self.function else self._join.knots

    def height_error(self, Lambda: float) -> float:
        error = super().height_error(Lambda)
        if self.function:
            return error
        knots, landscape = self._join.knots, self.landscape()
        outside = np.array([min(-HORIZON, knots[0]), *knots[[0, -1]], max(HORIZON, knots[-1])])
        beyond = landscape.effect(outside, np.array([GUESS, 0, GUESS]), Lambda)
        between = landscape.effect(knots, self._join.doubt, Lambda)
        return error + between + min(beyond, 2 * GUESS * MOST_OUTSIDE)

    def check_covers(self, x: Array, weight: Array) -> None:
        if self.function or weight[(x < self.x[0]) | (x > self.x[-1])].sum() <= MOST_OUTSIDE:
            return
        low, high = np.interp([MOST_OUTSIDE / 10, 1 - MOST_OUTSIDE / 10], np.cumsum(weight), x)
        raise ValueError(
            f"the table is too short: it covers x = {self.x[0]:g} to {self.x[-1]:g}, and this path "
            f"depends on h(x,0) from about {np.floor(low):g} to {np.ceil(high):g}"
        )

    def describe(self) -> dict[str, Any]:
        if self.function:
            raise ValueError("a study stores its profile, so it needs a table: Profile(x, h(x))")
        return {"kind": self.kind, "x": list(self.x), "h": list(self.h)}

    @classmethod
    def keys(cls) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(cls.from_keys).parameters

    @classmethod
    def from_keys(cls, file: Any = None, x: Any = None, h: Any = None) -> "Profile":
        if isinstance(file, str | os.PathLike) and x is None and h is None:
            return cls.read(file)
        if file is None and x is not None and h is not None:
            return cls(x, h)
        raise ValueError('a profile start needs a table of x and h: file = "profile.csv"')

    @cached_property
    def _join(self) -> Join:
        return Join(np.array(self.x), np.array(self.h))


def _call(function: Callable[[Any], Any], x: Array) -> Array:
    """The function's values, whether or not it takes arrays. It may overflow to +inf far away."""
    with np.errstate(all="ignore"):
        try:
            values = function(x)
        except (TypeError, ValueError):
            values = np.vectorize(function, otypes=[float])(x)
    if np.iscomplexobj(values):
        raise ValueError("the profile must be real")
    h = np.broadcast_to(np.asarray(values, float), x.shape)
    if not np.all(h > -np.inf):
        where = x[~(h > -np.inf)]
        raise ValueError(f"the profile is not a number at x = {where[np.argmin(abs(where))]:g}")
    return h
