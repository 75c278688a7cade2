"""The wedge slope |x|, between the flat interface and the droplet."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, erfcx

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array, real_number

#: Paths set out from x = ±slope if that is negative, and must stay within the survey's horizon.
LEAST_SLOPE = -70.0
#: The tip of a steeper wedge is thinner than a mesh resolves.
MOST_SLOPE = 1e4


@dataclass(frozen=True)
class Wedge(Initial):
    """h(x, 0) = slope |x|, of either sign. Without noise it reaches H = -2 ln erfcx(slope/2)."""

    kind = "wedge"
    slope: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "slope", real_number("slope", self.slope))
        if not LEAST_SLOPE <= self.slope <= MOST_SLOPE:
            hint = "; a sharper wedge is a Droplet" * (self.slope > 0)
            raise ValueError(
                f"slope must lie between {LEAST_SLOPE:g} and {MOST_SLOPE:g}, "
                f"not {self.slope:g}{hint}"
            )

    def height(self, x: Array) -> Array:
        return self.slope * abs(x)

    def scaled(self, x: float, t: float, h: float) -> Initial:
        return Wedge(h / x * self.slope) if type(self) is Wedge else super().scaled(x, t, h)

    def named_breaks(self) -> Array:
        return np.zeros(1 if self.slope else 0)

    def symmetric(self, Lambda: float) -> bool:
        """A soliton may slide in along either side of a wedge that opens downward."""
        return self.slope >= 0 or Lambda >= 0

    @ignoring_float_errors()
    def noise_free(self, x: Array, t: Array) -> Array:
        log_Q = np.logaddexp(self._log_side(x, t), self._log_side(-x, t)) - math.log(2)
        return np.where(t > 0, -2 * log_Q, self.height(x))

    def _log_side(self, x: Array, t: Array) -> Array:
        """ln of twice what the wedge's left side adds to Q(x,t), in forms that cannot overflow.

        With s the slope, that is exp(s (st + 2x)/4) erfc(z), where z = (st + x)/(2√t).
        """
        z = (self.slope * t + x) / (2 * np.sqrt(t))
        near_tip = np.log(erfcx(z)) - x**2 / (4 * t)
        on_side = np.log(erfc(z)) + self.slope * (self.slope * t + 2 * x) / 4
        return np.where(z > 0, near_tip, on_side)
