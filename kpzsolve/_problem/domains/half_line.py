"""The half-line x ≥ 0, with a wall at x = 0.

There h_x = slope, and so Q_x = -slope Q/2 for Q = exp(-h/2). With G the line's heat kernel, this
domain's is

    G(x - y, t) + G(x + y, t) [1 + slope √(πt) erfcx((x + y - slope t)/(2√t))].
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfcx

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.diffusion import diffuse
from kpzsolve._problem.domain import Domain
from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array, real_number

#: A steeper wall binds the noise in a layer that the first meshes do not resolve.
MOST_SLOPE = 10.0


@dataclass(frozen=True)
class HalfLine(Domain):
    """x ≥ 0, with ∂h/∂x = slope at the wall. A positive slope attracts the optimal noise.

    The start is the right half of an even one, so half of a droplet lies in the domain.
    """

    kind = "half-line"
    slope: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "slope", real_number("slope", self.slope) + 0.0)

    def scaled(self, x: float, t: float, h: float) -> "HalfLine":
        return HalfLine(h / x * self.slope)

    def check_range(self) -> None:
        if abs(self.slope) > MOST_SLOPE:
            raise ValueError(
                f"a wall's slope must lie between {-MOST_SLOPE:g} and {MOST_SLOPE:g}, "
                f"not {self.slope:g}"
            )

    @property
    def extent(self) -> tuple[float, float]:
        return 0.0, math.inf

    def walls(self) -> dict[float, float]:
        return {0.0: self.slope}

    def log_kernel(self, x: Array | float, y: Array | float, t: float) -> Array:
        return super().log_kernel(x, y, t) + self._log_factor(np.asarray(x), np.asarray(y), t)

    @ignoring_float_errors()
    def noise_free(self, initial: Initial, x: Array, t: Array) -> Array:
        x = self.wrap(x)
        if initial.is_flat:
            return self._from_flat(x, t) if self.slope else initial.noise_free(x, t)
        if initial.age == 0:
            reflected = np.where(t > 0, self._log_factor(x, 0 * x, t) - math.log(2), 0)
            return initial.noise_free(x, t) - 2 * reflected
        panels = initial.landscape().survey.panels.within(*self.extent)

        def height(y: Array) -> Array:
            return np.where(y >= 0, initial.height(abs(y)), np.inf)

        return diffuse(height, panels, x, t, self._log_factor)

    def _from_flat(self, x: Array, t: Array) -> Array:
        """Q = erf(z) + exp(-z²) erfcx(z - slope √t/2), where z = x/(2√t)."""
        z = x / (2 * np.sqrt(t))
        Q = erf(z) + np.exp(-(z**2)) * erfcx(z - self.slope * np.sqrt(t) / 2)
        return np.where(t > 0, -2 * np.log(Q), 0)

    def _log_factor(self, x: Array, y: Array, t: Array | float) -> Array:
        """ln of this heat kernel over G(x - y, t)."""
        y, root = abs(y), np.sqrt(t)
        robin = (
            self.slope * math.sqrt(math.pi) * root * erfcx((x + y - self.slope * t) / (2 * root))
        )
        return np.log1p(np.exp(-x * y / t) * (1 + robin))
