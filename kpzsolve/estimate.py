"""A probability as it is reported: with its errors, or with the reason why there is none."""

import math
import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np

from kpzsolve._errors import ConvergenceError
from kpzsolve._path import Path
from kpzsolve.weak_noise import ExpansionWarning, checked_epsilon

#: A probability is spelt with at most this many digits, and so is an exponent too long to write.
MOST_DIGITS = 6
#: The relative rounding of a logarithm, on its way from S to the page.
ROUNDING = 8 * sys.float_info.epsilon
#: With a next order above this, not even the first digit of a probability is known.
LARGE_NEXT_ORDER = 1.0


@dataclass(frozen=True)
class Estimate:
    """What a path says at one ε. A number that cannot be had is NaN, and a note says why."""

    #: The prefactor, as in ``Path``.
    F: float = math.nan
    #: Its absolute error.
    F_error: float = math.nan
    #: ln P(H).
    log_density: float = math.nan
    #: ln of the probability of a height at least this extreme.
    log_tail: float = math.nan
    #: The numerical error of both logarithms. It is NaN for a path from a single grid.
    log_error: float = math.nan
    #: About how far the terms of order ε may move them.
    next_order: float = math.nan
    #: Why a number is missing, or is not to be trusted.
    notes: tuple[str, ...] = ()


def estimate(path: Path, epsilon: float) -> Estimate:
    """Unlike the path's own methods, it neither raises nor warns where the prefactor fails."""
    checked_epsilon(epsilon)
    found = Estimate()
    try:
        found = Estimate(path.F, path.F_error)
        with warnings.catch_warnings(), np.errstate(over="ignore"):
            warnings.simplefilter("error", ExpansionWarning)
            log_density, log_tail, next_order = (
                float(one(epsilon)) for one in (path.log_density, path.log_tail, path.next_order)
            )
    except (ValueError, ConvergenceError, ExpansionWarning) as reason:
        return replace(found, notes=(f"Only the leading order, S/epsilon, is known: {reason}.",))
    action_error = path.S_error + abs(path.Lambda) * path.H_error
    prefactor = path._prefactor
    spread_error = prefactor.dH_dLambda_error / prefactor.dH_dLambda
    log_error = action_error / epsilon + path.F_error + spread_error
    log_error += math.sqrt(epsilon) * prefactor.skew_error
    large = "The next order in epsilon may not be small, so no digit of the probability is sure."
    notes = (large,) if next_order > LARGE_NEXT_ORDER else ()
    return Estimate(path.F, path.F_error, log_density, log_tail, log_error, next_order, notes)


def spell_probability(log_p: float, doubt: float) -> str:
    """exp(log_p), down to the last digit that an error ``doubt`` of log_p moves by at most one.

    >>> [spell_probability(-11512, doubt) for doubt in (1e-3, 0.1, 2, 100)]
    ['2.52e-5000', '3e-5000', '10^-5000', '10^(-5.0e+03)']
    """
    if log_p == -math.inf:
        return "below 10^(-1e+307)"
    doubt += ROUNDING * max(abs(log_p), 1)
    if not math.isfinite(doubt):
        return "unknown"
    power = log_p / math.log(10)
    exponent = math.floor(power)
    mantissa = 10 ** (power - exponent)
    decimals = min(_sure_decimals(mantissa * math.expm1(min(doubt, 1))), MOST_DIGITS - 1)
    if decimals < 0:
        return _power_of_ten(power, _sure_decimals(doubt / math.log(10)))
    if exponent >= -3:
        return f"{math.exp(log_p):.{decimals - exponent}f}"
    digits, carry = f"{mantissa:.{decimals}e}".split("e")
    return f"{digits}e{exponent + int(carry)}"


def _sure_decimals(error: float) -> int:
    return math.floor(-math.log10(error))


def _power_of_ten(power: float, decimals: int) -> str:
    if decimals >= 0:
        return f"10^{power:z.{decimals}f}"
    digits = math.floor(math.log10(max(abs(power), 1))) + decimals + 1
    return f"10^({power:.{min(digits, MOST_DIGITS) - 1}e})" if digits > 0 else "unknown"
