"""One time step of the Riccati equation of the fluctuations, for any problem.

Let V be the greatest Lambda H - S that can be reached from a state q at some time, where q is
exp(-h/2) over a scale exp(∫mu dt), and p is its adjoint. Along the optimal path the Hessian
B = ∂²V/∂q² obeys, backward from B = 0 after the last observed time,

    -B_t = -K B - B K + B D B + Lambda² p² + 2 Lambda w/q²,
    K = -∂x² + rho - mu,        D = q²/4,

where w is the observable's weight. The noise, in Itô's sense, adds F = ½ ∫ tr(D B) dt.

B has one more row and column, for the derivatives by Lambda. There K and D vanish, the source is
a = -2w/q, and the corner ends as dH/dLambda. If V also pays a *penalty* γ (H - H*)²/2 for missing
the path's own height H*, the right-hand side gains -γ (a bᵀ + b aᵀ), where b is that last column.

``moving`` and ``fixed`` give the coefficients on their grids. Each step is solved as in
``stepping``, in the eigenbasis of K - √D B √D at about its middle.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.polynomials import Rule
from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.stepping import Swept
from kpzsolve.arrays import Array

#: In each block, all rows but the last, and the last.
_ROWS = np.s_[:, :-1], np.s_[:, -1]


class KnownPart(NamedTuple):
    """For one height, B is 2 Lambda p pᵀ plus a part C with C q = 0, and only C need be stepped."""

    Lambda: float
    #: As a vector in each block.
    p: Array
    #: The half of K's rho that the equation of p lacks.
    half_rho: Array


class Stages(NamedTuple):
    """The equation's coefficients in one step. Most have a row for each stage."""

    rule: Rule
    #: The stages' weights in the time s of the grid, which on a fixed mesh is t.
    ds: Array
    #: -∂x², by blocks.
    stiffness: Array
    #: K + ∂x².
    potential: Array
    D: Array
    source: Array
    #: What the waves shorter than the grid's add to F, for each unit of s.
    missing: Array
    known: KnownPart | None = None
    #: The source a of the last row, and the penalty γ.
    observed: Array | None = None
    penalty: float = 0.0
    #: What an uneven scale of q adds to the stiffness. It is not symmetric.
    advection: Array | float = 0.0


def step_back(step: Stages, tolerance: float, later: Array) -> Swept | None:
    """One step back from ``later``. Arrays run over (stage, block, row, column)."""
    middle, mid = (step.potential.max(0) + step.potential.min(0)) / 2, step.ds.size // 2
    B = later + known_part(step.known.Lambda, step.known.p[mid]) if step.known else later
    root, K = np.sqrt(step.D[mid].clip(0)), step.stiffness + np.diag(middle)
    rates, vectors = np.linalg.eigh(K - np.outer(root, root) * B[:, :-1, :-1])
    modes = np.zeros_like(later)
    modes[:, :-1, :-1], modes[:, -1, -1] = vectors, 1
    rates = np.append(rates, np.zeros((len(rates), 1)), axis=1)

    def rotated(diagonals: Array) -> Array:
        return modes[:, :-1].mT * diagonals[:, None, None] @ modes[:, :-1]

    C, half_D = modes.mT @ later @ modes, rotated(step.D / 2)
    # Half of the right-hand side is formed, and its transpose is added after the solve.
    constant = rotated(step.source / 2) + (step.rule.late / step.ds / 2)[:, None, None, None] * C
    linear = rates[..., None] * np.eye(rates.shape[1]) - rotated(step.potential - middle)
    linear[..., :-1, :-1] -= vectors.mT @ ((K + step.advection) @ vectors)
    known, known_F = np.zeros((1, 1, 1)), 0.0
    if step.known:
        # D and rho have no last row, so on them the known part acts as the product of v and pᵀ.
        Lambda, p = step.known.Lambda, step.known.p[..., None, :]
        half_D_p, half_rho_p, p = (
            weights[:, None, None] * p @ modes[:, :-1]
            for weights in (step.D / 2, step.known.half_rho, np.ones_like(step.D))
        )
        v, p_D_p = 2 * Lambda * p, p @ half_D_p.mT
        v[..., -1] = -2
        constant += v.mT * (p_D_p * v - half_rho_p)
        linear += 2 * half_D_p.mT * v
        known, known_F = known_part(Lambda, p[0, :, 0, :-1]), 2 * Lambda * p_D_p.sum((1, 2, 3))
    if step.observed is not None:
        observed = (step.observed @ vectors[0])[:, None]
        constant[..., -1, :-1] += observed
        linear[..., -1, :-1] -= step.penalty * observed
    # An entry counts for as long as it lasts, so the large ones of a δ hide no others.
    roots = (1 + abs(rates)) ** -0.5
    lifetimes = roots[..., None] * roots[:, None]
    lifetimes[:, :-1, -1] = 0  # The last row stands for the last column.
    change = partial(_change, known, lifetimes)
    stages = stepping.StageEquations(step.rule, step.ds, rates)
    found = stages.iterate((constant, linear, half_D), C, change, tolerance)
    if found is None:
        return None
    rule = step.rule
    F = step.ds * (np.einsum("sbij,sbij->s", half_D, found) + known_F + step.missing)
    earlier = modes @ np.tensordot(rule.early, found, 1) @ modes.mT
    return Swept(float(F.sum()), earlier, float(abs(2 * rule.to_legendre[-1] @ (F / rule.weights))))


def known_part(Lambda: float, p: Array) -> Array:
    """2 Lambda p pᵀ, with -2p as its last row and column."""
    B = np.zeros((*p.shape[:-1], p.shape[-1] + 1, p.shape[-1] + 1))
    B[..., :-1, :-1] = 2 * Lambda * p[..., :, None] * p[..., None, :]
    B[..., -1, :-1] = B[..., :-1, -1] = -2 * p
    return B


def _change(known: Array, lifetimes: Array, new: Array, old: Array) -> float:
    """The relative change of B. Its last row does not vanish with Lambda, and is judged apart."""
    change, size = abs(new - old) * lifetimes, abs(new + known) * lifetimes
    inner, last = (change[rows].max() / max(size[rows].max(), 1e-300) for rows in _ROWS)
    return float(np.maximum(inner, last))
