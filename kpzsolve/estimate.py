"""A probability as it is reported: with its errors, or with the reason why there is none."""

import math
import sys
from dataclasses import dataclass, replace

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._path.path import Path
from kpzsolve.arrays import real_number
from kpzsolve.weak_noise import LARGE_NEXT_ORDER as LARGE_NEXT_ORDER
from kpzsolve.weak_noise import checked_epsilon

#: A probability is spelt with at most this many digits, and so is an exponent too long to write.
MOST_DIGITS = 6
#: The relative rounding of a logarithm, on its way from S to the page.
ROUNDING = 8 * sys.float_info.epsilon
#: How a note begins if there is no probability.
LEADING_ORDER_ONLY = "Only the leading order, S/epsilon, is known"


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
    """Where the path's own methods would raise or warn, this has a note that says the same."""
    epsilon = real_number("epsilon", checked_epsilon(epsilon)[()])
    try:
        found, expansion = Estimate(path.F, path.F_error), path._expansion(epsilon)
    except (ValueError, ConvergenceError) as reason:
        return Estimate(notes=(f"{LEADING_ORDER_ONLY}: {reason}.",))
    log_density, log_tail, next_order = map(float, expansion[:3])
    if math.isnan(log_density):
        return replace(found, next_order=next_order, notes=as_notes(expansion.doubts, True))
    # The errors of S/ε at this very H, of F, of ln(dH/dLambda), and of the tail's shift add up.
    action_error = path.S_error + abs(path.Lambda) * path.H_error
    prefactor = path._prefactor
    variance_error = prefactor.dH_dLambda_error / abs(prefactor.dH_dLambda)
    log_error = action_error / epsilon + path.F_error + variance_error
    log_error += math.sqrt(epsilon) * prefactor.skew_error
    notes = as_notes(expansion.doubts, False)
    return Estimate(path.F, path.F_error, log_density, log_tail, log_error, next_order, notes)


def as_notes(doubts: list[str], is_missing: bool) -> tuple[str, ...]:
    """The clauses of a warning as sentences, on a probability that is missing or is in doubt."""
    if is_missing:
        return tuple(f"{LEADING_ORDER_ONLY}: {doubt}." for doubt in doubts)
    return tuple(f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts)


def spell_probability(log_p: float, doubt: float) -> str:
    """exp(log_p), down to the last digit that an error ``doubt`` of log_p moves by at most one.

    With no such digit it is a power of ten. The exponent's error is written out if the rounded
    exponent alone would lie outside it.

    >>> [spell_probability(-11512, doubt) for doubt in (1e-3, 0.1, 2, 100)]
    ['2.52e-5000', '3e-5000', '10^-5000', '10^(-5.0e+03)']
    >>> spell_probability(math.log(2.9e-9), 0.38)
    '10^(-8.5 ± 0.3)'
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
        return _power_of_ten(power, doubt / math.log(10))
    if exponent >= -3:
        return f"{math.exp(log_p):.{decimals - exponent}f}"
    digits, carry = f"{mantissa:.{decimals}e}".split("e")
    return f"{digits}e{exponent + int(carry)}"


def spell_number(value: float, error: float, most_digits: int = 13) -> str:
    """``value``, down to the last digit that ``error`` moves by at most one.

    If that leaves no digit, or a whole number outside the error, the error is written out. A NaN
    error, as on a single grid, hides no digit.

    >>> [spell_number(-15164.49856, error) for error in (9e-4, 50)], spell_number(-1.3, 2.0)
    (['-15164.499', '-1.52e+04'], '-1 ± 3')
    """
    if math.isnan(value) or error == math.inf:
        return "unknown"
    if not error > 0 or math.isinf(value):
        return f"{value:z.{most_digits}g}"
    decimals = _sure_decimals(error)
    if decimals <= 0 and (
        abs(value) < 10.0**-decimals or abs(round(value, decimals) - value) > error
    ):
        return _with_error(value, error)
    digits = math.floor(math.log10(abs(value))) + decimals + 1 if value else 0
    if digits > most_digits:
        return f"{value:.{most_digits}g}"
    if decimals < 0 or (digits > 0 and abs(value) < 1e-4):
        return f"{value:.{digits - 1}e}"
    return f"{value:z.{min(decimals, most_digits)}f}"


def _sure_decimals(error: float) -> int:
    """The last decimal place that this error moves by at most one. It is negative above 1."""
    return math.floor(-math.log10(error))


def _with_error(value: float, error: float) -> str:
    """The error has one digit, and is rounded up so as to cover the value's rounding too."""
    decimals = -math.floor(math.log10(error))
    shown = round(value, decimals)
    bar = math.ceil((error + abs(shown - value)) * 10.0**decimals) / 10.0**decimals
    return f"{shown:z.{max(decimals, 0)}f} ± {bar:g}"


def _power_of_ten(power: float, error: float) -> str:
    """10^power, with only the digits of the exponent that its error leaves sure."""
    decimals = _sure_decimals(error)
    digits = math.floor(math.log10(max(abs(power), 1))) + decimals + 1
    if digits <= 0:
        return "unknown"
    if decimals < 0 and digits > MOST_DIGITS:
        return f"10^({power:.{MOST_DIGITS - 1}e})"
    if abs(round(power, decimals) - power) > error:
        return f"10^({_with_error(power, error)})"
    return f"10^{power:z.{decimals}f}" if decimals >= 0 else f"10^({power:.{digits - 1}e})"
