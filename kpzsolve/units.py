"""Physical units: from the ν, λ, D and T of an experiment to the probability of a height.

The equation is h_t = ν h_xx + (λ/2) h_x² + √D ξ, with ξ a white noise of unit strength:
the paper's Eq. (1). Its section 1 rescales that, and its Eq. (6) is -ln P = S(H)/ε.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, ndtri_exp
from typing_extensions import TypeVar

from kpzsolve import theory
from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._path.many_heights import interpolated
from kpzsolve._path.solve import solve
from kpzsolve._problem import Domain, Initial, Observable, Part, Problem
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve._problem.starts.profile import Profile
from kpzsolve.arrays import Array, bare, real_number
from kpzsolve.estimate import Estimate, estimate

#: What counts as "much greater" in the conditions of the paper's section 6.
MUCH = 10.0
#: Below this |H| the distribution is Gaussian to rounding.
GAUSSIAN = 1e-20

#: The last of every probability's notes.
CAVEAT = (
    "The height is measured from its noise-free value, in the moving frame in which the noise is "
    "Ito's. The prefactor depends on that choice."
)

# The types of a probability's fields: for one height, unless they are named.
Number = TypeVar("Number", default=float)
Flag = TypeVar("Flag", default=bool)
_MISSING: Any = math.nan


@dataclass(frozen=True)
class Probability(Generic[Number, Flag]):
    """How likely a height is. A number that cannot be had is NaN, and a note says why.

    For an array of heights, each field but ``epsilon`` and ``notes`` has the shape of that array.
    """

    #: S/ε, the leading order alone.
    minus_log_p: Number
    #: The noise strength ε.
    epsilon: float
    #: The rescaled height, less its value without noise.
    H: Number
    #: The action of the optimal path to it.
    S: Number
    #: The solver's relative error. The weak-noise theory's own error is not in it.
    error: Number
    #: Whether the paper's conditions for its leading order hold here.
    valid: Flag
    #: What else to know, in sentences.
    notes: tuple[str, ...]
    # These may be NaN, which equals nothing, so they are not compared.
    #: ln of the density, for each unit of the height.
    log_density: Number = field(default=_MISSING, compare=False)
    #: ln of the probability of this height or more if it is ≥ 0, and else of this height or less.
    log_tail: Number = field(default=_MISSING, compare=False)
    #: The numerical error of both logarithms.
    log_error: Number = field(default=_MISSING, compare=False)
    #: About how far the terms of order ε may move them.
    next_order: Number = field(default=_MISSING, compare=False)
    #: The prefactor, as in ``Path``.
    F: Number = field(default=_MISSING, compare=False)
    #: Its absolute error.
    F_error: Number = field(default=_MISSING, compare=False)


@dataclass(frozen=True)
class Interface:
    """An interface that has grown for a time ``T``, in any consistent units.

    >>> p = Interface(nu=1, lambda_=-0.1, D=1, T=1).probability(height=20)
    >>> print(f"{p.epsilon:.2f} {p.H:.1f} {p.minus_log_p:.2f} {p.log_tail:.2f} {p.valid}")
    0.01 2.0 524.45 -528.22 True
    """

    #: The diffusion constant ν.
    nu: float
    #: The nonlinearity λ, of either sign.
    lambda_: float
    #: The strength of the noise.
    D: float
    #: The time of growth.
    T: float

    def __post_init__(self) -> None:
        for constant in fields(self):
            name = constant.name.rstrip("_")
            value = real_number(name, getattr(self, constant.name))
            if name != "lambda" and not value > 0:
                raise ValueError(f"{name} must be positive, not {value:g}")
            if value and not 1e-40 < abs(value) < 1e40:
                raise ValueError(f"{name} = {value:g} is too far from 1; choose other units")
            object.__setattr__(self, constant.name, value)

    @property
    def epsilon(self) -> float:
        """The strength of the noise, D λ² √T / ν^(5/2)."""
        return self._variance * (self.lambda_ / self.nu) ** 2

    @overload
    def H(self, height: float) -> float: ...
    @overload
    def H(self, height: ArrayLike) -> float | Array: ...

    def H(self, height: ArrayLike) -> float | Array:
        """The rescaled height, -λ height/ν. Its 5/2 tail lies against the direction of growth."""
        return 0.0 - self.lambda_ * _heights(height) / self.nu

    @overload
    def rescaled(self, profile: Profile) -> Profile: ...
    @overload
    def rescaled(self, profile: Initial) -> Initial: ...
    @overload
    def rescaled(self, profile: Domain) -> Domain: ...
    @overload
    def rescaled(self, profile: Observable) -> Observable: ...

    def rescaled(self, profile: Part) -> Part:
        """A start, a domain or an observable in your units, as ``solve`` or a study takes it.

        Lengths are divided by √(νT) and times by T, and heights become -λh/ν. What this interface
        has rescaled already is returned as it is.

        >>> from kpzsolve import Ring
        >>> interface = Interface(nu=2, lambda_=1, D=1, T=2)
        >>> interface.rescaled(Profile([-8, -2, 2, 8], [0, 1, 1, 0])).h, interface.rescaled(Ring(6))
        ((0.0, -0.5, -0.5, 0.0), Ring(length=3.0))
        """
        if not isinstance(profile, Part):
            raise ValueError(
                f"only a start, a domain or an observable is rescaled, not {profile!r}"
            )
        if not self.lambda_:
            raise ValueError("with lambda = 0 the height is Gaussian, and has no rescaled form")
        if vars(profile).get("_rescaled_by") == self:
            return profile
        part = profile.scaled(1 / math.sqrt(self.nu * self.T), 1 / self.T, self.H(1))
        if part is not profile:
            vars(part)["_rescaled_by"] = self
        return part

    def cumulants(self, initial: Initial = Flat()) -> dict[int, float]:
        """Cumulants 2, 3 and 4 of the height, to leading order in ε, as in Eq. (39)."""
        # Each higher cumulant has one more factor of ε times the unit of height, -ν/λ.
        factor = -self._variance * self.lambda_ / self.nu
        return {
            n: value * self._variance * math.prod([factor] * (n - 2)) + 0.0
            for n, value in theory.cumulants(initial).items()
        }

    @overload
    def probability(
        self,
        height: float,
        initial: Initial = ...,
        domain: Domain = ...,
        observable: Observable = ...,
    ) -> Probability: ...
    @overload
    def probability(
        self,
        height: ArrayLike,
        initial: Initial = ...,
        domain: Domain = ...,
        observable: Observable = ...,
    ) -> Probability[Array, NDArray[np.bool_]]: ...
    def probability(
        self,
        height: ArrayLike,
        initial: Initial = Flat(),
        domain: Domain = Line(),
        observable: Observable = Height(),
    ) -> Probability[Any, Any]:
        """How unlikely it is that the observable is this much above its value without noise.

        The start, the domain and the observable are in your units too. An array of heights is
        interpolated between a few paths, and its errors count that.
        """
        heights = _heights(height)
        is_at_end = (
            isinstance(observable, Height) and observable.scaled(1, 1 / self.T, 1) == Height()
        )
        if theory.has_exact(initial) and domain == Line() and is_at_end:  # It has no scale.
            problem = Problem(initial)
        else:
            problem = Problem(
                self.rescaled(initial), self.rescaled(domain), self.rescaled(observable)
            )
        if isinstance(heights, float):
            return self._of_one(heights, problem)
        return self._of_many(heights, problem)

    def _of_one(self, height: float, problem: Problem) -> Probability:
        H, initial = self.H(height), problem.initial
        if abs(H) < GAUSSIAN and theory.has_exact(problem):
            minus_log_p = height * height / (2 * self.cumulants(initial)[2])
            S, error = minus_log_p * self.epsilon, 0.0
            found = self._near_zero(height, minus_log_p, initial)
        else:
            path = solve(H=problem.noise_free_H + H, **problem.parts())
            minus_log_p, S, error = path.S / self.epsilon, path.S, path.error
            error = max(error, path.S_error / S) if S else error
            found = estimate(path, self.epsilon)
            density, tail = self._of_height(height, found.log_density, found.log_tail)
            found = replace(found, log_density=float(density), log_tail=float(tail))
        valid, notes = self._validity(H, minus_log_p)
        found = replace(found, notes=(*found.notes, *notes, CAVEAT))
        return Probability(minus_log_p, self.epsilon, H, S, error, valid, **vars(found))

    def _of_many(self, heights: Array, problem: Problem) -> Probability[Any, Any]:
        """A height that cannot be interpolated is solved alone. If that fails, it has NaN."""
        distinct, places = np.unique(heights, return_inverse=True)
        H = np.asarray(self.H(distinct))
        names = {one.name for one in fields(Probability)} - {"epsilon", "H", "valid", "notes"}
        numbers = {name: np.full(H.shape, np.nan) for name in names}
        is_done, found, notes = interpolated(problem, H, self.epsilon)
        if is_done.any():
            logs = self._of_height(distinct[is_done], found["log_density"], found["log_tail"])
            found["log_density"], found["log_tail"] = logs
            for name, values in (found | {"minus_log_p": found["S"] / self.epsilon}).items():
                numbers[name][is_done] = values
        # The furthest go first, since one that is out of range ends the call.
        for i in sorted(np.flatnonzero(~is_done), key=lambda i: -abs(H[i])):
            try:
                one = self._of_one(float(distinct[i]), problem)
            except ConvergenceError as failure:
                notes.append(f"There is no answer at the height {distinct[i]:g}: {failure}.")
                continue
            notes += one.notes[:-1]
            for name in names:
                numbers[name][i] = getattr(one, name)
        valid = np.isfinite(numbers["S"])
        for i in np.flatnonzero(valid):
            valid[i], why = self._validity(H[i], numbers["minus_log_p"][i])
            notes += why
        shaped: dict[str, Any] = {
            name: values[places].reshape(heights.shape)
            for name, values in (numbers | {"H": H, "valid": valid}).items()
        }
        return Probability(epsilon=self.epsilon, notes=(*dict.fromkeys(notes), CAVEAT), **shaped)

    @np.errstate(divide="ignore")
    def _of_height(
        self, height: ArrayLike, log_density: ArrayLike, log_tail: ArrayLike
    ) -> tuple[Array, Array]:
        """From those of H. At zero the tail is that of H ≥ 0, which is the other one if λ > 0."""
        is_other = np.equal(height, 0) & (self.lambda_ > 0)
        log_tail = np.where(is_other, np.log1p(-np.exp(log_tail)), log_tail)
        return np.add(log_density, math.log(abs(self.lambda_) / self.nu)), log_tail

    def _near_zero(self, height: float, minus_log_p: float, initial: Initial) -> Estimate:
        """A Gaussian, in the height's own units. Unless λ = 0, its median is not quite zero."""
        found, shift = Estimate(F=0.0, F_error=0.0, log_error=0.0, next_order=0.0), 0.0
        if self.lambda_:
            found = estimate(solve(0, initial=initial), self.epsilon)
            if math.isnan(found.log_tail):
                return found
            toward_positive_H = (height >= 0) == (self.lambda_ < 0)
            shift = ndtri_exp(found.log_tail) * (1 if toward_positive_H else -1)
        return replace(
            found,
            F_error=abs(self.H(height)),
            log_density=-minus_log_p - math.log(2 * math.pi * self.cumulants(initial)[2]) / 2,
            log_tail=float(log_ndtr(shift - math.sqrt(2 * minus_log_p))),
        )

    @property
    def _variance(self) -> float:
        """D √(T/ν), the scale of the height's variance when λ = 0."""
        return self.D * math.sqrt(self.T / self.nu)

    def _validity(self, H: float, minus_log_p: float) -> tuple[bool, list[str]]:
        """Whether the conditions of the paper's section 6 hold, and what to note about them."""
        if self.epsilon <= 1 / MUCH:
            return True, []
        strong = f"epsilon = {self.epsilon:.3g} is not small"
        if minus_log_p < MUCH:
            why = "this height is in the body of the distribution"
        elif 0 < H / self.epsilon < MUCH * self.epsilon:
            scale = self.epsilon**2 * self.nu / abs(self.lambda_)
            why = f"the 5/2 tail needs a |height| far above D²|λ|³T/ν⁴ = {scale:.3g}"
        else:
            return True, [f"Although {strong}, the paper argues that S/epsilon holds this far out."]
        return False, [f"The paper's condition for weak noise does not hold: {strong}, and {why}."]


def _heights(height: ArrayLike) -> float | Array:
    heights = np.asarray(bare("height", height))
    if not heights.ndim:
        return real_number("height", height)
    if heights.dtype.kind not in "iuf" or not np.isfinite(heights).all():
        raise ValueError("every height must be a finite real number")
    return heights.astype(float)
