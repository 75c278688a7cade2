"""How far S - Lambda H is from a parabola in x0, the point from which a soliton sets out.

x0 is the one coordinate that can be soft: near a splitting, or in a shallow dip of the start. It is
held at a few values on each side of the minimum, while the rest of the noise relaxes.
"""

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.elements.newton import StraightTrack
from kpzsolve.arrays import Array

#: The spacing of the values of x0, as a share of the standard deviation of rho in x. A smaller one
#: magnifies the iteration's error, and a larger one mixes in the terms beyond the fourth order.
SPACING = 0.08
#: The iteration at one x0 ends with a step of this relative size, within so many steps.
TOLERANCE, MOST_STEPS = 1e-6, 12
#: The relative residual to which each step is solved.
STEP_ACCURACY = 3e-3


def soft_mode_of(minimum: Response) -> tuple[Array, Array]:
    """S - Lambda H and H at five values of x0, less their values at the minimum in the middle."""
    track, found = StraightTrack(minimum), {0: minimum}
    for index in (1, -1, 2, -2):
        # The polynomial through the densities that are known gives the first guess.
        weights = np.linalg.solve(np.vander([*found]).T, np.vander([index], len(found))[0])
        guess = np.tensordot(weights, [one.density for one in found.values()], 1)
        found[index] = _at_fixed_x0(minimum, track, index * SPACING * track.width, guess)
    objective, H = np.transpose([(found[n].objective, found[n].H) for n in sorted(found)])
    return objective - minimum.objective, H - minimum.H


def _at_fixed_x0(minimum: Response, track: StraightTrack, move: float, density: Array) -> Response:
    """The best path that sets out this far in y from the minimum's, by Newton's method."""
    centres = minimum.density @ minimum.equations.space.y + move * track.line
    for _ in range(MOST_STEPS):
        mu = minimum.mu + minimum.mu_change(density - minimum.density)
        response = Response(minimum.equations, density, mu)
        step = track.step(response, track.shift * centres[:, None], STEP_ACCURACY)
        density = density + step
        if response.release().norm(step) < TOLERANCE:
            return response
    raise ConvergenceError("the path could not be held away from its minimum")
