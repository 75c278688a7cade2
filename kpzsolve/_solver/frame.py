"""The moving frame: a width X(t) that follows the noise rho, and the lens transform it defines.

For Lambda > 0 rho is a *cloud* that collapses to a point at t = 1. For Lambda < 0 it is pinched
into a soliton.

With Q = exp(-h/2), its adjoint P, y = x/X and a dot for d/dt, put

    Q = X^(-1/2) exp(-X Ẋ y²/4 - ∫mu dt) q,      P = X^(-1/2) exp(+X Ẋ y²/4 + ∫mu dt) p.

For any X(t) and mu(t) the paper's Eqs. (3) and (4) are then exactly

    q_t = -A q,   p_t = +A p,   A = (-∂y² + trap y²)/X² + rho/2 - mu,   rho = Lambda p q / X,

with trap = -X³Ẍ/4. The choice of X changes no answer. A good one removes the delta function at
t = 1 and the huge range of Q, and leaves p and q of order one and nearly steady.

The start is a parabola, Q(x,0) = exp(-x²/(4 age)): a point source that has spread for a time
``age``, which is 0 for the droplet and infinite for the flat interface. Without noise rho/Lambda is
then a Gaussian of variance 2 tau (t + age)/(1 + age), where tau = 1 - t.

Each frame has a *clock*: a time coordinate r, from 0 at t = 0 to 1 at t = 1, in which the solution
is smooth.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, TypeVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from kpzsolve._numerics.grading import invert_by_newton
from kpzsolve.arrays import Array

Width = TypeVar("Width", float, Array)

#: y at the edge of the inviscid cloud: a parabola of this half-width has unit variance.
EDGE = math.sqrt(5)
#: Up to this |Lambda| the frame is the noise-free one, in which H - H(0) has no cancellation.
WEAK = 1.0
# The next four change no answer, only the nodes and the Newton steps that it takes.
#: A pinched cloud's tails lie under exp(-y²/TAIL_WIDTH). More is safer, and takes more nodes.
TAIL_WIDTH = 2.7
#: The layers in which a pinched cloud forms and collapses last this many of its relaxation times.
LAYER = 0.4
#: A collapsing cloud's edge is rounded off over this many thicknesses of its diffusive layer.
ROUNDED = 1.2
#: That cloud is a fluid where its density exceeds this many of those thicknesses.
FLUID = 0.3

#: The values of ln(r/(1 - r)) from which first guesses are interpolated, for inverting t(r).
FIRST_GUESSES = np.linspace(-36, 36, 289)
#: A time that is nearer than this to t = 0 or to t = 1 is taken to be this far from it.
LEAST_TIME = 1e-34


@dataclass(frozen=True)
class Instants:
    """A frame at some readings of its clock."""

    t: Array
    tau: Array  # 1 - t, without the cancellation
    rate: Array  # dt/dr
    X: Array
    trap: Array
    variance_ratio: Array  # the noise-free variance over X²


class Frame(Protocol):
    """What the grid and the equations need of a frame."""

    #: q(y, 0) is proportional to exp(-start_curvature y²/4).
    start_curvature: float
    #: ``variance_ratio`` at t = 0.
    start_variance_ratio: float
    #: Thickness, in r, of the layers at t = 0 and at t = 1.
    layers: tuple[float, float]
    #: Time elements for each space node, tuned so that their errors are alike.
    element_share: float
    #: Where in y the solution is sharpest, and its scale there.
    feature: tuple[float, float]

    def at(self, r: Array, rest: Array) -> Instants:
        """The frame at clock r; ``rest`` is 1 - r, without the cancellation."""

    def reach(self, depth: float) -> float:
        """The y beyond which rho is always below exp(-depth) of its peak."""

    def cloud(self, y: Array, now: Instants) -> Array:
        """A rough shape of rho, for Newton's first guess."""

    def stiff_above(self, now: Instants) -> Array:
        """The density pq above which the cloud is an inviscid fluid; infinite if it never is."""


@lru_cache(maxsize=16)
def choose_frame(Lambda: float, age: float) -> Frame:
    """The frame that suits this Lambda."""
    if Lambda > WEAK:
        return Collapsing(Lambda, age)
    return Pinched(0.0 if Lambda >= -WEAK else -Lambda / 8, age)


def clock_at(frame: Frame, t: Array, tau: Array) -> tuple[Array, Array]:
    """The frame's clock r at the time t = 1 - tau, and 1 - r. Both keep their digits."""

    def at(z: Array) -> tuple[Array, Array]:
        """ln(t/tau) and its slope, at z = ln(r/(1 - r)). It is linear in z toward both ends."""
        r, rest = expit(z), expit(-z)
        now = frame.at(r, rest)
        return np.log(now.t / now.tau), now.rate * r * rest / (now.t * now.tau)

    wanted = np.log(t.clip(LEAST_TIME) / tau.clip(LEAST_TIME))
    z = invert_by_newton(at, wanted, (at(FIRST_GUESSES)[0], FIRST_GUESSES))
    return expit(z), expit(-z)


class Pinched:
    """The noise-free width, held below that of a soliton sech²(kappa x).

    1/X² = 1/variance + kappa², on the clock t = sin²(πr/2).
    """

    element_share = 0.16
    feature = (0.0, 1.6)

    def __init__(self, kappa: float, age: float) -> None:
        self._kappa = kappa
        self._focus = 1 / (1 + age)
        self._offset = 1.0 if math.isinf(age) else age / (1 + age)
        self.start_variance_ratio = 1 + 2 * self._offset * kappa**2
        shrink = 1 / self.start_variance_ratio
        self.start_curvature = shrink * (2 * self._focus * (1 - shrink) + shrink)
        # A narrow start relaxes in a layer of its own. The droplet is self-similar, and has none.
        self.layers = (LAYER * min(1 / (1 + kappa), math.sqrt(age) or 1), LAYER / (1 + kappa))

    def at(self, r: Array, rest: Array) -> Instants:
        sine, cosine = np.sin(np.pi / 2 * r), np.sin(np.pi / 2 * rest)
        t, tau = sine**2, cosine**2
        spread = self._offset + self._focus * t
        variance = 2 * tau * spread
        variance_ratio = 1 + self._kappa**2 * variance
        growth = self._focus * tau - spread  # half of d(variance)/dt
        trap = (1 + 3 * (1 - 1 / variance_ratio) * growth**2) / (4 * variance_ratio**3)
        X = np.sqrt(variance / variance_ratio)
        return Instants(t, tau, np.pi * sine * cosine, X, trap, variance_ratio)

    def reach(self, depth: float) -> float:
        # A Gaussian's tail, until the soliton's exp(-y) at t = 0 is the nearer bound.
        return min(math.sqrt(TAIL_WIDTH * depth * (1 + 2 * self._kappa**2)), depth)

    def cloud(self, y: Array, now: Instants) -> Array:
        free = 1 / now.variance_ratio[..., None]
        return np.exp(-free * y**2 / 2) / np.cosh(np.sqrt(1 - free) * y) ** 2

    def stiff_above(self, now: Instants) -> Array:
        return np.full_like(now.X, np.inf)


class Collapsing:
    """The width of a cloud that falls inward under Ẍ = -1/X³ - gravity/X².

    The first term alone gives the noise-free Gaussian, the second alone the paper's inviscid flow.
    This is Kepler's radial problem: on the clock dt = X dη it becomes X'' = gravity - k²X, and is
    solved by sines. k and the length of the clock follow from X = 0 at t = 1, a duration of 1, and
    q(y,0) ∝ exp(-y²/4).
    """

    start_curvature = 1.0
    element_share = 0.1

    def __init__(self, Lambda: float, age: float) -> None:
        self._gravity = 1.5 * Lambda / EDGE**3
        self._age = age
        scale = 1 + self._gravity ** (1 / 3)
        self._k = brentq(self._excess_duration, scale / 10, 3 * scale, xtol=1e-300, rtol=1e-15)
        self._length, self._start_width = self._orbit(self._k)
        X = self._start_width
        self._start_speed = X**2 / age - 1 if age else 1.0
        self.start_variance_ratio = 2 / (1 + 1 / age) / X**2 if age else 1.0
        collapse = 1 / (1 + self._gravity * self._length)
        start = min(self._edge_width(X), X / self._length) / 8 if age else collapse
        self.layers = (start, collapse)
        widest = (self._gravity + math.hypot(self._gravity, self._k)) / self._k**2
        self.feature = (EDGE, ROUNDED * self._edge_width(widest if age < 1 else X))

    def at(self, r: Array, rest: Array) -> Instants:
        early, t = self._advance(self._k, self._start_width, self._start_speed, r * self._length)
        late, tau = self._advance(self._k, 0.0, 1.0, rest * self._length)
        X = np.where(r < rest, early, late)
        spread = 1.0 if math.isinf(self._age) else (t + self._age) / (1 + self._age)
        trap = (1 + self._gravity * X) / 4
        return Instants(t, tau, X * self._length, X, trap, 2 * tau * spread / X**2)

    def reach(self, depth: float) -> float:
        return math.sqrt(2 * depth)

    def cloud(self, y: Array, now: Instants) -> Array:
        softness = ROUNDED * EDGE * self._edge_width(now.X[..., None])
        return np.logaddexp(0, (EDGE**2 - y**2) / softness)

    def stiff_above(self, now: Instants) -> Array:
        return FLUID * self._edge_width(now.X)

    def _edge_width(self, X: Width) -> Width:
        """Thickness in y of the layer where diffusion rounds off the cloud's edge."""
        return (1 + self._gravity * X) ** (-1 / 3)

    def _advance(self, k: float, X: float, speed: float, eta: Array) -> tuple[Array, Array]:
        """The width, and the time gone by, an interval eta away from (X, dX/dη = speed)."""
        phase = k * eta
        sine, versine = np.sin(phase) / k, 2 * (np.sin(phase / 2) / k) ** 2
        return (
            X * np.cos(phase) + speed * sine + self._gravity * versine,
            X * sine + speed * versine + self._gravity * _minus_sine(phase) / k**3,
        )

    def _orbit(self, k: float) -> tuple[float, float]:
        """The length in η, and X at t = 0, of the orbit of frequency k that fits the start."""
        tilt = math.atan(self._gravity / k)

        def misfit(angle: float) -> float:
            opening = 2 * math.sin(tilt + angle) * math.sin(math.pi / 2 - angle) ** 2
            return math.sin(angle) * k**2 * math.cos(tilt) - opening / self._age

        angle = (
            brentq(misfit, 0, math.pi / 2, xtol=1e-300, rtol=1e-15) if self._age else math.pi / 2
        )
        X = 2 / k * math.sin(tilt + angle) * math.sin(math.pi / 2 - angle) / math.cos(tilt)
        return 2 * (tilt + angle) / k, X

    def _excess_duration(self, k: float) -> float:
        """By how much the orbit of frequency k lasts longer than 1."""
        return float(self._advance(k, 0.0, 1.0, np.array(self._orbit(k)[0]))[1]) - 1


def _minus_sine(z: Array) -> Array:
    """z - sin z, without the cancellation at small z."""
    series = np.ones_like(z)
    for n in range(18, 2, -2):
        series = 1 - series * z**2 / (n * (n + 1))
    return np.where(z < 1, series * z**3 / 6, z - np.sin(z))
