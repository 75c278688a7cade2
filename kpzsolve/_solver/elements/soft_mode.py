"""How far S - Lambda H is from a parabola in x0, the foot of a soliton's track.

x0 is the one coordinate that can be soft: near a splitting, or in a shallow dip of the start. It is
held at a few values on each side of the minimum, while the rest of the noise relaxes.
"""

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.background import SoftMode
from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.elements.minimum import Minimum
from kpzsolve._solver.elements.newton import gmres
from kpzsolve.arrays import Array

#: The spacing of the values of x0, as a share of the standard deviation of rho in x. A smaller one
#: magnifies the iteration's error, and a larger one mixes in the terms beyond the fourth order.
SPACING = 0.08
#: The iteration at one x0 ends with a step of this relative size, within so many steps.
TOLERANCE, MOST_STEPS = 1e-6, 12
#: The relative residual to which each step is solved.
STEP_ACCURACY = 3e-3


def soft_mode_of(minimum: Minimum) -> SoftMode:
    """S - Lambda H and H at five values of x0, on the minimum's own mesh."""
    held = _FixedFoot(minimum)
    found = {0: held.response(minimum.density)}
    found[0].release()
    for index in (1, -1, 2, -2):
        # The polynomial through the densities that are known gives the first guess.
        weights = np.linalg.solve(np.vander([*found]).T, np.vander([index], len(found))[0])
        guess = np.tensordot(weights, [one.density for one in found.values()], 1)
        found[index] = held.solve(index * SPACING, guess)
    row = [found[index] for index in sorted(found)]
    return SoftMode(
        np.array([one.objective - found[0].objective for one in row]),
        np.array([one.H - found[0].H for one in row]),
    )


class _FixedFoot:
    """Newton's method for density = target, but for the rows' centres of mass, which are given."""

    def __init__(self, minimum: Minimum) -> None:
        self._minimum, equations = minimum, minimum.equations
        self._y = y = equations.space.y
        shape = abs(minimum.density) / abs(minimum.density).sum(1, keepdims=True)
        offset = y - (shape @ y)[:, None]
        variance = (shape * offset**2).sum(1)
        #: Added to a row, this moves its centre by 1 and adds no mass.
        self._shift = shape * offset / variance[:, None]
        track = equations.tau / equations.X
        #: The moves of the centres that keep the track straight. The greatest, against the row's
        #: standard deviation, is 1.
        self._moves = track * np.min(np.sqrt(variance) / track)

    def response(self, density: Array) -> Response:
        minimum = self._minimum
        mu = minimum.mu + minimum.response.lift(density - minimum.density)
        return Response(minimum.equations, density, mu)

    def solve(self, distance: float, density: Array) -> Response:
        """The best path whose foot is so many standard deviations from the minimum's."""
        centres = self._minimum.density @ self._y + distance * self._moves
        for _ in range(MOST_STEPS):
            response = self.response(density)
            step = self._step(response, centres)
            response.release()
            density = density + step
            if response.norm(step) < TOLERANCE:
                return response
        raise ConvergenceError("the path could not be held away from its minimum")

    def _step(self, response: Response, centres: Array) -> Array:
        scale = response.equations.scale

        def product(vector: Array) -> Array:
            step = vector.reshape(scale.shape) / scale
            return (scale * (step - self._centred(response.change(step)))).ravel()

        aim = self._centred(response.target) + self._shift * centres[:, None]
        known = (scale * (aim - response.density)).ravel()
        return gmres(product, known, STEP_ACCURACY).reshape(scale.shape) / scale

    def _centred(self, density: Array) -> Array:
        return density - self._shift * (density @ self._y)[:, None]
