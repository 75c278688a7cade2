"""The convergence of a method whose mesh is refined anew for each degree: spectral elements.

Its errors stay near each degree's tolerance, but are irregular and change sign. They follow no
power, so nothing is extrapolated: the value is the finest, and the gaps check the tolerance.
"""

import math

import numpy as np

from catalog._analysis.extrapolation import ROUNDING, Extrapolation, Verdict, too_few
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS

#: The elements' errors add up, and a part may be the same on two grids. So an error bar is at least
#: this many tolerances of the finest degree, plus the method's ``tightest_rtol``.
TOLERANCES = 10.0
#: A bar adds this many times the error that the gaps predict.
SAFETY = 2.0
#: A gap of more tolerances than this gets a bar only if it has shrunk by the second factor.
SUSPECT_GAP, SHRUNK = 30.0, 1 / 3


def judge_degrees(method: str, degrees: Array, values: Array, scale: float) -> Extrapolation:
    """The finest of finite values at ascending degrees. Tolerances are relative to ``scale``."""
    if values.size < 3:
        return too_few(values)
    solver, finest = METHODS[method], float(values[-1])
    assert solver.error_rule.tolerance
    coarse, middle, fine = map(solver.error_rule.tolerance, degrees[-3:].tolist())
    gaps = np.diff(values[-3:])
    before, last = abs(gaps).tolist()
    floor = (TOLERANCES * fine + solver.tightest_rtol) * scale + ROUNDING * abs(finest)
    verdict: Verdict = "converged" if last <= floor else "converging"
    if last > max(floor + SUSPECT_GAP * middle * scale, SHRUNK * before):
        verdict = "oscillating" if gaps[0] * gaps[1] < 0 else "diverging"
        return Extrapolation(finest, math.nan, math.nan, verdict)
    # Two grids can agree by chance, so the gap before theirs counts too, scaled by the tolerances.
    error = SAFETY * (last + before * fine / coarse) + floor
    return Extrapolation(finest, error, math.nan, verdict)
