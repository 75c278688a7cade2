"""Newton's method on all of space-time at once.

An element's unknowns meet its neighbours' only through q at its early end and p at its late end.
So the Jacobian is factorised by one Riccati sweep forward in time, which carries the matrix R that
gives the step in q entering an element from the step in p leaving it. One element's block is

               δq                  δp                       δmu
    q:   [ D + A + ρ/2     c q² - (EARLY EARLYᵀ) ⊗ R        -q ]
    p:   [    c p²              Dᵀ + A + ρ/2                -p ]
    mu:  [     gᵀ                    0                       0 ]

where D is ``ADVANCE`` and c is the coupling. The blocks that couple q and p are nearly diagonal,
so δq and δmu are eliminated first. That takes half the work of one LU of the whole.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._solver.spectral.equations import Equations, Fields
from kpzsolve._solver.spectral.grid import ADVANCE, EARLY, LATE, STAGES
from kpzsolve.arrays import Array

#: A step's size is the share of ∫pq dy that it moves, at the time where that is greatest. A step
#: of the first size ends the solve, and one of the second shows that it has diverged.
CONVERGED, DIVERGED = 1e-12, 10.0
#: Below this, a step that no longer shrinks has met rounding.
ROUNDING = 1e-9
#: Longer steps are cut to this length.
LONGEST = 0.5
#: After a step shorter than this the factors are reused, for as long as each step is at most
#: ``CONTRACTION`` of the last. A solve with old factors costs a twentieth of new ones.
REUSE_BELOW = 1e-2
CONTRACTION = 0.3
#: On so many nodes or more, and within this range of Lambda, factors in single precision are tried
#: first. They affect only the steps, since the residual alone sets the answer.
SINGLE_FROM, SINGLE_REACH = 24, (-3e3, 1e6)
#: A solve that needs more steps than this is given up. Most take 5 to 15.
MOST_STEPS = 40

#: It carries q from the late end of one element to the early end of the next.
_HANDOVER = np.outer(EARLY, LATE)


class Factors(NamedTuple):
    """Of one element. A matrix has a row for each input, and a column for each output."""

    #: From the right sides of the equations of q and mu to δq and δmu, if δp is 0.
    inverse: Array
    #: From δp to what it takes from δq and δmu.
    feedback: Array
    #: LAPACK's LU of the equations that are left for δp.
    lu: Array
    pivots: np.ndarray
    #: From the step in the p that enters the element to δq, δmu and δp.
    response: Array


class Jacobian:
    """The factorised Jacobian at one state."""

    def __init__(
        self, equations: Equations, fields: Fields, residual: Fields, single: bool = False
    ) -> None:
        """In ``single`` precision it takes half the time and memory."""
        dtype: Any = np.float32 if single else np.float64
        self._dtype = dtype
        factorise, self._substitute = lapack.get_lapack_funcs(["getrf", "getrs"], dtype=dtype)
        q, p = fields.q, fields.p
        elements, _, nodes = q.shape
        half = STAGES * nodes
        size = half + STAGES

        diagonal = equations.potential(2 * p * q) - fields.mu[..., None]
        per_density = _per_density(equations, fields)
        row, last = np.arange(half).reshape(STAGES, nodes), half + np.arange(STAGES)[:, None]

        def own_blocks(size: int, advance: Array, diagonal: Array) -> Array:
            """LAPACK reads columns, so these are filled as transposes: [column, row]."""
            blocks: Array = np.zeros((elements, size, size), dtype)
            for stage in range(STAGES):
                own = slice(stage * nodes, (stage + 1) * nodes)
                blocks[:, own, own] = (
                    equations.diffusion[:, stage, None] * equations.space.stiffness
                )
            blocks[:, row[None], row[:, None]] += advance[..., None]
            blocks[:, row, row] += diagonal
            return blocks

        of_q = own_blocks(size, ADVANCE, diagonal - residual.q * p * per_density)
        of_p = own_blocks(half, ADVANCE.T, diagonal - residual.p * q * per_density)
        of_q[:, last, row], of_q[:, row, last] = -q, equations.gaussian
        q_square, self._p_square, self._p, early, late = (
            one.astype(dtype)
            for one in (equations.coupling * q**2, equations.coupling * p**2, p, EARLY, LATE)
        )
        identity, inflow = np.eye(size, dtype=dtype).T, np.kron(late, np.eye(nodes, dtype=dtype)).T

        self._factors: list[Factors] = []
        riccati = np.zeros((nodes, nodes), dtype)
        for e in range(elements):
            lu, pivots, _ = factorise(of_q[e].T, overwrite_a=True)
            inverse = self._substitute(lu, pivots, identity)[0].T
            by_stage = inverse[:half].reshape(STAGES, nodes, size)
            feedback = q_square[e, ..., None] * by_stage
            feedback -= early[:, None, None] * (riccati @ np.tensordot(early, by_stage, 1))
            feedback = feedback.reshape(half, size)
            of_p[e] -= self._in_equation_of_p(e, feedback)
            lu, pivots, _ = factorise(of_p[e].T, overwrite_a=True)
            dp = self._substitute(lu, pivots, inflow)[0].T
            response = np.hstack([-dp @ feedback, dp])
            riccati = late @ response[:, :half].reshape(nodes, STAGES, nodes)
            self._factors.append(Factors(inverse, feedback, lu, pivots, response))

    def step(self, residual: Fields) -> Fields:
        """The step that cancels the residual: one sweep forward, and one back."""
        elements, _, nodes = residual.q.shape
        half, size = STAGES * nodes, STAGES * (nodes + 1)
        steps = -np.hstack([a.reshape(elements, -1) for a in (residual.q, residual.mu, residual.p)])
        dq = steps[:, :half].reshape(residual.q.shape)
        dp = steps[:, size:].reshape(residual.p.shape)
        for e, (inverse, feedback, lu, pivots, _) in enumerate(self._factors):
            if e:
                dq[e] += _HANDOVER @ dq[e - 1]
            alone = steps[e, :size].astype(self._dtype) @ inverse
            known = steps[e, size:] - self._in_equation_of_p(e, alone[None])[0]
            steps[e, size:] = own = self._substitute(lu, pivots, known)[0]
            steps[e, :size] = alone - own @ feedback
        for e in reversed(range(elements - 1)):
            steps[e] += (EARLY @ dp[e + 1]).astype(self._dtype) @ self._factors[e].response
        return Fields(dq, dp, steps[:, half:size])

    def _in_equation_of_p(self, e: int, steps: Array) -> Array:
        """c p² δq - p δmu in element e, for each row (δq, δmu) of ``steps``."""
        terms = steps[:, :-STAGES].reshape(len(steps), STAGES, -1) * self._p_square[e]
        terms -= steps[:, -STAGES:, None] * self._p[e]
        return terms.reshape(len(steps), -1)


def _per_density(equations: Equations, fields: Fields) -> Array:
    """1/(pq) where the cloud is an inviscid fluid, falling smoothly to 0 outside it.

    In the fluid, pq is held ten thousand times more stiffly than q/p, and a straight step in q and
    p that was meant for their ratio upsets their product. So there, Newton works on pq and
    ln(q/p): the equations are divided by q and by p, and the ratio is updated by a factor.
    """
    density = fields.p * fields.q
    floor = equations.frame.stiff_above(equations.time.now)[..., None] * equations.space.weights
    return density / (density**2 + floor**2)


def _take(equations: Equations, fields: Fields, step: Fields, share: float) -> Fields:
    """Take this share of a step. ``log_factor`` is the change of ½ ln(q/p) in the fluid."""
    q, p, dq, dp = fields.q, fields.p, share * step.q, share * step.p
    log_factor = np.clip((p * dq - q * dp) * _per_density(equations, fields) / 2, -1, 1)
    return Fields(
        np.exp(log_factor) * (q + dq - log_factor * q),
        np.exp(-log_factor) * (p + dp + log_factor * p),
        fields.mu + share * step.mu,
    )


def newton(
    equations: Equations, fields: Fields, tolerance: float = CONVERGED
) -> tuple[Fields, int, float]:
    """Iterate from ``fields``. Returns the solution, the step count and the last step's size."""
    low, high = SINGLE_REACH
    if equations.space.y.size >= SINGLE_FROM and low <= equations.Lambda <= high:
        with suppress(ConvergenceError):
            return _iterate(equations, fields, tolerance, single=True)
    return _iterate(equations, fields, tolerance, single=False)


def _iterate(
    equations: Equations, fields: Fields, tolerance: float, single: bool
) -> tuple[Fields, int, float]:
    """In ``single`` precision it gives up unless its first factors serve to the end."""
    jacobian = None
    size = np.inf
    for count in range(1, MOST_STEPS + 1):
        residual = equations.residual(fields)
        jacobian = jacobian or Jacobian(equations, fields, residual, single)
        step = jacobian.step(residual)
        previous = size
        size = float(np.max(abs(step.q * fields.p).sum(-1) + abs(step.p * fields.q).sum(-1)) / 2)
        if not size < DIVERGED:
            break
        fields = _take(equations, fields, step, LONGEST / max(size, LONGEST))
        stalled = size > CONTRACTION * previous
        if size < tolerance or (stalled and size < ROUNDING and not single):
            return fields, count, size
        if stalled or size > REUSE_BELOW:
            if single:
                break
            jacobian = None
    raise ConvergenceError(
        f"Newton's method did not converge at Lambda = {equations.Lambda:g} on "
        f"{equations.space.y.size} nodes; a higher resolution usually does",
        count,
        size,
    )
