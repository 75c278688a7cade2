"""Each element's and each step's share in the relative error of H and S.

The error of H is a product of the errors of q and of p, and that of S is the square of the error of
p q. Each is estimated from the last terms of the fields' Legendre series, in x or in t.
"""

from typing import NamedTuple

import numpy as np

from kpzsolve._solver.elements.fixed.observation import REACH
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve._solver.elements.grid import LAST_TWO
from kpzsolve.arrays import Array

#: The last terms of a series overstate what it leaves out. They count by these shares: in H and in
#: S, for x and for t.
H_IN_X, S_IN_X, H_IN_T, S_IN_T = 0.04, 0.1, 0.3, 0.03
#: The term before the last counts by this share, since the last may vanish by symmetry.
BEFORE_LAST = 0.3


class Errors(NamedTuple):
    x: Array
    t: Array
    #: Of cutting off the domain, on the left and on the right.
    ends: Array

    @property
    def total(self) -> float:
        return float(self.x.sum() + self.t.sum() + self.ends.sum())


def errors_of(response: Response) -> Errors:
    grid, q, p, density = response.grid, response.q, response.p, response.p * response.q
    space, problem, square = grid.space, grid.problem, grid.norm(response.gradient) ** 2
    height = problem.total_weight
    if not response.is_weak and response.is_positive:
        height = max(abs(response.delta_H), response.size * square**0.5 / 4)
    unresolved = _share_not_corrected(response)

    q_tail, p_tail, tail = (
        abs(space.series(f, LAST_TWO)) @ [BEFORE_LAST, 1] for f in (q, p, density)
    )
    in_H = H_IN_X * grid.degree**2 / space.widths * q_tail * p_tail / height
    in_S = S_IN_X * space.widths * tail**2 / square
    in_x = np.einsum("ns,nse,ne->e", grid.dt, in_H + in_S, unresolved)

    q_tail, p_tail, tail = (abs(grid.rule.to_legendre[-1] @ f) for f in (q, p, density))
    at_nodes = H_IN_T * q_tail * p_tail / height
    at_nodes += S_IN_T * grid.mesh.t.widths[:, None] * tail**2 / square
    in_elements = at_nodes[:, space.nodes] @ space.rule.weights * space.widths / 2
    in_t = (in_elements * unresolved).sum(1)

    if problem.is_rough and response.size:
        tail = abs(space.series(grid.roughness(response.rho[0]), LAST_TWO)) @ [BEFORE_LAST, 1]
        cost = H_IN_X * grid.degree**2 / space.widths * tail**2
        in_x += cost / problem.initial.roughness_variance() / response.size**2

    is_open = ~np.isfinite(problem.domain.extent)
    at_ends = abs(response.gradient[:, [0, -1]])
    ends = (10 * grid.dt.ravel() @ at_ends[1:] + at_ends[0]) / problem.total_weight * is_open
    return Errors(*(np.nan_to_num(one, nan=1.0, posinf=1.0) for one in (in_x, in_t, ends)))


def _share_not_corrected(response: Response) -> Array:
    """For each step and element: the share of its error that the missing variance leaves."""
    mesh, domain = response.grid.mesh, response.grid.problem.domain
    share = np.ones((mesh.t.widths.size, mesh.x.widths.size))
    for x, t, _, steps, rate in response.observation.collapses:
        root = np.sqrt(
            np.maximum(abs(mesh.t.edges[1:] - t), abs(mesh.t.edges[:-1] - t))[steps, None]
        )
        distance = domain.distance(mesh.x.edges, x, x)
        near = np.minimum(distance[1:], distance[:-1]) < REACH * root.max()
        share[steps] = np.where(near, rate * root, share[steps])
    return share
