"""The height of a path on a fixed mesh.

On a ring the mesh covers the domain, and the solver's own Q gives h wherever that Q is accurate to
its own size. But H asks for accuracy only where rho is. So otherwise one more march finds the ratio
u = Q/Q₀ to the noise-free Q₀ = exp(-h₀/2), which obeys

    u_t = u_xx - h₀_x u_x - rho u/2,        with u_x = 0 at a wall.
"""

import math
from dataclasses import replace

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import locate
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.fixed.grid import Grid
from kpzsolve._solver.elements.fixed.mesh import Mesh
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve.arrays import Array

#: Each element aims at the first error in h, relative to H - H(0), within the other two numbers.
GOAL, LEAST_ERROR, MOST_ERROR = 1e-4, 1e-11, 3e-3
#: The march's degree, the most times that its mesh is refined, and the seconds that it may take.
DEGREE, MOST_ROUNDS, SECONDS = 6, 14, 60.0
#: A mesh of more elements times steps than this would take too much memory.
MOST_CELLS = 3e5
#: So many steps are factorised at once, which bounds the memory.
STEPS_AT_ONCE = 16
#: Past the solver's mesh, an infinite domain gets edges at these further distances.
FURTHER = np.array([4.0, 10.0, 20.0, 40.0, 80.0])
#: Between a soliton's fronts, Q changes by at most so many e-folds in an element and in a step.
E_FOLDS_AN_ELEMENT, E_FOLDS_A_STEP = 3.0, 1.5


class FixedHistory:
    """h(x, t) of one solution."""

    @ignoring_float_errors()
    def __init__(self, solution: FixedSolution) -> None:
        self._solution, problem, response = solution, solution.problem, solution.best.response
        height = abs(solution.delta_H) / problem.total_weight
        self._allowed = float(np.clip(GOAL * height, LEAST_ERROR, MOST_ERROR))
        grid = solution.grid
        covers = problem.domain.is_periodic and grid.mesh.t.edges[-1] == 1
        #: Whether the field is the solver's own q, and not u.
        self.is_own = covers and max(map(np.max, self._excess(grid, response.q))) <= 1
        if self.is_own:
            self._keep(grid, response.q, response.mu, response.log_scale)
        else:
            self._march()

    @ignoring_float_errors()
    def height(self, x: Array, t: Array) -> Array:
        """h at points x and t of one shape."""
        problem, x = self._solution.problem, self._solution.problem.domain.wrap(x)
        edges = self._grid.space.edges
        h = self._at(np.clip(x, edges[0], edges[-1]), t)
        if (beyond := (x < edges[0]) | (x > edges[-1])).any():
            nearer = self._at(np.clip(x[beyond], edges[1], edges[-2]), t[beyond])
            if (lost := x[beyond][abs(nearer - h[beyond]) > 10 * self._allowed]).size:
                raise ConvergenceError(
                    f"h is not known as far out as x = {lost[np.argmin(abs(lost))]:g}: this start "
                    "is so steep that the noise is felt beyond the history's mesh"
                )
        h += 0 if self.is_own else problem.noise_free(x, t)
        h[t == 0] = self._solution.start.height(x[t == 0])
        return h

    def _at(self, x: Array, t: Array) -> Array:
        """The polynomials through the logarithm's values."""
        grid = self._grid
        (step, when), (element, where) = locate(grid.mesh.t.edges, t), locate(grid.space.edges, x)
        values = self._h[step[:, None], :, grid.space.nodes[element]]
        return np.einsum(
            "nxs,nx,ns->n", values, grid.space.rule.basis(where), grid.rule.basis(when)
        )

    def _keep(self, grid: Grid, field: Array, mu: Array, log_scale: float) -> None:
        """Keep -2 ln of a field that was held in the gauge exp(∫mu dt)."""
        gained = grid.dt * mu
        before = np.cumsum(gained.sum(1)) - gained.sum(1)
        decay = before[:, None] + np.linalg.solve(grid.rule.advance, gained.T).T
        self._grid, self._h = grid, 2 * (decay[..., None] - log_scale - np.log(field))

    def _excess(self, grid: Grid, field: Array) -> tuple[Array, Array]:
        """For each element and each step: its greatest error in h, over what is allowed."""
        least = field[..., grid.space.nodes].min(-1)
        in_x = abs(grid.space.series(field)[..., -1]) / least.clip(0)
        in_t = abs(grid.rule.to_legendre[-1] @ field) / field.min(1).clip(0)
        worst = in_x.max((0, 1)), in_t.max(1)
        x, t = (np.nan_to_num(one / self._allowed, nan=np.inf).clip(max=7) for one in worst)
        return x, t

    def _march(self) -> None:
        solution, budget = self._solution, Budget(SECONDS)
        mesh = _whole(solution)
        for _ in range(MOST_ROUNDS):
            if mesh.x.widths.size * mesh.t.widths.size > MOST_CELLS:
                break
            grid = Grid(solution.problem, mesh, DEGREE, budget)
            u, mu, log_scale = _ratio(grid, solution)
            in_x, in_t = self._excess(grid, u)
            finer = Mesh(mesh.x.refined(in_x, DEGREE, 1), mesh.t.refined(in_t, DEGREE // 2, 0.5))
            if finer.x is mesh.x and finer.t is mesh.t and np.all(u > 0):
                return self._keep(grid, u, mu, log_scale)
            mesh = finer
        raise ConvergenceError(
            f"the history at Lambda = {solution.Lambda:g} did not settle: the start is too steep "
            "or too rough for the finest mesh. H, S and rho do not depend on that mesh"
        )


def _whole(solution: FixedSolution) -> Mesh:
    """The solver's mesh, carried on to t = 1 and far out in x, and fine enough for the fronts.

    A soliton makes Q grow at the rate κ², and fall as exp(-κ|x|) out to fronts at a distance κ t.
    """
    grid, response, domain = solution.grid, solution.best.response, solution.problem.domain
    edges, (low, high) = grid.space.edges, domain.extent
    left = edges[0] - FURTHER if math.isinf(low) else []
    right = edges[-1] + FURTHER if math.isinf(high) else []
    x = replace(grid.mesh.x, edges=np.unique([*left, *edges, *right]))
    t = replace(grid.mesh.t, edges=np.union1d(grid.mesh.t.edges, [1.0]))
    wells = grid.staged(response.rho).min((0, 1)) < -1
    if not wells.any():
        return Mesh(x, t)
    kappa = math.sqrt(max(-float(np.vdot(grid.dt, response.mu)), 1))
    # After the last observed time the fronts speed up, from κ to at most 2κ.
    fronts = kappa * (2 - grid.mesh.t.edges[-1]) + 1

    def widest(left: Array, right: Array) -> Array:
        distance = domain.distance((left + right) / 2, *grid.x[wells][[0, -1]]) - (right - left) / 2
        return E_FOLDS_AN_ELEMENT / kappa + np.maximum(distance - fronts, 0)

    return Mesh(x.no_wider_than(widest), t.no_wider_than(lambda *_: E_FOLDS_A_STEP / kappa**2))


def _ratio(grid: Grid, solution: FixedSolution) -> tuple[Array, Array, float]:
    """u in the gauge of a rate mu and over a scale; that mu; and ln of the scale."""
    problem, old, t = solution.problem, solution.grid, grid.t.ravel()
    rho = solution.density(np.broadcast_to(grid.x, (t.size, grid.x.size)), t, 1 - t)
    # u grows at one rate where rho is and at another far from it, so the gauge takes their mean.
    near = old.in_time(solution.best.response.mu[..., None], t)[:, 0] * (t < old.mesh.t.edges[-1])
    far = rho @ grid.dx / np.ptp(problem.domain.extent) / 2
    mu = ((near + far) / 2).reshape(grid.t.shape)
    decay = grid.mass * (rho.reshape(grid.mass.shape) / 2 - mu[..., None])
    log_u = -solution.added_height(grid.x) / 2
    log_scale = float(log_u.max() + log_u.min()) / 2
    u, entering = np.empty(decay.shape), np.exp(log_u - log_scale)
    for steps in (slice(first, first + STEPS_AT_ONCE) for first in range(0, len(u), STEPS_AT_ONCE)):
        free = problem.noise_free(grid.x, grid.t[steps, :, None])[..., grid.space.nodes]
        velocity = -2 * np.nan_to_num(free @ grid.space.rule.slope.T / grid.space.widths[:, None])
        u[steps] = grid.sweeps(decay[steps], steps, velocity).forward(grid.dx * entering)
        entering = grid.rule.late @ u[steps][-1]
    return u, mu, log_scale
