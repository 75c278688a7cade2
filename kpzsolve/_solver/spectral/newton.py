"""Newton's method on all of space-time at once.

An element's unknowns meet its neighbours' only through q at its early end and p at its late end.
So the Jacobian is factorised by one Riccati sweep forward in time, which carries the matrix R that
gives the step in q entering an element from the step in p leaving it. One element's block is

               δq                  δp                       δmu
    q:   [ D + A + ρ/2     c q² - (EARLY EARLYᵀ) ⊗ R        -q ]
    p:   [    c p²              Dᵀ + A + ρ/2                -p ]
    mu:  [     gᵀ                    0                       0 ]

where D is ``ADVANCE`` and c is the coupling.
"""

from contextlib import suppress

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


class Jacobian:
    """The factorised Jacobian at one state."""

    def __init__(
        self, equations: Equations, fields: Fields, residual: Fields, single: bool = False
    ) -> None:
        """In ``single`` precision it takes half the time and memory."""
        dtype = np.float32 if single else np.float64
        factorise, self._substitute = lapack.get_lapack_funcs(["getrf", "getrs"], dtype=dtype)
        q, p = fields.q, fields.p
        elements, _, nodes = q.shape
        half = STAGES * nodes
        size = 2 * half + STAGES

        diagonal = equations.potential(2 * p * q) - fields.mu[..., None]
        per_density = _per_density(equations, fields)
        q_diagonal = diagonal - residual.q * p * per_density
        p_diagonal = diagonal - residual.p * q * per_density

        stage, node = np.arange(STAGES), np.arange(nodes)
        row = np.arange(half).reshape(STAGES, nodes)
        last = 2 * half + stage[:, None]
        # LAPACK reads columns, so these arrays are filled as transposes: [column, row].
        blocks: Array = np.zeros((elements, size, size), dtype)
        for i in stage:
            stiffness = equations.diffusion[:, i, :, None] * equations.space.stiffness
            for corner in (i * nodes, half + i * nodes):
                blocks[:, corner : corner + nodes, corner : corner + nodes] = stiffness
        blocks[:, row[None], row[:, None]] += ADVANCE[..., None]
        blocks[:, half + row[:, None], half + row[None]] += ADVANCE[..., None]
        blocks[:, row, row] += q_diagonal
        blocks[:, half + row, half + row] += p_diagonal
        blocks[:, half + row, row] = equations.coupling * q**2
        blocks[:, row, half + row] = equations.coupling * p**2
        blocks[:, last, row], blocks[:, last, half + row] = -q, -p
        blocks[:, row, last] = equations.gaussian
        inflow = np.zeros((nodes, size), dtype)
        inflow[node, half + row] = LATE[:, None]

        self._factors = []
        #: For each element, its response to a unit step in the p that enters it.
        self._responses = []
        riccati = np.zeros((nodes, nodes))
        corner_weights = np.outer(EARLY, EARLY)[:, None, :, None]
        for block in blocks:
            block[half : 2 * half, :half] -= (corner_weights * riccati[:, None]).reshape(half, half)
            lu, pivots, _ = factorise(block.T, overwrite_a=True)
            response = self._substitute(lu, pivots, inflow.T)[0].T
            riccati = LATE @ response[:, :half].reshape(nodes, STAGES, nodes)
            self._factors.append((lu, pivots))
            self._responses.append(response)

    def step(self, residual: Fields) -> Fields:
        """The step that cancels the residual: one sweep forward, and one back."""
        elements, _, nodes = residual.q.shape
        half = STAGES * nodes
        steps = -np.hstack([a.reshape(elements, -1) for a in (residual.q, residual.p, residual.mu)])
        dq = steps[:, :half].reshape(residual.q.shape)
        dp = steps[:, half : 2 * half].reshape(residual.p.shape)
        for e, (lu, pivots) in enumerate(self._factors):
            if e:
                dq[e] += _HANDOVER @ dq[e - 1]
            steps[e] = self._substitute(lu, pivots, steps[e])[0]
        for e in reversed(range(elements - 1)):
            steps[e] += EARLY @ dp[e + 1] @ self._responses[e]
        return Fields(dq, dp, steps[:, 2 * half :])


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
