"""A user's own h(x, 0), from a function or a table."""

import copy
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._problem.initial import Initial
from kpzsolve._problem.spline.breaks import checked_breaks, named_breaks
from kpzsolve._problem.spline.join import PiecewiseSpline, checked_table
from kpzsolve._problem.survey import HORIZON
from kpzsolve._table import read_table
from kpzsolve.arrays import Array, real_array

#: The share of rho(x, 0) that may lie beyond the table, where h is only extrapolated.
MOST_OUTSIDE = 1e-6
#: The error that is assumed for h there.
ERROR_OUTSIDE = 2.0


@dataclass(frozen=True, init=False, repr=False)
class Profile(Initial):
    """Any h(x, 0): ``Profile(function)``, ``Profile(x, h)`` or ``Profile.read(file)``.

    Kinks and jumps are found, or may be named by their x in ``breaks``. A table is joined by a
    cubic spline from each to the next. ``path.error`` counts the error between its rows.
    """

    kind = "profile"
    #: The function, or None for a table.
    function: Callable[[Any], Any] | None
    #: A table's places, ascending.
    x: tuple[float, ...]
    #: Its heights there.
    h: tuple[float, ...]
    #: The x of the kinks and jumps that were named.
    breaks: tuple[float, ...] = ()
    #: Whether a table's rows are searched for breaks.
    _search: bool = True

    def __init__(
        self,
        x: Callable[[Any], Any] | ArrayLike,
        h: ArrayLike | None = None,
        *,
        breaks: ArrayLike | None = None,
    ) -> None:
        if callable(x) == (h is not None):
            raise ValueError("a Profile takes either a function of x, or two arrays x and h")
        fields = (x, (), ()) if callable(x) else (None, *checked_table(x, h))
        for name, value in zip(("function", "x", "h"), fields, strict=True):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "breaks", checked_breaks(breaks))
        if self.breaks and not self.function:  # Those that do not suit the rows are refused now.
            named_breaks(np.array(self.x), np.array(self.h), self.breaks)

    def __repr__(self) -> str:
        breaks = f", breaks={list(self.breaks)}" if self.breaks else ""
        if self.function:
            return f"Profile({self.function!r}{breaks})"
        return f"Profile({len(self.x)} points from x = {self.x[0]:g} to {self.x[-1]:g}{breaks})"

    @classmethod
    def read(cls, file: str | os.PathLike[str], *, breaks: ArrayLike | None = None) -> "Profile":
        """The profile in a text file with the two columns x and h."""
        keys = {"breaks": places} if (places := checked_breaks(breaks)) else {}
        try:
            return cls(*read_table(file), **keys)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    def height(self, x: Array) -> Array:
        return _call(self.function, x) if self.function else self._spline(x)

    def scaled(self, x: float, t: float, h: float) -> Initial:
        if self.function:
            return super().scaled(x, t, h)
        places, breaks = (x * np.array(values) for values in (self.x, self.breaks))
        return Profile(places, h * np.array(self.h) + 0.0, breaks=breaks)

    def knots(self) -> Array:
        return super().knots() if self.function else self._spline.knots

    def named_breaks(self) -> Array:
        return np.array(self.breaks) if self.function else self._spline.breaks

    def plainly_joined(self) -> Initial:
        if self.function or self.breaks or not self._spline.breaks.size:
            return self
        return self._one_spline

    def height_error(self, Lambda: float) -> float:
        error = super().height_error(Lambda)
        if self.function:
            return error
        rows, landscape = self._spline.x, self.landscape()
        outside = np.array([min(-HORIZON, rows[0]), *rows[[0, -1]], max(HORIZON, rows[-1])])
        beyond = landscape.effect(outside, np.array([ERROR_OUTSIDE, 0, ERROR_OUTSIDE]), Lambda)
        between = landscape.effect(rows, self._spline.errors, Lambda)
        return error + between + min(beyond, 2 * ERROR_OUTSIDE * MOST_OUTSIDE)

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
        table = {"kind": self.kind, "x": list(self.x), "h": list(self.h)}
        return table | {"breaks": list(self.breaks)} if self.breaks else table

    @classmethod
    def keys(cls) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(cls.from_keys).parameters

    @classmethod
    def from_keys(
        cls, file: Any = None, x: Any = None, h: Any = None, breaks: Any = None
    ) -> "Profile":
        """A table of x and h in a ``file``, or as two lists. ``breaks`` names kinks and jumps."""
        if isinstance(file, str | os.PathLike) and x is None and h is None:
            return cls.read(file, breaks=breaks)
        if file is None and x is not None and h is not None:
            return cls(x, h, breaks=breaks)
        raise ValueError('a profile start needs a table of x and h: file = "profile.csv"')

    @cached_property
    def _spline(self) -> PiecewiseSpline:
        return PiecewiseSpline(np.array(self.x), np.array(self.h), self.breaks, self._search)

    @cached_property
    def _one_spline(self) -> "Profile":
        plain = copy.copy(self)
        vars(plain).update(_search=False)
        vars(plain).pop("_spline", None)
        return plain


def _call(function: Callable[[Any], Any], x: Array) -> Array:
    """The function's values, whether or not it takes arrays. It may overflow to +inf far away."""
    with np.errstate(all="ignore"):
        try:
            values = function(x)
        except (TypeError, ValueError):
            values = np.vectorize(function, otypes=[object])(x)
    h = np.broadcast_to(real_array("the profile", values), x.shape)
    if not np.all(h > -np.inf):
        where = x[~(h > -np.inf)]
        raise ValueError(f"the profile is not a number at x = {where[np.argmin(abs(where))]:g}")
    return h
