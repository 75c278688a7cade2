"""The parabola x²/L, and its two limits: the flat interface and the droplet."""

import math
from dataclasses import dataclass

import numpy as np

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array, real_number


@dataclass(frozen=True)
class _Gaussian(Initial):
    """A start whose Q(x,0) is a Gaussian, and so stays one without noise.

    From h(x,0) = x²/L, the noise-free height is x²/(L + 2t) + ln(1 + 2t/L).
    """

    def symmetric(self, Lambda: float) -> bool:
        return True

    def height(self, x: Array) -> Array:
        # A subclass with its own height has the general ``noise_free``, and may still call this.
        forms = (vars(cls).get("noise_free") for cls in type(self).__mro__)
        closed_form = next(form for form in forms if form and form is not Initial.noise_free)
        return closed_form(self, x, np.zeros(()))


@dataclass(frozen=True)
class Flat(_Gaussian):
    """h(x, 0) = 0: the paper's start."""

    kind = "flat"
    age = math.inf

    def noise_free(self, x: Array, t: Array) -> Array:
        return np.zeros(np.broadcast_shapes(x.shape, t.shape))


@dataclass(frozen=True)
class Parabola(_Gaussian):
    """h(x, 0) = x²/L, with L > 0. Without noise it reaches H = ln(1 + 2/L)."""

    kind = "parabola"
    L: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "L", real_number("L", self.L))
        if not self.L >= 1e-6:
            raise ValueError(
                f"L must be at least 1e-6, not {self.L:g}; a narrower parabola is a Droplet, and "
                "one that opens downward is a Profile"
            )

    def scaled(self, x: float, t: float, h: float) -> Initial:
        opens_upward = type(self) is Parabola and h > 0
        return Parabola(x**2 / h * self.L) if opens_upward else super().scaled(x, t, h)

    @property
    def age(self) -> float:
        return self.L / 2

    @ignoring_float_errors()
    def noise_free(self, x: Array, t: Array) -> Array:
        return x**2 / (self.L + 2 * t) + np.log1p(2 * t / self.L)


@dataclass(frozen=True)
class Droplet(_Gaussian):
    """The sharp wedge: exp(-h(x,0)/2) = √(4π) δ(x), so that H = 0 without noise."""

    kind = "droplet"
    age = 0.0

    @ignoring_float_errors()
    def noise_free(self, x: Array, t: Array) -> Array:
        return np.where(t > 0, x**2 / (2 * t) + np.log(t), np.where(x == 0, -np.inf, np.inf))

    def on_grid(self, x: Array, volumes: Array) -> Array:
        return (x == 0) / volumes

    def span(self, Lambda: float) -> tuple[float, float]:
        return 0.0, 0.0
