"""The solvers' structured linear algebra, against dense matrices and finite differences."""

import numpy as np
import pytest

from kpzsolve._numerics.polynomials import gauss
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.sweeps import FrameSweeps
from kpzsolve._solver.spectral.equations import Equations, Fields
from kpzsolve._solver.spectral.newton import Jacobian, newton

EDGES, STEPS = np.array([-3, -1, -1e-3, 0, 1e-3, 1, 3]), 3


def dense_matrix(space, rule, dt, potential):
    """Of all the steps at once, with the unknowns in the order (step, stage, node)."""
    size, bands = space.y.size, space.stiffness_bands()
    lower = sum(np.diag(band[: size - k], -k) for k, band in enumerate(bands))
    in_time = np.kron(np.eye(STEPS), rule.advance)
    in_time -= np.kron(np.eye(STEPS, k=-1), np.outer(rule.early, rule.late))
    diffusion = np.kron(np.diag(dt.ravel()), lower + np.tril(lower, -1).T)
    return np.kron(in_time, np.eye(size)) + diffusion + np.diag(potential.ravel())


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize(("degree", "stages"), [(4, 3), (5, 5), (6, 3), (5, 3)])
def test_a_sweep_solves_the_steps_and_a_backward_one_their_transpose(degree, stages, even):
    """The blocks' sizes leave each remainder when their rows are taken four at a time."""
    rng, space, rule = np.random.default_rng(0), Space(EDGES, degree), gauss(stages)
    potential, source = rng.normal(size=(2, STEPS, stages, space.y.size)) / 10
    carried, dt = rng.normal(size=space.y.size), np.outer([0.01, 0.1, 0.3], rule.weights)
    if even:
        potential, source, carried = (one + one[..., ::-1] for one in (potential, source, carried))
    sweeps = FrameSweeps(space, rule, dt, potential, Budget(1), even)
    matrix = dense_matrix(space, rule, dt, potential)
    for backward, step, end in ((False, 0, rule.early), (True, -1, rule.late)):
        known = source.copy()
        known[step] += np.outer(end, carried)
        expected = np.linalg.solve(matrix.T if backward else matrix, known.ravel())
        assert sweeps.sweep(carried, source, backward).ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("Lambda", [-40, 300])
def test_the_spectral_step_undoes_a_small_change_of_the_fields(Lambda):
    equations, rng = Equations(Lambda, np.inf, 13), np.random.default_rng(0)
    found = newton(equations, equations.first_guess())[0]
    change = {name: 1e-8 * rng.normal(size=one.shape) for name, one in vars(found).items()}
    moved = Fields(**{name: getattr(found, name) + one for name, one in change.items()})
    step = Jacobian(equations, found, equations.residual(found)).step(equations.residual(moved))
    for name, one in change.items():
        assert getattr(step, name) == pytest.approx(-one, abs=1e-11)
