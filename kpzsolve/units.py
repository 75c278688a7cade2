"""Physical units: from the ν, λ, D and T of an experiment to the probability of a height.

The equation is h_t = ν h_xx + (λ/2) h_x² + √D ξ, with ξ a white noise of unit strength.
"""

import math
from dataclasses import dataclass, fields

from kpzsolve import theory
from kpzsolve._initial import Initial
from kpzsolve._initial.parabola import Flat
from kpzsolve._solve import solve
from kpzsolve.arrays import real_number

#: What counts as "much greater" in the conditions of the paper's section 6.
MUCH = 10.0
#: Below this |H| the distribution is Gaussian to rounding.
GAUSSIAN = 1e-20

CAVEAT = (
    "P is without its prefactor, and the height is measured in the frame that moves with the "
    "interface's mean drift."
)


@dataclass(frozen=True)
class Probability:
    """-ln P ≈ S/ε, for one height."""

    minus_log_p: float
    epsilon: float
    H: float
    S: float
    #: The solver's relative error. The weak-noise theory's own error is not in it.
    error: float
    #: Whether the weak-noise theory holds here.
    valid: bool
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Interface:
    """An interface that has grown for a time ``T``, in any consistent units.

    >>> p = Interface(nu=1, lambda_=-0.1, D=1, T=1).probability(height=20)
    >>> print(f"{p.epsilon:.2f} {p.H:.1f} {p.minus_log_p:.2f} {p.valid}")
    0.01 2.0 524.45 True
    """

    nu: float
    lambda_: float
    D: float
    T: float

    def __post_init__(self) -> None:
        for field in fields(self):
            name = field.name.rstrip("_")
            value = real_number(name, getattr(self, field.name))
            if name != "lambda" and not value > 0:
                raise ValueError(f"{name} must be positive, not {value:g}")
            if value and not 1e-40 < abs(value) < 1e40:
                raise ValueError(f"{name} = {value:g} is too far from 1; choose other units")
            object.__setattr__(self, field.name, value)

    @property
    def epsilon(self) -> float:
        """The strength of the noise, D λ² √T / ν^(5/2)."""
        return self._variance * (self.lambda_ / self.nu) ** 2

    def H(self, height: float) -> float:
        """The rescaled height, -λ height/ν. Its 5/2 tail lies against the direction of growth."""
        return 0.0 - self.lambda_ * real_number("height", height) / self.nu

    def cumulants(self, initial: Initial = Flat()) -> dict[int, float]:  # noqa: B008
        """Cumulants 2, 3 and 4 of the height, to leading order in ε."""
        skew = -self._variance * self.lambda_ / self.nu
        return {
            n: value * self._variance * math.prod([skew] * (n - 2)) + 0.0
            for n, value in theory.cumulants(initial).items()
        }

    def probability(self, height: float, initial: Initial = Flat()) -> Probability:  # noqa: B008
        """How unlikely this height is at x = 0, from a flat, a droplet or a stationary start."""
        if not theory.has_exact(initial):
            raise ValueError(
                f"a {initial.kind} start has a scale of its own. Rescale it by x/√(νT) and -λh/ν, "
                "and divide the S of kpzsolve.solve by epsilon"
            )
        H = self.H(height)
        if abs(H) < GAUSSIAN:
            minus_log_p = height * height / (2 * self.cumulants(initial)[2])
            S, error = minus_log_p * self.epsilon, 0.0
        else:
            path = solve(H=H, initial=initial)
            minus_log_p, S, error = path.S / self.epsilon, path.S, path.error
        valid, notes = self._validity(H, minus_log_p)
        return Probability(minus_log_p, self.epsilon, H, S, error, valid, (*notes, CAVEAT))

    @property
    def _variance(self) -> float:
        """The scale of the height's variance when λ = 0."""
        return self.D * math.sqrt(self.T / self.nu)

    def _validity(self, H: float, minus_log_p: float) -> tuple[bool, list[str]]:
        rare = minus_log_p >= MUCH
        if self.epsilon <= 1 / MUCH:
            return True, [] if rare else ["This height is not rare, so the prefactor matters."]
        strong = f"epsilon = {self.epsilon:.3g} is not small"
        if not rare:
            why = "this height is in the body of the distribution"
        elif 0 < H / self.epsilon < MUCH * self.epsilon:
            scale = self.epsilon**2 * self.nu / abs(self.lambda_)
            why = f"the 5/2 tail needs a |height| far above D²|λ|³T/ν⁴ = {scale:.3g}"
        else:
            return True, [f"Although {strong}, the paper argues that this far tail holds."]
        return False, [f"The weak-noise theory does not hold here: {strong}, and {why}."]
