"""One local minimum of S - Lambda H, on a mesh that is refined until it meets a tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.equations import Equations, Response
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.mesh import Errors, Mesh
from kpzsolve._solver.elements.newton import Newton, Step
from kpzsolve._solver.elements.start import FramedProblem
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: The most steps and new meshes at one degree.
MOST_STEPS = 100
#: The frame is moved to a soliton whose x0 is this many of its own widths from the frame's centre.
RECENTRE_BEYOND = 0.6
#: While the misfit is above LARGE_MISFIT, an element may err by ROUGH_MESH_ERROR times its square.
LARGE_MISFIT, ROUGH_MESH_ERROR = 0.02, 1e-3
#: The lowest degrees need more elements than higher ones, so at this degree the mesh is thinned.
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
    def framed(self) -> FramedProblem:
        return self.equations.framed

    @property
    def x0(self) -> float:
        """The centre of mass of rho(x, 0), from which a soliton sets out."""
        return float(self.density[0] @ self.framed.x(self.equations.space.y))

    def on(self, equations: Equations) -> tuple[Array, Array]:
        """The density and mu on another grid. In another frame, the density is centred."""
        old, clock, y = self.equations, equations.clock[1:], equations.space.y
        values = self.density / old.space.weights
        values = np.vstack([values[0], old.time.evaluate(old.staged(values), clock)])
        if old.framed is not equations.framed:
            y = y + (values @ (old.space.weights * old.space.y))[:, None]
        density = old.space.evaluate(values, y) * equations.space.weights
        if old.framed is not equations.framed:
            density /= density.sum(1, keepdims=True)
            return density, equations.even_mu(density)
        per_tick = old.time.evaluate(self.mu * old.time.now.rate / old.time.weights, clock)
        time = equations.time
        return density, per_tick.reshape(time.clock.shape) * time.weights / time.now.rate


@dataclass(frozen=True)
class Minimum(Guess):
    """A density that has converged, on a mesh that meets the tolerance of its degree."""

    mesh: Mesh
    #: As in the ``Response`` to the last iterate.
    p_start: Array
    log_scale: float
    #: The sum of the elements' estimated relative errors.
    error: float
    delta_H: float
    S: float
    iterations: int
    #: The relative error that the iteration has left.
    residual: float
    #: As in ``Newton``. It falls to 0 where one minimum splits into two.
    stiffness: float

    @property
    def objective(self) -> float:
        """S - Lambda H, less its noise-free value."""
        return self.S - self.framed.Lambda * self.delta_H

    def continued(self, Lambda: float, degree: int, centre: float | None = None) -> "Minimum":
        """This minimum at a nearby Lambda. By default the frame keeps its centre."""
        centre = self.framed.centre if centre is None else centre
        return minimise(self.framed.moved(Lambda, centre), degree, self.equations.budget, self)

    def added_height(self, x: Array) -> Array:
        """What it adds to a rough start. Past the grid that is level, but for a ramp to x = 0."""
        framed, space = self.framed, self.equations.space
        nodal = framed.Lambda * self.equations.start.roughness(self.density[0])
        y = np.clip(framed.y(x), *space.edges[[0, -1]])
        h = space.evaluate_long_rows(nodal[None], y.reshape(1, -1)).reshape(x.shape)
        nearest = float(np.clip(0, *framed.x(space.edges[[0, -1]])))
        return h * np.clip(x / nearest, 0, 1) if nearest else h


class DriftedTooFar(Exception):
    """A soliton has moved further from its first x0 than ``max_drift`` allows."""


def minimise(
    framed: FramedProblem,
    degree: int,
    budget: Budget,
    guess: Guess | None = None,
    max_drift: float = math.inf,
) -> Minimum:
    """The minimum that ``guess`` leads to. That may be of another degree, frame or Lambda."""
    tolerance, origin = tolerance_of(degree), framed.centre
    depth = 2 - math.log(tolerance)

    def begin(mesh: Mesh) -> Newton:
        time = Time(framed.frame, mesh.clock, stages_of(degree))
        equations = Equations(framed, Space(mesh.y, degree), time, budget)
        density, mu = guess.on(equations) if guess else equations.first_guess()
        return Newton(Response(equations, density, mu), tolerance)

    if isinstance(guess, Minimum) and guess.framed is framed:
        thin = guess.equations.space.degree < THINNED_AT <= degree
        mesh = guess.mesh.thinned(framed) if thin else guess.mesh
        mesh = mesh.covering(*framed.interval(depth), framed)
    else:
        mesh = Mesh.first(framed, depth)
    newton, size = begin(mesh), math.inf
    for iteration in range(1, MOST_STEPS + 1):
        response, errors = newton.response, Errors.of(newton.response)
        x0 = float(response.density[0] @ framed.x(response.equations.space.y))
        width = response.equations.spread(response.density)
        off_centre = abs(x0 - framed.centre) > RECENTRE_BEYOND * width
        # Until a step is taken in this frame, x0 shows only how a guess was carried over.
        if off_centre and framed.has_soliton and guess and guess.framed is framed:
            if abs(x0 - origin) > max_drift:
                raise DriftedTooFar
            framed = framed.moved(framed.Lambda, x0)
            finer = Mesh.first(framed, depth)
        else:
            misfit = min(response.misfit, 1)
            looser = ROUGH_MESH_ERROR * misfit**2 if misfit > LARGE_MISFIT else 0
            finer = mesh.refined(errors, max(tolerance, looser), framed, degree)
        if finer is not mesh:
            response.release()
            mesh, newton = finer, begin(finer)
        elif (step := newton.propose()).next_size < tolerance / 10:
            return _finish(mesh, newton, errors, step, iteration)
        else:
            size = step.size
            newton.take(step)
            guess = Guess(response.equations, newton.response.density, newton.response.mu)
    raise ConvergenceError("the iteration did not settle", MOST_STEPS, size)


def _finish(mesh: Mesh, newton: Newton, errors: Errors, step: Step, iterations: int) -> Minimum:
    """The last step is so small that H follows from its gradient, at the step's middle."""
    response = newton.response.release()
    equations, density = response.equations, response.density + step.change
    gain = equations.Lambda * equations.overlap(step.change, response.target + density) / 2
    return Minimum(
        equations=equations,
        density=density,
        mu=response.mu,
        mesh=mesh,
        p_start=response.p_start,
        log_scale=response.log_scale,
        error=errors.total,
        delta_H=float(response.delta_H() + gain),
        S=equations.Lambda**2 / 2 * equations.overlap(density, density),
        iterations=iterations,
        residual=float(step.next_size + newton.rounding_error),
        stiffness=newton.stiffness,
    )
