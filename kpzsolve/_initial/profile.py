"""A user's own h(x, 0), from a function or a table."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from kpzsolve._arrays import Array
from kpzsolve._initial.base import Initial
from kpzsolve._table import read_table

#: The share of rho(x, 0) that may lie beyond the table, where h is only a guess.
MOST_OUTSIDE = 1e-6
#: A step in x this many times those on both sides of it is a gap.
GAP = 4.0


@dataclass(frozen=True, init=False, repr=False)
class Profile(Initial):
    """Any smooth h(x, 0): ``Profile(function)``, ``Profile(x, h)`` or ``Profile.read(file)``.

    A table is joined by a cubic spline, and that spline is the problem that is solved.
    """

    kind = "profile"
    function: Callable[[Any], Any] | None
    x: tuple[float, ...]
    h: tuple[float, ...]

    def __init__(self, x: Callable[[Any], Any] | ArrayLike, h: ArrayLike | None = None) -> None:
        if callable(x) == (h is not None):
            raise ValueError("a Profile takes either a function of x, or two arrays x and h")
        fields = (x, (), ()) if callable(x) else (None, *_checked(x, h))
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
        if self.function:
            return _call(self.function, x)
        inside = np.clip(x, self.x[0], self.x[-1])
        return self._spline(inside) + self._spline(inside, 1) * (x - inside)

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
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.x, self.h)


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


def _checked(x_given: Any, h_given: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The table in ascending x, if a spline through it can be trusted."""
    x, h = np.asarray(x_given, float), np.asarray(h_given, float)
    if x.ndim != 1 or x.shape != h.shape:
        raise ValueError(f"x and h must be two lists of one length, not {x.shape} and {h.shape}")
    if x.size < 4:
        raise ValueError(f"the table is too short: it needs at least 4 rows, and has {x.size}")
    if not np.isfinite(x + h).all():
        row = np.argmin(np.isfinite(x + h))
        raise ValueError(f"the table has a gap: a row holds x = {x[row]:g}, h = {h[row]:g}")
    order = np.argsort(x)
    x, h = x[order], h[order]
    steps = np.diff(x)
    if not steps.all():
        raise ValueError(f"x = {x[np.argmin(steps)]:g} is repeated; keep one row for each x")
    # Rows are missing where one step dwarfs all its neighbours; uneven spacing alone is fine.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 8), 17)
    for i in np.flatnonzero(steps > GAP * np.delete(around, 8, axis=1).max(axis=1)):
        raise ValueError(f"the table has a gap: no row between x = {x[i]:g} and {x[i + 1]:g}")
    return tuple(x.tolist()), tuple(h.tolist())
