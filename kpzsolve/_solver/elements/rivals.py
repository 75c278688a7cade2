"""What else competes with the best minimum: equal ones, close ones, and its own splitting."""

import math

from kpzsolve._solver.elements.minimum import Minimum, tolerance_of
from kpzsolve._solver.solution import Rivals

#: Two minima are equal if they agree to this many tolerances of their grid.
EQUAL_WITHIN = 30.0
#: A minimum whose stiffness in x0 is above this is far from any transition.
FIRM_STIFFNESS = 0.5
#: The stiffness is probed at this degree, and at this relative distance in Lambda.
PROBE_DEGREE, PROBE_STEP = 6, 0.02


def rivals_of(best: Minimum, others: list[Minimum], has_mirror_image: bool) -> Rivals:
    copies, gap = 1 + has_mirror_image, math.inf
    tolerance = EQUAL_WITHIN * tolerance_of(best.equations.space.degree)
    for other in others:
        pairs = (other.objective, best.objective), (other.delta_H, best.delta_H)
        if all(math.isclose(*pair, rel_tol=tolerance) for pair in pairs):
            copies += 1
        else:
            gap = min(gap, max(other.objective - best.objective, 0))
    return Rivals(copies, gap, _softening(best))


def _softening(best: Minimum) -> float:
    """|d/dLambda| of the term -½ ln k of F, where k is the stiffness in x0.

    k is linear in Lambda on each side of a transition, so the steeper side gives its slope.
    """
    if best.stiffness > FIRM_STIFFNESS:
        return 0.0
    Lambda = best.framed.Lambda
    nearby = (best.continued(Lambda * (1 + side * PROBE_STEP), PROBE_DEGREE) for side in (-1, 1))
    slope = max(abs(one.stiffness - best.stiffness) for one in nearby) / (PROBE_STEP * abs(Lambda))
    return float(slope / (2 * max(best.stiffness, 1e-100)))
