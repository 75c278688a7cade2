"""Newton's method for density = target, with each step solved by GMRES.

For Lambda > 0 the problem is convex, and a line search makes the steps safe.

For Lambda < 0 the noise gathers into a soliton, whose track is almost free to bend: the Hessian
has eigenvalues down to 1e-5, in a curved valley. But rho exerts no net force on itself, so on any
optimal path its centre of mass moves in a straight line to (0, 1). The steps are held to such
lines. That leaves one soft unknown, the line's foot at t = 0, and it is only ever moved downhill.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array

MOST_PRODUCTS = 120
#: A step of this relative size is within the reach of the linearisation.
SMALL = 2e-3
#: Above this misfit, mu is chosen afresh at each step.
UNSTEADY = 3e-3
#: For Lambda < 0 the plain step to the target always goes downhill. It is taken above this misfit.
PLAIN, MOST_PLAIN = 0.1, 10
#: The longest step for Lambda < 0, where nothing else checks it.
LONGEST = 0.5
#: The foot moves by at most this share of the soliton's width in one step.
STRIDE = 0.4
SHORTEST = 1e-3
#: The force on the foot is known no better than this.
ROUNDING = 1e-13
#: Below this stiffness, the foot's step is solved to the last digit.
SOFT = 3e-3


@dataclass(frozen=True)
class Step:
    change: Array
    #: Relative to the density.
    size: float
    #: About how large the next step would be.
    left: float


class Newton:
    """The iteration on one grid. ``response`` is that of the present density."""

    def __init__(self, response: Response, tolerance: float) -> None:
        self.response, self._equations, self._tolerance = response, response.equations, tolerance
        self._stride, self._heading, self._last_size = STRIDE, 0.0, math.inf
        self._plain_steps = 0
        #: By how much the force on the foot weakens as it moves.
        self.stiffness = 1.0
        #: The relative error that is left if rounding hides the force on the foot.
        self.slack = 0.0

    def propose(self) -> Step:
        response, Lambda = self.response, self._equations.Lambda
        if not (response.Z > 0 and math.isfinite(response.misfit)):
            raise ConvergenceError("the grid is too coarse for this noise")
        shortfall, misfit = response.target - response.density, response.misfit
        if Lambda < -WEAK and misfit > PLAIN and self._plain_steps < MOST_PLAIN:
            self._plain_steps += 1
            return Step(shortfall, misfit, math.inf)
        # There is no use in solving a step better than it is linear, or than is asked for.
        accuracy = float(np.clip(max(misfit, self._tolerance / (30 * misfit + 1e-300)), 1e-7, 0.05))
        if Lambda < -WEAK:
            change = self._straight_step(accuracy)
        else:
            change = self._solve(lambda change: change, shortfall, accuracy)
        size = response.norm(change)
        shrinking, self._last_size = min(size / self._last_size, 1), size
        return Step(change, size, size * max(size + accuracy, shrinking**2))

    def take(self, step: Step) -> None:
        equations, old = self._equations, self.response
        old.release()
        convex = equations.Lambda > WEAK
        share = 1.0 if convex else min(1, LONGEST / step.size)
        while share > SHORTEST:
            density, small = old.density + share * step.change, share * step.size < SMALL
            mu = old.mu + old.lift(share * step.change)
            if old.misfit > UNSTEADY:
                mu = equations.steady_mu(old.q, old.p, density)
            new = Response(equations, density, mu)
            if new.Z > 0 and (small or not convex or new.objective < old.objective):
                self.response = new
                return
            new.release()
            share /= 3
        raise ConvergenceError("no step lowers the action", residual=step.size)

    def _solve(self, hold: Callable[[Array], Array], known: Array, accuracy: float) -> Array:
        scale = self._equations.scale

        def product(vector: Array) -> Array:
            step = vector.reshape(scale.shape) / scale
            return (scale * (step - hold(self.response.change(step)))).ravel()

        return gmres(product, (scale * known).ravel(), accuracy).reshape(scale.shape) / scale

    def _straight_step(self, accuracy: float) -> Array:
        equations, response = self._equations, self.response
        y, target = equations.space.y, response.target
        shape = abs(response.density)
        shape /= shape.sum(1, keepdims=True)
        offset = y - (shape @ y)[:, None]
        variance = (shape * offset**2).sum(1)
        tilt = shape * offset / variance[:, None]  # It moves a row's centre by 1, and adds no mass.
        line = equations.tau * equations.X[0] / equations.X  # The centres, if the foot is at y = 1.

        def hold(density: Array) -> Array:
            return density - tilt * (density @ y)[:, None]

        foot, slide = response.density[0] @ y, tilt * line[:, None]
        settle = self._solve(hold, hold(target) + foot * slide - response.density, accuracy)
        follow = self._solve(hold, slide, min(max(accuracy, 1e-4), 1e-3))
        # The force on the foot, which is zero on an optimal path, and how a move weakens it.
        force = (target[0] + response.change(settle)[0]) @ y - foot
        stiffness = 1 - response.change(follow)[0] @ y
        if abs(stiffness) < SOFT:
            follow = self._solve(hold, slide, 1e-9)
            stiffness = 1 - response.change(follow)[0] @ y
        self.stiffness = stiffness
        if abs(force) < ROUNDING:
            if stiffness > -(ROUNDING ** (2 / 3)):
                play = ROUNDING / max(stiffness, ROUNDING ** (2 / 3))
                self.slack = play * (play + min(abs(foot), 1))
                return settle
            force = -ROUNDING  # Of two mirror images, take the left one.
        if force * self._heading < 0:
            self._stride /= 2
        longest = self._stride * float(np.min(np.sqrt(variance) / line))
        downhill = stiffness > 0 and abs(force) < stiffness * longest
        move = force / stiffness if downhill else math.copysign(longest, force)
        self._heading = 0.0 if downhill else move
        return settle + move * follow


def gmres(product: Callable[[Array], Array], known: Array, accuracy: float) -> Array:
    """Solve product(x) = known, to this relative residual, or as well as ``MOST_PRODUCTS`` can.

    SciPy's spends one more product on the last residual, and orthogonalises a vector at a time.
    """
    size = np.linalg.norm(known)
    if not size:
        return known
    basis = np.empty((MOST_PRODUCTS + 1, known.size))
    hessenberg = np.zeros((MOST_PRODUCTS + 1, MOST_PRODUCTS))
    basis[0], null = known / size, np.ones(1)
    for n in range(1, MOST_PRODUCTS + 1):
        vector = product(basis[n - 1])
        for _ in range(2):
            hessenberg[:n, n - 1] += (along := basis[:n] @ vector)
            vector -= along @ basis[:n]
        hessenberg[n, n - 1] = length = np.linalg.norm(vector)
        if not length > 1e-14:
            break
        basis[n] = vector / length
        # The residual is 1 over the length of the Hessenberg matrix's left null vector.
        null = np.append(null, -(null @ hessenberg[:n, n - 1]) / length)
        if np.linalg.norm(null) * accuracy > 1:
            break
    weights = np.linalg.lstsq(hessenberg[: n + 1, :n], size * np.eye(n + 1)[0])[0]
    return weights @ basis[:n]
