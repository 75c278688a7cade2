"""The convergence of the spectral elements, whose mesh is refined anew for each degree.

Their errors stay near each degree's tolerance, but are irregular and change sign. They follow no
power, so nothing is extrapolated: the value is the finest, and the gaps check the tolerance.
"""

import math

import numpy as np

from catalog._analysis.extrapolation import ROUNDING, Extrapolation, Verdict
from kpzsolve.arrays import Array

METHOD = "spectral-elements"
#: The elements' errors add up, and a part may be the same on two grids. So a bar is at least this
#: many tolerances of the finest, and at least the least relative error that the method vouches for.
TOLERANCES, TIGHTEST = 10.0, 1e-10
#: A bar adds this many times the error that the gaps foretell.
SAFETY = 2.0
#: A gap of more tolerances than this is a warning, and gets a bar only if it has shrunk so much.
SUSPECT, SHRUNK = 30.0, 1 / 3


def tolerance(degree: Array) -> Array:
    """The relative error that the method allows each element."""
    return 10.0 ** -np.minimum(degree, 6 + 0.75 * (degree - 6))


def judge_degrees(degrees: Array, values: Array, scale: float) -> Extrapolation:
    """The finest of finite values at ascending degrees. Tolerances are relative to ``scale``."""
    finest = float(values[-1]) if values.size else math.nan
    if values.size < 3:
        return Extrapolation(finest, math.nan, math.nan, "insufficient")
    coarse, middle, fine = tolerance(degrees[-3:]).tolist()
    gaps = np.diff(values[-3:])
    before, last = abs(gaps).tolist()
    floor = (TOLERANCES * fine + TIGHTEST) * scale + ROUNDING * abs(finest)
    verdict: Verdict = "converged" if last <= floor else "converging"
    if last > max(floor + SUSPECT * middle * scale, SHRUNK * before):
        verdict = "oscillating" if gaps[0] * gaps[1] < 0 else "diverging"
        return Extrapolation(finest, math.nan, math.nan, verdict)
    # Two grids can agree by chance, so the gap before theirs counts as the tolerances scale it.
    error = SAFETY * (last + before * fine / coarse) + floor
    return Extrapolation(finest, error, math.nan, verdict)
