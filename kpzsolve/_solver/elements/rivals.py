"""What else competes with the best minimum: equal ones, close ones, and its own splitting."""

import math

import numpy as np

from kpzsolve._solver.background import Rivals
from kpzsolve._solver.elements.minimum import Minimum, minimise, tolerance_of
from kpzsolve._solver.elements.solution import ElementSolution

#: Two minima are equal if they agree to this many tolerances of their grid.
EQUAL = 30.0
#: A foot that is held more firmly than this is far from any transition.
FIRM = 0.5
#: The stiffness is probed at this degree, and at this relative distance in Lambda.
PROBE_DEGREE, PROBE = 6, 0.02


def rivals_of(solution: ElementSolution) -> Rivals:
    best, copies, lead = solution.best, 1 + (solution.order_parameter > 0), math.inf
    for other in (*solution.racing[1:], *solution.beaten):
        pairs = (other.objective, best.objective), (other.delta_H, best.delta_H)
        if all(
            math.isclose(*pair, rel_tol=EQUAL * tolerance_of(solution.resolution)) for pair in pairs
        ):
            copies += 1
        else:
            lead = min(lead, max(other.objective - best.objective, 0))
    return Rivals(copies, lead, _softening(best))


def _softening(best: Minimum) -> float:
    """F holds -½ ln(stiffness). The stiffness is linear on each side of a transition."""
    if best.stiffness > FIRM:
        return 0.0
    Lambda, budget = best.setting.Lambda, best.equations.budget
    nearby = [
        best.setting.moved(Lambda * (1 + side), best.setting.centre) for side in (-PROBE, PROBE)
    ]
    stiffness = np.array([minimise(one, PROBE_DEGREE, budget, best).stiffness for one in nearby])
    slope = abs(stiffness - best.stiffness).max() / (PROBE * abs(Lambda))
    return float(slope / (2 * max(best.stiffness, 1e-100)))
