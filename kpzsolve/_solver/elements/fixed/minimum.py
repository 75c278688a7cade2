"""One local minimum, on a mesh that is refined until it meets the tolerance of its degree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.elements.fixed.errors import Errors, errors_of
from kpzsolve._solver.elements.fixed.grid import Grid
from kpzsolve._solver.elements.fixed.mesh import Mesh
from kpzsolve._solver.elements.fixed.newton import Goal, Newton, Step
from kpzsolve._solver.elements.fixed.observation import Observation
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve._solver.elements.minimum import stages_of, tolerance_of
from kpzsolve.arrays import Array

#: The most steps and new meshes at one degree.
MOST_STEPS = 300
#: After so many steps in a row that gain nothing, the path is only sliding along a zero mode.
MOST_STALLED = 8
#: The least and the greatest relative residual to which a step is solved.
STEP_ACCURACY = 1e-4, 0.1
#: Far from the minimum a mesh need only show the way: it may err by this times the squared misfit.
ROUGHLY = 1e-3
#: When one element needs cutting, so do those within this factor of it, to save a round.
FORESIGHT = 3.0
#: If q grows by more e-folds than this in a step, mu is corrected, and the limit doubled.
MOST_GROWTH = 0.3
#: A minimum whose least eigenvalue is above this is not tested for stability again.
FIRM = 0.02
#: The prefactor starts from the mesh of this degree, which has few elements.
COARSE_DEGREE = 6
#: The misfit at which ``relax`` ends, and the most steps that it may take.
RELAXED, MOST_RELAXING_STEPS = 1e-9, 40


@dataclass(frozen=True)
class Minimum:
    #: That of the last iterate, which is within ``residual`` of the minimum.
    response: Response
    goal: Goal
    Lambda: float
    delta_H: float
    S: float
    errors: Errors
    iterations: int
    #: The relative error that the iteration has left.
    residual: float
    #: The least eigenvalue of the Hessian that was found. It falls to 0 where the path splits.
    stiffness: float
    #: The mesh that it had at ``COARSE_DEGREE``, if it has been refined from there.
    coarse_mesh: Mesh | None = None

    @property
    def error(self) -> float:
        """The relative error that the elements are estimated to have, with their rounding."""
        response = self.response
        grid, height = response.grid, abs(self.delta_H) / response.grid.problem.total_weight
        rounding = np.finfo(float).eps * grid.degree**2 / grid.space.widths.min()
        return self.errors.total + float(rounding) / (1 if response.is_weak else height)

    @property
    def objective(self) -> float:
        return self.S if self.goal.is_height else self.S - self.Lambda * self.delta_H

    def refined(self, degree: int) -> "Minimum":
        """The same minimum at a higher degree, from a mesh with no more elements than it needs."""
        response = _carried(self.response, self.response.grid.mesh, degree, self.Lambda)
        mesh, errors = response.grid.mesh, errors_of(response)
        allowed = tolerance_of(degree) / FORESIGHT
        x = mesh.x.coarsened(errors.x / allowed, 2 * degree)
        t = mesh.t.coarsened(errors.t / allowed, 2 * stages_of(degree) - 1)
        if x.edges.size < mesh.x.edges.size or t.edges.size < mesh.t.edges.size:
            response.release()
            response = _carried(self.response, Mesh(x, t), degree, self.Lambda)
        old = self.response.grid
        coarse_mesh = old.mesh if old.degree <= COARSE_DEGREE else self.coarse_mesh
        found = minimise(response, self.goal, self.stiffness, misfit=0.0)
        return replace(found, coarse_mesh=coarse_mesh)

    def continued(self, goal: Goal) -> "Minimum":
        """The same minimum at a nearby goal."""
        response = carried_to(self.response.grid, self.response, self.Lambda)
        found = minimise(response, goal, self.stiffness, misfit=0.0)
        return replace(found, coarse_mesh=self.coarse_mesh)


def minimise(
    response: Response, goal: Goal, stiffness: float = 0.0, misfit: float = 1.0
) -> Minimum:
    """The minimum that this noise leads to. ``misfit`` is roughly how far from it the noise is."""
    degree, size = response.grid.degree, math.inf
    tolerance, Lambda = tolerance_of(degree), response.observation.Lambda
    is_tested, stalled, corrections = stiffness > FIRM, 0, 0
    for iteration in range(1, MOST_STEPS + 1):
        errors, mesh = errors_of(response), response.grid.mesh
        finer = _refined(mesh, errors, max(tolerance, ROUGHLY * misfit**2), degree)
        if finer is mesh and not response.is_positive:
            finer = Mesh(*(axis.refined(np.full(axis.widths.shape, 2.0), 2, 1) for axis in mesh))
        if finer is not mesh or response.unsteadiness > MOST_GROWTH * 2**corrections:
            response.release()
            response = _carried(response, finer, degree, Lambda)
            corrections += finer is mesh
            continue
        newton = Newton(response, goal)
        # There is no use in solving a step better than it is linear, or than is asked for.
        accuracy = max(newton.misfit, tolerance / (10 * newton.misfit + 1e-300))
        step = newton.propose(float(np.clip(accuracy, *STEP_ACCURACY)))
        misfit, size, Lambda = newton.misfit, step.size, step.Lambda
        left = _error_left(newton, step)
        stalled = stalled + 1 if abs(step.gain) < tolerance * response.size**2 / 100 else 0
        if left < tolerance / 3 or stalled > MOST_STALLED:
            if _refined(mesh, errors, tolerance, degree) is not mesh:
                misfit = 0.0
                continue
            if not is_tested and newton.may_be_soft:
                (stiffness, mode), is_tested = newton.softest_mode(), True
                if stiffness < -tolerance:  # It is a saddle point, so leave it downhill.
                    response.release()
                    response = newton.moved(
                        mode * response.size * min(2 * (-stiffness) ** 0.5, 0.3)
                    )
                    continue
            return _finished(newton, step, errors, iteration, left, stiffness)
        response, corrections = newton.take(step), 0
        misfit = min(misfit, 3 * size**2) if size < 0.1 else misfit  # Newton's order is 2.
    raise ConvergenceError("the iteration did not settle", MOST_STEPS, size)


def start_from(grid: Grid, rho: Array, mu: Array, Lambda: float) -> Response:
    return Response(grid, Observation(grid, Lambda), rho, mu)


def relax(response: Response, goal: Goal, held: Sequence[Array] = ()) -> Newton:
    """The iteration at the nearby minimum of this very grid, found almost to rounding."""
    size = math.inf
    for _ in range(MOST_RELAXING_STEPS):
        newton = Newton(response, goal, held)
        if newton.misfit < RELAXED:
            return newton
        step = newton.propose(float(np.clip(newton.misfit, *STEP_ACCURACY)))
        response, size = newton.take(step), step.size
    raise ConvergenceError("the path did not settle on a fixed grid", MOST_RELAXING_STEPS, size)


def carried_to(grid: Grid, response: Response, Lambda: float) -> Response:
    """The same noise on another grid, with the mu that keeps it steady."""
    old = response.grid
    mu = old.in_time(response.steady_mu[..., None], grid.t.ravel()).reshape(grid.t.shape)
    rho = response.rho if grid is old else grid.carried(response.rho, old)
    return start_from(grid, rho, mu, Lambda)


def _carried(response: Response, mesh: Mesh, degree: int, Lambda: float) -> Response:
    old = response.grid
    is_same = mesh is old.mesh and degree == old.degree
    grid = old if is_same else Grid(old.problem, mesh, degree, old.budget)
    return carried_to(grid, response, Lambda)


def _refined(mesh: Mesh, errors: Errors, tolerance: float, degree: int) -> Mesh:
    """This very mesh, if no error that cutting can lower is above the tolerance."""
    shares = [one * (axis.widths > axis.limits[0]) for axis, one in zip(mesh, errors, strict=False)]
    if max(shares[0].max(), shares[1].max(), errors.ends.max()) <= tolerance:
        return mesh
    allowed = max(tolerance / FORESIGHT, 1e-4 * max(shares[0].max(), shares[1].max()))
    x = mesh.x.refined(shares[0] / allowed, 2 * degree, 2)
    t = mesh.t.refined(shares[1] / allowed, 2 * stages_of(degree) - 1, 1)
    # What reaches the ends of a mesh that is too coarse may be its own error.
    return Mesh(x, t).widened(
        *((errors.ends > tolerance) & (errors.ends >= shares[0].max())).tolist()
    )


def _error_left(newton: Newton, step: Step) -> float:
    """The relative error of H, S and Lambda, once this step is counted to first order."""
    response = newton.response
    if not response.size:
        return math.inf if newton.goal.value else 0.0
    changes = abs(step.rise / response.delta_H) + abs(step.Lambda / newton.Lambda - 1)
    return 2 * abs(step.gain) / response.size**2 + changes * min(0.02 + step.size, 1)


def _finished(
    newton: Newton, step: Step, errors: Errors, iterations: int, left: float, stiffness: float
) -> Minimum:
    response, Lambda = newton.response, step.Lambda
    missing = Lambda * response.observation.missing_variance
    delta_H = response.delta_H + step.rise + missing
    S = response.size**2 / 2 - step.gain + Lambda * (step.rise + missing / 2)
    if newton.goal.is_height:
        S, delta_H = S + Lambda * (newton.goal.value - delta_H), newton.goal.value
    response.release()
    return Minimum(response, newton.goal, Lambda, delta_H, S, errors, iterations, left, stiffness)
