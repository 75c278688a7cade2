"""The whole law of H = h(0,1) on the line: the droplet's at any ε, and three long-time limits."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import one_thread
from kpzsolve._problem import Initial, Problem
from kpzsolve._problem.starts.brownian import Stationary
from kpzsolve._problem.starts.parabola import Droplet, Flat
from kpzsolve.arrays import Array, real_array, real_number
from kpzsolve.theory import _painleve
from kpzsolve.theory._inversion import Inversion
from kpzsolve.theory._known import _start_type

#: The ε for which ``law`` has been checked. Its nodes grow in number toward both ends.
RANGE = (0.5, 1000.0)
#: The moments are sums over so many widths on each side of the middle, with so many points in each.
WIDTHS, POINTS_PER_WIDTH = 20, 6
#: Past a ln P of this, a tail that is not computed adds nothing to a moment.
NEGLIGIBLE = -25.0


@dataclass(frozen=True)
class Law:
    """A distribution of H, with the methods of a frozen distribution of ``scipy.stats``.

    ``law`` and ``long_time_law`` make one. Each method takes a number or an array of any shape.
    Where H is too far into a tail to be computed, the density and that tail's probability are NaN,
    and a warning says so. The probability of the other side is then 1.
    """

    #: Which law it is, in words.
    name: str
    #: H = _origin - _scale·x, and ``_logs`` gives ln of x's density, P(below x) and P(above x).
    _origin: float = field(repr=False)
    _scale: float = field(repr=False)
    _logs: Callable[[Array], Array] = field(repr=False)
    #: Roughly the median and the standard deviation of x.
    _middle: float = field(default=0.0, repr=False)
    _width: float = field(default=1.0, repr=False)

    def logpdf(self, H: ArrayLike) -> Array:
        """The logarithm of the density."""
        return self._log(H, 0) - math.log(self._scale)

    def logcdf(self, H: ArrayLike) -> Array:
        """The logarithm of ``cdf``."""
        return self._log(H, 2)

    def logsf(self, H: ArrayLike) -> Array:
        """The logarithm of ``sf``."""
        return self._log(H, 1)

    @np.errstate(under="ignore")
    def pdf(self, H: ArrayLike) -> Array:
        """The density."""
        return np.exp(self.logpdf(H))

    @np.errstate(under="ignore")
    def cdf(self, H: ArrayLike) -> Array:
        """The probability of a height below H."""
        return np.exp(self.logcdf(H))

    @np.errstate(under="ignore")
    def sf(self, H: ArrayLike) -> Array:
        """The probability of a height above H."""
        return np.exp(self.logsf(H))

    def stats(self, moments: str = "mv") -> Any:
        """Any of the mean (m), variance (v), skewness (s) and excess kurtosis (k), in order."""
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be some of the letters 'mvsk', not {moments!r}")
        chosen = [one for key, one in zip("mvsk", self._moments, strict=True) if key in moments]
        return chosen[0] if len(chosen) == 1 else tuple(chosen)

    @functools.cached_property
    @one_thread()
    def _moments(self) -> tuple[float, float, float, float]:
        widths = np.linspace(-WIDTHS, WIDTHS, 2 * WIDTHS * POINTS_PER_WIDTH + 1)
        x = self._middle + self._width * widths
        logs = self._logs(x)[0]
        known = np.isfinite(logs)
        padded = np.pad(known, 1)
        edges = known & ~(padded[:-2] & padded[2:])
        if not known.any() or logs[edges].max() > NEGLIGIBLE:
            raise ConvergenceError(f"{self.name} is not known far enough out to give its moments")
        x, weights = x[known], np.exp(logs[known]) * (x[1] - x[0])
        mean = weights @ x
        second, third, fourth = (weights @ (mean - x) ** n for n in (2, 3, 4))
        scaled = self._origin - self._scale * mean, self._scale**2 * second
        return *scaled, third / second**1.5, fourth / second**2 - 3

    def _log(self, H: ArrayLike, row: int) -> Array:
        heights = real_array("H", H)
        with one_thread():
            x = (self._origin - heights.ravel()) / self._scale
            logs = np.where(np.isinf(x), -np.inf, np.nan)
            logs[np.isfinite(x)] = self._logs(x[np.isfinite(x)])[row]
        if row:
            other_side = x > self._middle if row == 1 else x < self._middle
            logs[other_side & ~np.isfinite(logs)] = 0.0
        if (lost := heights.ravel()[np.isnan(logs) & ~np.isnan(x)]).size:
            warnings.warn(
                f"{self.name} is not computed as far into a tail as H = {lost[0]:g}, so "
                f"{lost.size} of the values are NaN",
                stacklevel=3,
            )
        return logs.reshape(heights.shape)[()]


def law(epsilon: float, initial: Initial | Problem = Droplet()) -> Law:
    """The exact law of H at this ε, from 0.5 to 1000. It is known for the droplet alone.

    It inverts the Fredholm determinant that gives ⟨exp(-ζZ)⟩, where Z = exp(-H/2). The density and
    both tails have a relative error under 1e-6, and of about 1e-9 in the body. They reach
    ln P = -1700 for negative H. For positive H rounding ends them, at ln P = -30 or lower (-300
    for ε = 0.5). Beyond that they are NaN, with a warning.

    >>> mean, variance = law(32).stats()
    >>> print(f"{mean:.6f} {variance:.6f}")
    7.241920 24.947786
    """
    epsilon = real_number("epsilon", epsilon)
    if _start_type(initial) is not Droplet:
        raise ValueError(
            f"the law of H at a finite epsilon is computed for Droplet() alone, not {initial!r}; "
            "long_time_law has the limits of the flat and stationary starts"
        )
    if not RANGE[0] <= epsilon <= RANGE[1]:
        raise ValueError(
            f"epsilon = {epsilon:g} is out of range: the exact law is computed from {RANGE[0]:g} "
            f"to {RANGE[1]:g}. Weak-noise theory holds below that, and long_time_law above"
        )
    return _droplet_law(epsilon)


@functools.lru_cache(maxsize=32)
@one_thread()
def _droplet_law(epsilon: float) -> Law:
    t = epsilon**2 / 64
    inversion = Inversion(t ** (1 / 3))
    width = max(t ** (1 / 3), t ** (1 / 4))
    origin = t / 6 - math.log(4 * math.pi * t)
    name = f"the droplet's law at epsilon = {epsilon:g}"
    return Law(name, origin, 2.0, inversion, inversion.middle, width)


def long_time_law(epsilon: float, initial: Initial | Problem) -> Law:
    """The law that H approaches as ε grows, written at this ε > 0.

    With t = ε²/64 and Euler's constant γ, it is that of

    - H = t/6 - 2 (t/4)^(1/3) χ for the flat start, where χ has Tracy and Widom's GOE law;
    - H = t/6 - 2 t^(1/3) χ + 2γ - ln(4πt) for the droplet, where χ has their GUE law;
    - H = t/6 - 2 t^(1/3) χ for the stationary start, where χ has the law of Baik and Rains.

    The flat start's H also has a constant shift of order 1, which is left out. The moments
    ⟨Zⁿ⟩ → 2^(n-1) exp((n³ - n)t/12) of Z = exp(-H/2) are those of the GOE tail shifted by
    -2 ln 2, but that this holds in the body too has not been checked. Simulations at ε = 256 put
    the mean about 1 below this law's.

    The laws come from the Painlevé II equation. The logarithms of the density and of both tails
    are good to about 1e-9 of their size or of 1, for -10000 < χ < 10000.

    >>> skewness = long_time_law(256, Flat()).stats("s")
    >>> print(f"{skewness:.8f}")
    -0.29346452
    """
    epsilon = real_number("epsilon", epsilon)
    if not 1e-100 < epsilon < 1e100:
        raise ValueError(f"epsilon must be positive, from 1e-100 to 1e100, not {epsilon:g}")
    t = epsilon**2 / 64
    limits: dict[type, tuple[str, Callable[[Array], Array], float, float]] = {
        Flat: ("GOE", _painleve.goe, t / 4, 0.0),
        Droplet: ("GUE", _painleve.gue, t, 2 * np.euler_gamma - math.log(4 * math.pi * t)),
        Stationary: ("Baik-Rains", _painleve.baik_rains, t, 0.0),
    }
    if _start_type(initial) not in limits:
        raise ValueError(
            f"no long-time law is known for {initial!r}; there is one for h(0,1) on the line, from "
            "Flat(), Droplet() and Stationary()"
        )
    name, logs, cube, shift = limits[_start_type(initial)]
    return Law(f"the {name} law at epsilon = {epsilon:g}", t / 6 + shift, 2 * cube ** (1 / 3), logs)
