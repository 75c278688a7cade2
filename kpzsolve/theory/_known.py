"""What is known in closed form of each start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Initial, Problem
from kpzsolve._problem.starts.brownian import Brownian, Stationary
from kpzsolve._problem.starts.parabola import Droplet, Flat
from kpzsolve.arrays import Array
from kpzsolve.theory import _exact, _prefactor, inviscid, series, soliton
from kpzsolve.theory._tail import Tail

#: The range over which the exact solutions' root finding and quadrature have been checked.
RANGE = (-1e5, 1e10)
#: Below this |Lambda| the Gaussian body is exact to rounding.
GAUSSIAN = 1e-20


@dataclass(frozen=True)
class _Theory:
    """The exact solution at one Lambda, the two tails of S(H), and the cumulants 2, 3 and 4."""

    curve: Callable[[float], _exact.Point]
    negative: Tail
    positive: Tail
    cumulants: Sequence[float]


# The droplet's and the stationary start's 5/2 tail is half the flat one of Eq. (20).
_HALF_POSITIVE = Tail(2.5, inviscid.action.amplitude / 2)
# The fourth cumulant is the third derivative of the exact H(Lambda) at 0. Eq. (39) has the others.
_FLAT_CUMULANTS = (*series.CUMULANTS, (5 + (math.sqrt(2) - 3) * math.pi) / (2 * math.pi) ** 1.5)
_THEORIES: dict[type, _Theory] = {
    Flat: _Theory(_exact.flat, soliton.action, inviscid.action, _FLAT_CUMULANTS),
    Droplet: _Theory(_exact.droplet, soliton.action, _HALF_POSITIVE, _exact.droplet_cumulants()),
    Stationary: _Theory(
        _exact.stationary,
        Tail(1.5, soliton.action.amplitude / 2),
        _HALF_POSITIVE,
        (2**0.5 * _FLAT_CUMULANTS[0], _FLAT_CUMULANTS[1], _FLAT_CUMULANTS[2] / 2**0.5),
    ),
}


def _start_type(given: Initial | Problem) -> type:
    """All of this theory is of h(0,1) on the infinite line, so any other problem has none."""
    start = given.initial if isinstance(given, Problem) and given.is_height_on_line else given
    return Stationary if start == Brownian(1) else type(start)


def has_exact(initial: Initial | Problem) -> bool:
    """Whether ``exact``, ``tails`` and ``cumulants`` know this start, or this problem."""
    return _start_type(initial) in _THEORIES


def _theory(initial: Initial | Problem) -> _Theory:
    if not has_exact(initial):
        known = ", ".join(f"{start.__name__}()" for start in _THEORIES)
        raise ValueError(f"no exact solution is known for {initial!r}; there is one for {known}")
    return _THEORIES[_start_type(initial)]


def _in_range(Lambda: ArrayLike) -> Array:
    values = np.asarray(Lambda, float)
    if not np.all((values >= RANGE[0]) & (values <= RANGE[1])):
        raise ValueError(f"Lambda must lie between {RANGE[0]:g} and {RANGE[1]:g}")
    return values


@ignoring_float_errors()
def exact(Lambda: ArrayLike, initial: Initial | Problem = Flat()) -> tuple[Array, Array]:
    """The exact (H, S) at each Lambda, to about 1e-14.

    >>> H, S = exact([-100, 1000])
    >>> H.round(4)
    array([-313.8863,  131.7356])
    """
    theory = _theory(initial)

    def point(Lambda: float) -> tuple[float, float]:
        if abs(Lambda) < GAUSSIAN:
            return theory.cumulants[0] * Lambda, theory.cumulants[0] * Lambda**2 / 2
        return theory.curve(Lambda)[1:]

    H, S = np.vectorize(point, otypes=[float, float])(_in_range(Lambda))
    return H[()], S[()]


@ignoring_float_errors()
def prefactor(Lambda: ArrayLike, initial: Initial | Problem = Droplet()) -> Array:
    """The exact F at each Lambda, to about 1e-11. It is known for the droplet alone.

    >>> prefactor([-100, 1000]).round(6)
    array([ -3.565449, 632.0624  ])
    """
    if _start_type(initial) is not Droplet:
        raise ValueError(f"no exact prefactor is known for {initial!r}; there is one for Droplet()")
    slope = _theory(initial).cumulants[0] / 4

    def point(Lambda: float) -> float:
        return slope * Lambda if abs(Lambda) < GAUSSIAN else _prefactor.droplet_prefactor(Lambda)

    return np.vectorize(point, otypes=[float])(_in_range(Lambda))[()]


def tails(initial: Initial | Problem = Flat()) -> dict[str, Tail]:
    """The ``"negative"`` and the ``"positive"`` tail of S(H)."""
    return {"negative": _theory(initial).negative, "positive": _theory(initial).positive}


def cumulants(initial: Initial | Problem = Flat()) -> dict[int, float]:
    """For n = 2, 3 and 4, the nth cumulant of H over ε^(n-1)."""
    return dict(enumerate(_theory(initial).cumulants, 2))


@ignoring_float_errors()
def critical_point() -> tuple[float, float, float]:
    """(Lambda, H, S) where the stationary start's optimal path loses its mirror symmetry."""
    return _exact.stationary_broken(0.0)
