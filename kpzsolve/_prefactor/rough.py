"""A rough start fluctuates too, which adds one Gaussian integral at t = 0."""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import cho_factor, cho_solve

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._prefactor.grid import Grid
from kpzsolve._prefactor.moving import size_of_B
from kpzsolve._prefactor.riccati import known_part
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: The slope of h(x, 0) has this many Legendre terms in each of the background's panels.
TERMS = 8


def over_the_start(background: FrameSolution, grid: Grid, C: Array) -> tuple[float, float]:
    """What it adds to F and to dH/dLambda, given the C of ``riccati`` at t = 0.

    With q ∝ exp(-h/2), the Hessian of V by h is q B q/4 - rho/2. It is taken between modes that
    are independent unit normals. With that Hessian M, and the gradient g of H by those modes, the
    start adds -½ ln det(1 - M) to F, and gᵀ(1 - M)⁻¹g to dH/dLambda. The modes that are left out
    count by their trace.
    """
    y, dy = grid.points, grid.point_weights
    q, p = background.at_start(y)
    p_at_nodes = background.at_start(grid.y)[1]
    B = C + known_part(background.Lambda, grid.vector(p_at_nodes))
    modes, variance = _brownian_modes(background, y)
    rho = background.Lambda * p * q * dy
    size, size_at_nodes = (size_of_B(one, q @ dy) for one in (p, p_at_nodes))
    changes = grid.basis(y).mT @ (-(size * q * dy / 2)[:, None] * modes) / size_at_nodes[:, None]
    hessian = (changes.mT @ B[:, :-1, :-1] @ changes).sum(0) - (modes.T * rho) @ modes / 2
    F, dH_dLambda = gaussian_integral(hessian, B[0, -1, :-1] @ changes[0])
    return F - float(rho @ (variance - (modes**2).sum(1))) / 4, dH_dLambda


def gaussian_integral(hessian: Array, gradient: Array) -> tuple[float, float]:
    """-½ ln det(1 - M) and gᵀ(1 - M)⁻¹g."""
    try:
        factor = cho_factor(np.eye(gradient.size) - hessian)
    except np.linalg.LinAlgError:
        raise ConvergenceError("the fluctuations of the start are not bounded") from None
    F = -np.log(np.diag(factor[0])).sum()
    return float(F), float(gradient @ cho_solve(factor, gradient))


def _brownian_modes(background: FrameSolution, y: Array) -> tuple[Array, Array]:
    """h(y, 0)/√ε, as a sum of columns with unit normal weights, and its exact variance.

    The modes' slopes are the first Legendre polynomials of each panel. They vanish at x = 0.
    """
    edges, origin = background.panels, -background.centre / background.width
    if abs(edges - origin).min() > 1e-9:
        edges = np.union1d(edges, [origin])
    half = np.diff(edges) / 2
    z = np.clip((np.append(y, origin)[:, None] - edges[:-1]) / half - 1, -1, 1)
    integrals = legendre.legvander(z, TERMS) @ legendre.legint(np.eye(TERMS))
    diffusion = background.problem.initial.roughness_variance() * background.width / 2
    integrals *= np.sqrt(half[:, None] * (np.arange(TERMS) + 0.5) * diffusion)
    modes = (integrals[:-1] - integrals[-1]).reshape(y.size, -1)
    return modes, diffusion * abs(y - origin)
