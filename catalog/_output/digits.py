"""A number with as many digits as its error allows."""

import math


def with_error(value: float, error: float) -> str:
    """The error has two digits, and is rounded up so as to cover the value's rounding too.

    >>> with_error(2.4999987654, 3.21e-6), with_error(54908.04, 130.0), with_error(0.5, math.nan)
    ('2.4999988 ± 3.3e-06', '54908 ± 140', '0.5 ± unknown')
    """
    if math.isnan(value):
        return "–"
    if not 0 < error < math.inf:
        return f"{value:.8g} ± {0 if error == 0 else 'unknown'}"
    decimals = 1 - math.floor(math.log10(error))
    shown = round(value, max(decimals, 0))
    error = math.ceil((error + abs(shown - value)) * 10.0**decimals) / 10.0**decimals
    text = f"{shown:.{max(decimals, 0)}f}" if decimals < 20 else f"{shown:.16g}"
    return f"{text} ± {error:.3g}"
