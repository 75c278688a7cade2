"""Newton's method for density = target, with each step solved by GMRES.

For Lambda > 0 the problem is convex, and a line search makes the steps safe.

For Lambda < 0 the noise gathers into a soliton, whose track is almost free to bend: the Hessian
has eigenvalues down to 1e-5, in a curved valley. But rho exerts no net force on itself, so on any
optimal path its centre of mass moves in a straight line from (x0, 0) to (0, 1). The steps are
constrained to such lines. That leaves one soft unknown, x0, which is only ever moved downhill.
"""

import math
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.krylov import gmres
from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array

#: A step of this relative size is small enough for the linearisation to hold.
LINEAR_STEP = 2e-3
#: Above this misfit, mu is chosen afresh at each step.
RESET_MU_ABOVE = 3e-3
#: For Lambda < 0, setting the density to its target always goes downhill. That fixed-point step is
#: taken above this misfit, at most so many times.
FIXED_POINT_ABOVE, MOST_FIXED_POINT_STEPS = 0.1, 10
#: The longest relative step for Lambda < 0, where no line search checks it.
LONGEST = 0.5
#: The line search gives up at this share of a step.
LEAST_SHARE = 1e-3
#: x0 moves by at most this share of the soliton's width in one step.
MAX_X0_STEP = 0.4
#: The force on x0 is known no better than this.
ROUNDING = 1e-13
#: The least and the greatest relative residual of GMRES: for a step, and for d(density)/dx0.
STEP_ACCURACY, SLOPE_ACCURACY = (1e-7, 0.05), (1e-4, 1e-3)
#: Below this stiffness, d(density)/dx0 is solved again, to this relative residual.
SOFT_STIFFNESS, SOFT_ACCURACY = 3e-3, 1e-9


class Step(NamedTuple):
    change: Array
    #: Relative to the density.
    size: float
    #: About how large the next step would be.
    next_size: float


class StraightTrack:
    """The constraint that the centres of mass of the density's rows lie on a straight line."""

    def __init__(self, response: Response) -> None:
        equations, shape = response.equations, abs(response.density)
        self._y = y = equations.space.y
        shape /= shape.sum(1, keepdims=True)
        offset = y - (shape @ y)[:, None]
        variance = (shape * offset**2).sum(1)
        #: Added to a row, this moves its centre by 1 in y, and adds no mass.
        self.shift = shape * offset / variance[:, None]
        #: The rows' centres in y, if the line sets out from y = 1.
        self.line = equations.tau * equations.X[0] / equations.X
        #: The move of that starting point which first shifts a row by its standard deviation.
        self.width = float(np.min(np.sqrt(variance) / self.line))

    def centred(self, density: Array) -> Array:
        """The density with the centre of each row moved to y = 0."""
        return density - self.shift * (density @ self._y)[:, None]

    def step(self, response: Response, shifts: Array, accuracy: float) -> Array:
        """Newton's step toward density = centred(target) + shifts, which fixes the centres."""
        residual = self.centred(response.target) + shifts - response.density
        return _solve(response, residual, accuracy, self)


class Newton:
    """The iteration on one grid. ``response`` is that of the present density."""

    def __init__(self, response: Response, tolerance: float) -> None:
        self.response, self._equations, self._tolerance = response, response.equations, tolerance
        self._max_x0_step, self._last_x0_move, self._last_size = MAX_X0_STEP, 0.0, math.inf
        self._fixed_point_steps_left = MOST_FIXED_POINT_STEPS
        #: By how much the force on x0 weakens for each unit that x0 moves.
        self.stiffness = 1.0
        #: The relative error that is left if rounding hides the force on x0.
        self.rounding_error = 0.0

    def propose(self) -> Step:
        response, soliton = self.response, self._equations.framed.has_soliton
        if not (response.Z > 0 and math.isfinite(response.misfit)):
            raise ConvergenceError("the grid is too coarse for this noise")
        residual, misfit = response.target - response.density, response.misfit
        if soliton and misfit > FIXED_POINT_ABOVE and self._fixed_point_steps_left:
            self._fixed_point_steps_left -= 1
            return Step(residual, misfit, math.inf)
        # A step need not be more accurate than the linearisation, or than the tolerance asks.
        needed = max(misfit, self._tolerance / (30 * misfit + 1e-300))
        accuracy = float(np.clip(needed, *STEP_ACCURACY))
        change = self._straight_step(accuracy) if soliton else _solve(response, residual, accuracy)
        size = response.norm(change)
        shrinking, self._last_size = min(size / self._last_size, 1), size
        return Step(change, size, size * max(size + accuracy, shrinking**2))

    def take(self, step: Step) -> None:
        equations, old = self._equations, self.response.release()
        convex = equations.Lambda > WEAK
        share = 1.0 if convex else min(1, LONGEST / step.size)
        while share > LEAST_SHARE:
            density, small = old.density + share * step.change, share * step.size < LINEAR_STEP
            mu = old.mu + old.mu_change(share * step.change)
            if old.misfit > RESET_MU_ABOVE:
                mu = equations.steady_mu(old.q, old.p, density)
            new = Response(equations, density, mu)
            if new.Z > 0 and (small or not convex or new.objective < old.objective):
                self.response = new
                return
            new.release()
            share /= 3
        raise ConvergenceError("no step lowers the action", residual=step.size)

    def _straight_step(self, accuracy: float) -> Array:
        """Newton's step at fixed x0, plus a move of x0. Here x0 is measured in the frame's y."""
        response, y, track = self.response, self._equations.space.y, StraightTrack(self.response)
        x0, unit_move = response.density[0] @ y, track.shift * track.line[:, None]
        step_at_fixed_x0 = track.step(response, x0 * unit_move, accuracy)
        # The force on x0 is zero on an optimal path.
        force = (response.target[0] + response.change(step_at_fixed_x0)[0]) @ y - x0
        for slope_accuracy in (float(np.clip(accuracy, *SLOPE_ACCURACY)), SOFT_ACCURACY):
            drho_dx0 = _solve(response, unit_move, slope_accuracy, track)
            self.stiffness = stiffness = 1 - response.change(drho_dx0)[0] @ y
            if not abs(stiffness) < SOFT_STIFFNESS:
                break
        if abs(force) < ROUNDING:
            if stiffness > -(ROUNDING ** (2 / 3)):
                x0_uncertainty = ROUNDING / max(stiffness, ROUNDING ** (2 / 3))
                self.rounding_error = x0_uncertainty * (x0_uncertainty + min(abs(x0), 1))
                return step_at_fixed_x0
            force = -ROUNDING  # This is a saddle between two mirror images. Take the left one.
        if force * self._last_x0_move < 0:
            self._max_x0_step /= 2
        longest = self._max_x0_step * track.width
        within_reach = stiffness > 0 and abs(force) < stiffness * longest
        move = force / stiffness if within_reach else math.copysign(longest, force)
        self._last_x0_move = 0.0 if within_reach else move
        return step_at_fixed_x0 + move * drho_dx0


def _solve(
    response: Response, known: Array, accuracy: float, track: StraightTrack | None = None
) -> Array:
    """Solve step - J step = known, with J the target's derivative, centred if there is a track."""
    scale = response.equations.scale

    def product(vector: Array) -> Array:
        step = vector.reshape(scale.shape) / scale
        change = response.change(step)
        return (scale * (step - (track.centred(change) if track else change))).ravel()

    return gmres(product, (scale * known).ravel(), accuracy).reshape(scale.shape) / scale
