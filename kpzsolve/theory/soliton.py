"""Large negative H: a soliton at x = 0, and two travelling fronts (the paper's section 4).

``c`` is the rate at which the interface sinks. The paper sets c = |H|. ``rate`` gives the value
that fits best, which is less by the 2 ln 2 that is gained just before t = 1.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve.arrays import Array
from kpzsolve.theory._tail import Tail

#: S(H), Eq. (24).
action = Tail(1.5, 8 * math.sqrt(2) / 3)


@ignoring_float_errors()
def rate(Lambda: ArrayLike) -> Array:
    """The c of the soliton whose mass is Lambda: c = Lambda²/32, from the integral of Eq. (23)."""
    return np.asarray(Lambda, float) ** 2 / 32


@ignoring_float_errors()
def speed(c: ArrayLike) -> Array:
    """The fronts' speed v = √(c/2), which is also the soliton's inverse width."""
    return np.sqrt(np.asarray(c, float) / 2)


@ignoring_float_errors()
def rho(x: ArrayLike, c: ArrayLike) -> Array:
    """-2c sech²(vx), Eq. (23)."""
    decay = np.exp(-2 * speed(c) * np.abs(x))
    return -8 * np.asarray(c) * decay / (1 + decay) ** 2


@ignoring_float_errors()
def h(x: ArrayLike, t: ArrayLike, c: ArrayLike) -> Array:
    """The boundary layer, 2 ln cosh(vx) - ct: Eq. (22)."""
    z = speed(c) * np.asarray(x)
    return 2 * (np.logaddexp(z, -z) - math.log(2)) - np.asarray(c) * np.asarray(t)


@ignoring_float_errors()
def fronts(x: ArrayLike, t: ArrayLike, c: ArrayLike) -> Array:
    """The height outside the boundary layer, -2 ln(1 + 2 exp(-v(|x| - vt))): Eq. (28)."""
    v = speed(c)
    return -2 * np.logaddexp(0, math.log(2) - v * (np.abs(x) - v * np.asarray(t)))
