"""One local minimum of S - Lambda H, on a mesh that is refined until it meets a tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import Time
from kpzsolve._solver.elements.equations import Budget, Equations, Response
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.mesh import Errors, Mesh
from kpzsolve._solver.elements.newton import Newton, Step
from kpzsolve._solver.elements.start import Setting
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array

#: The most steps and new meshes at one degree.
MOST_STEPS = 100
#: A frame is moved when a soliton's foot has gone this far from its centre, in y.
ASTRAY = 0.6
#: Above the misfit FAR a mesh need only show the way: it may err by ROUGHLY times its square.
FAR, ROUGHLY = 0.02, 1e-3
#: The first degree needs more elements for its tolerance than this one, which starts from fewer.
THINNED_AT = 8


def tolerance_of(degree: int) -> float:
    """The relative error that each element may have at this degree."""
    return 10.0 ** -min(degree, 6 + 0.75 * (degree - 6))


def stages_of(degree: int) -> int:
    return 1 + degree // 2


@dataclass(frozen=True)
class Guess:
    """A density, with the grid that it lies on and the mu that goes with it."""

    equations: Equations
    density: Array
    mu: Array

    @property
    def setting(self) -> Setting:
        return self.equations.setting

    @property
    def foot(self) -> float:
        """The centre of mass of rho(x, 0)."""
        return float(self.density[0] @ self.setting.x(self.equations.space.y))

    def on(self, equations: Equations) -> tuple[Array, Array]:
        """The density and mu on another grid. In another frame, the density is centred."""
        old, clock, y = self.equations, equations.clock[1:], equations.space.y
        values = self.density / old.space.weights
        values = np.vstack([values[0], old.time.evaluate(old.staged(values), clock)])
        if old.setting is not equations.setting:
            y = y + (values @ (old.space.weights * old.space.y))[:, None]
        density = old.space.evaluate(values, y) * equations.space.weights
        if old.setting is not equations.setting:
            density /= density.sum(1, keepdims=True)
            return density, equations.even_mu(density)
        per_tick = old.time.evaluate(self.mu * old.time.now.rate / old.time.weights, clock)
        time = equations.time
        return density, per_tick.reshape(time.clock.shape) * time.weights / time.now.rate


@dataclass(frozen=True)
class Minimum(Guess):
    mesh: Mesh
    #: That of the last iterate, which is within ``residual`` of the minimum.
    response: Response
    errors: Errors
    delta_H: float
    S: float
    iterations: int
    #: The relative error that the iteration has left.
    residual: float
    #: How firmly a soliton's foot is held. It falls to 0 where one minimum splits into two.
    stiffness: float

    @property
    def objective(self) -> float:
        return self.S - self.setting.Lambda * self.delta_H


class LeftItsDip(Exception):
    """A soliton has slid further than its leash allows."""


def minimise(
    setting: Setting,
    degree: int,
    budget: Budget,
    guess: Guess | None = None,
    leash: float = math.inf,
) -> Minimum:
    """The minimum that ``guess`` leads to. That may be of another degree, frame or Lambda."""
    tolerance, origin = tolerance_of(degree), setting.centre
    depth = 2 - math.log(tolerance)

    def begin(mesh: Mesh) -> Newton:
        time = Time(setting.frame, mesh.clock, stages_of(degree))
        equations = Equations(setting, Space(mesh.y, degree), time, budget)
        density, mu = guess.on(equations) if guess else equations.first_guess()
        return Newton(Response(equations, density, mu), tolerance)

    if isinstance(guess, Minimum) and guess.setting is setting:
        thin = guess.equations.space.degree < THINNED_AT <= degree
        mesh = guess.mesh.thinned(setting) if thin else guess.mesh
        mesh = mesh.covering(*setting.interval(depth), setting)
    else:
        mesh = Mesh.first(setting, depth)
    newton, size = begin(mesh), math.inf
    for iteration in range(1, MOST_STEPS + 1):
        response, errors = newton.response, Errors.of(newton.response)
        foot = float(response.density[0] @ setting.x(response.equations.space.y))
        astray = abs(foot - setting.centre) > ASTRAY * response.equations.spread(response.density)
        # Until a step is taken in this frame, the foot shows only how a guess was carried over.
        if astray and setting.Lambda < -WEAK and guess and guess.setting is setting:
            if abs(foot - origin) > leash:
                raise LeftItsDip
            setting = setting.moved(setting.Lambda, foot)
            finer = Mesh.first(setting, depth)
        else:
            leeway = ROUGHLY * min(response.misfit, 1) ** 2 if response.misfit > FAR else 0
            finer = mesh.refined(errors, max(tolerance, leeway), setting, degree)
        if finer is not mesh:
            response.release()
            mesh, newton = finer, begin(finer)
        elif (step := newton.propose()).left < tolerance / 10:
            return _finish(mesh, newton, errors, step, iteration)
        else:
            size = step.size
            newton.take(step)
            guess = Guess(response.equations, newton.response.density, newton.response.mu)
    raise ConvergenceError("the iteration did not settle", MOST_STEPS, size)


def _finish(mesh: Mesh, newton: Newton, errors: Errors, step: Step, iterations: int) -> Minimum:
    """The last step is so small that H follows from its gradient, at the step's middle."""
    response = newton.response
    response.release()
    equations, density = response.equations, response.density + step.change
    gain = equations.Lambda * equations.overlap(step.change, response.target + density) / 2
    return Minimum(
        equations=equations,
        density=density,
        mu=response.mu,
        mesh=mesh,
        response=response,
        errors=errors,
        delta_H=float(response.delta_H() + gain),
        S=equations.Lambda**2 / 2 * equations.overlap(density, density),
        iterations=iterations,
        residual=float(step.left + newton.slack),
        stiffness=newton.stiffness,
    )
