"""Large positive H: a gas cloud with negative pressure collapses on x = 0 (the paper's section 3).

``r``, ``ell`` and ``a`` are those of the parameter-free problem, of unit mass. The fields take
``Lambda``, and are in the variables of ``solve``. The paper's implicit solution is followed along
the angle θ = arctan √(r/r0 - 1), in which t = (2θ + sin 2θ)/π.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve.arrays import Array, invert
from kpzsolve.theory._tail import Tail

#: The cloud's central density and half-width at t = 0.
R0 = (3 * math.pi / 16) ** (2 / 3)
ELL0 = 3 / (4 * R0)
#: H = H1 Lambda^(2/3), and S = S1 Lambda^(5/3) by Eqs. (10) and (16).
H1 = (3 * math.pi / 2) ** (2 / 3) / 2
S1 = (3 * math.pi / 2) ** (2 / 3) / 5
#: S(H), Eq. (20).
action = Tail(2.5, 8 * math.sqrt(2) / (15 * math.pi))

#: The edge moves at V = -_SPEED tan θ.
_SPEED = math.sqrt(3 / ELL0)


def _time(angle: Array) -> Array:
    """t at the angle θ: Eq. (15), with r = r0/cos²θ."""
    return (2 * angle + np.sin(2 * angle)) / np.pi


def _angle(t: ArrayLike) -> Array:
    """The inverse of ``_time``."""
    t = np.asarray(t, float)
    if not np.all((t >= 0) & (t <= 1)):
        raise ValueError("t must lie between 0 and 1")
    return np.where(t == 1, np.pi / 2, invert(_time, t, 0, np.pi / 2) * (t > 0))


@ignoring_float_errors()
def r(t: ArrayLike) -> Array:
    """The density at the centre, Eq. (15)."""
    return R0 / np.cos(_angle(t)) ** 2


@ignoring_float_errors()
def ell(t: ArrayLike) -> Array:
    """The cloud's half-width, which is 3/(4r) since its mass is 1."""
    return 3 / (4 * r(t))


@ignoring_float_errors()
def a(t: ArrayLike) -> Array:
    """The rate of compression: V = -a x inside the cloud, Eq. (12)."""
    return _SPEED * np.tan(_angle(t)) / ell(t)


@ignoring_float_errors()
def rho(x: ArrayLike, t: ArrayLike, Lambda: ArrayLike = 1.0) -> Array:
    """A parabola inside the cloud, and zero outside: Eqs. (13) and (14)."""
    scale = np.cbrt(Lambda)
    return scale**2 * r(t) * np.maximum(1 - (np.asarray(x) / scale / ell(t)) ** 2, 0)


@ignoring_float_errors()
def V(x: ArrayLike, t: ArrayLike, Lambda: ArrayLike = 1.0) -> Array:
    """h_x: Eq. (12) in the cloud, Eq. (17) in the Hopf regions, and zero beyond."""
    scale = np.cbrt(Lambda)
    y = np.asarray(x) / scale
    hopf = -np.sign(y) * _SPEED * np.tan(_emission(abs(y), t))
    return scale * np.where(abs(y) < ell(t), -a(t) * y, hopf)


@ignoring_float_errors()
def h(x: ArrayLike, t: ArrayLike, Lambda: ArrayLike = 1.0) -> Array:
    """The integral of V, from the static region inward."""
    scale = np.cbrt(Lambda)
    y = abs(np.asarray(x) / scale)
    angle = _emission(y, t)
    # Along a characteristic h grows at V²/2: first on the cloud's edge, and then in free flight.
    on_edge = _SPEED**2 / np.pi * (angle - np.sin(2 * angle) / 2)
    flight = (_SPEED * np.tan(angle)) ** 2 / 2 * _flight_time(angle, t)
    return scale**2 * (on_edge + flight + a(t) / 2 * np.maximum(ell(t) ** 2 - y**2, 0))


def final_profile(x: ArrayLike, Lambda: ArrayLike = 1.0) -> Array:
    """h(x, 1), with its cusp H1 - 2√|x|: Eqs. (18) and (19)."""
    return h(x, 1.0, Lambda)


@ignoring_float_errors()
def parabola_amplitude(L: ArrayLike) -> Array:
    """The limit of S/H^(5/2) for the start x²/L: the droplet's at L = 0, and the flat at infinity.

    The cloud first expands, with dℓ/dt = 2ℓ/L at t = 0. It follows the flat start's cycloid,
    ℓ ∝ cos²θ, from a negative angle to the collapse at θ = π/2. The amplitude is
    (2/5) (∫r dt)^(-3/2), and r dt is proportional to dθ.

    >>> parabola_amplitude([0, 1, math.inf]).round(6)
    array([0.120042, 0.197239, 0.240084])
    """
    if not np.all(np.asarray(L, float) >= 0):
        raise ValueError("L must not be negative")

    def slope_angle(lead: Array) -> Array:
        """arctan(1/L), for a cloud that sets out from θ = -lead."""
        return np.arctan2(np.pi * (1 + _time(lead)) * np.sin(lead), 4 * np.cos(lead) ** 3)

    lead = invert(slope_angle, np.arctan2(1, L), 0, np.pi / 2)
    lead = np.where(np.equal(L, 0), np.pi / 2, lead)
    return action.amplitude * np.sqrt(1 + _time(lead)) / (1 + 2 * lead / np.pi) ** 1.5


def _flight_time(angle: Array, t: ArrayLike) -> Array:
    """t less the time at this angle, without the cancellation near the collapse."""
    now = _angle(t)
    gap = now - angle
    return 2 * (gap + np.sin(gap) * np.cos(now + angle)) / np.pi


def _emission(y: Array, t: ArrayLike) -> Array:
    """The angle at which the characteristic through (y, t) left the edge; inside, the present."""
    y, now = np.broadcast_arrays(y, _angle(t))
    t = np.asarray(t, float)

    def inward(share: Array) -> Array:
        """-x now, on the characteristic that left the edge at this share of the present angle."""
        angle = share * now
        return _SPEED * np.tan(angle) * (t - _time(angle)) - ELL0 * np.cos(angle) ** 2

    share = np.where(y <= ELL0 * np.cos(now) ** 2, 1, invert(inward, -y, 0, 1))
    return now * share * (y < ELL0)
