"""A user's own h(x, 0), from a function or a table."""

import copy
import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._problem.initial import Initial
from kpzsolve._problem.spline.breaks import checked_breaks, named_breaks
from kpzsolve._problem.spline.extent import check_covers, error_beyond
from kpzsolve._problem.spline.join import PiecewiseSpline, checked_table
from kpzsolve._problem.spline.period import repeated
from kpzsolve._problem.spline.scatter import Scatter
from kpzsolve._table import read_profile
from kpzsolve.arrays import Array, real_array, real_number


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
    #: The units of x and of h that the file gives, with None for one that it does not.
    units: tuple[str | None, str | None] = field(default=(None, None), compare=False)
    #: Which columns and lines of which file were read, in words; empty if none were.
    source: str = field(default="", compare=False)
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
    def read(
        cls,
        file: str | os.PathLike[str],
        *,
        x: str | int | None = None,
        h: str | int | None = None,
        skip: int | None = None,
        breaks: ArrayLike | None = None,
    ) -> "Profile":
        """The profile in a text file.

        ``x`` and ``h`` choose the columns, each by its name or by its number from 0, and ``skip``
        is a number of lines to pass over. They are needed only where the file leaves a doubt.
        """
        keys = {"breaks": places} if (places := checked_breaks(breaks)) else {}
        try:
            found = read_profile(file, x, h, skip)
            profile = cls(found.x, found.h, **keys)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
        if found.has_mixed_units:
            warnings.warn(
                f"{file}: x is in {found.units[0]} and h in {found.units[1]}. The numbers are kept "
                "as they are, so your constants and heights must use each unit in its place",
                stacklevel=2,
            )
        vars(profile).update(units=found.units, source=f"{file}: {found.source}")
        return profile

    def centred(self, at: float | None = None) -> "Profile":
        """The table with x = ``at`` moved to 0; by default, the point midway between its ends.

        >>> Profile([0, 1, 2, 4], [5, 6, 8, 7]).centred().x
        (-2.0, -1.0, 0.0, 2.0)
        """
        x, h = self._rows("centred")
        at = (x[0] + x[-1]) / 2 if at is None else real_number("the centre", at)
        return self._with_rows(x - at, h, np.array(self.breaks) - at)

    def levelled(self) -> "Profile":
        """The table less the straight line that fits its rows best, by least squares."""
        x, h = self._rows("levelled")
        return self._with_rows(x, h - np.polynomial.Polynomial.fit(x, h, 1)(x), self.breaks)

    def on_ring(self, length: float) -> Initial:
        rows = None if self.function else repeated(*self._rows("repeated"), self.breaks, length)
        return self._with_rows(*rows) if rows else self

    def height(self, x: Array) -> Array:
        return _call(self.function, x) if self.function else self._spline(x)

    def scaled(self, x: float, t: float, h: float) -> Initial:
        if self.function:
            return super().scaled(x, t, h)
        places, breaks = (x * np.array(values) for values in (self.x, self.breaks))
        scaled = Profile(places, h * np.array(self.h) + 0.0, breaks=breaks)
        vars(scaled)["_own_unit"] = self._own_unit[0] / x, self._own_unit[1]
        return scaled

    def knots(self) -> Array:
        return super().knots() if self.function else self._spline.knots

    def named_breaks(self) -> Array:
        return np.array(self.breaks) if self.function else self._spline.breaks

    def spline(self) -> Callable[[Array], Array] | None:
        return None if self.function else self.height

    def scatter(self) -> Scatter | None:
        return None if self.function else self._spline.scatter

    def plainly_joined(self) -> Initial:
        if self.function or self.breaks or not self._spline.breaks.size:
            return self
        return self._one_spline

    def height_error(self, Lambda: float) -> float:
        error = super().height_error(Lambda)
        if self.function:
            return error
        rows, landscape = self._spline.x, self.landscape()
        between = landscape.effect(rows, self._spline.errors, Lambda)
        return error + between + error_beyond(rows, landscape, Lambda)

    def check_covers(self, x: Array, weight: Array) -> None:
        if not self.function:
            check_covers(self._spline.x, x, weight, *self._own_unit)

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
        cls,
        file: Any = None,
        x: Any = None,
        h: Any = None,
        breaks: Any = None,
        skip: Any = None,
        centred: Any = None,
        levelled: Any = None,
    ) -> "Profile":
        """A ``file``, with the other keys of ``read``, or the two lists ``x`` and ``h``.

        ``centred`` is true, or the x to move to 0. ``levelled`` is true or false.
        """
        if isinstance(file, str | os.PathLike):
            profile = cls.read(file, x=x, h=h, skip=skip, breaks=breaks)
        elif file is None and skip is None and np.ndim(x) and np.ndim(h):
            profile = cls(x, h, breaks=breaks)
        else:
            raise ValueError('a profile start needs a table of x and h: file = "profile.csv"')
        if not isinstance(levelled, bool | None):
            raise ValueError(f"levelled must be true or false, not {levelled!r}")
        if centred is not None and centred is not False:
            profile = profile.centred(None if centred is True else centred)
        return profile.levelled() if levelled else profile

    def _rows(self, purpose: str) -> tuple[Array, Array]:
        if self.function:
            raise ValueError(f"only a table can be {purpose}; make one with Profile(x, h(x))")
        return np.array(self.x), np.array(self.h)

    def _with_rows(self, x: Array, h: Array, breaks: ArrayLike) -> "Profile":
        """Other rows in the same units. Everything but what was worked out from the rows stays."""
        moved = copy.copy(self)
        for name in ("_spline", "_one_spline", "_landscape"):
            vars(moved).pop(name, None)
        vars(moved).update(vars(Profile(x, h, breaks=breaks)))
        return moved

    @cached_property
    def _own_unit(self) -> tuple[float, str | None]:
        """For messages: the factor from x to the user's own x, and the name of that one's unit."""
        return 1.0, self.units[0]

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
