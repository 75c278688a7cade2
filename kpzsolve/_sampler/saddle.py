"""The lattice's own optimal path, and the Gaussian law of the noise about it.

The tilt exp(Lambda H/ε) is Z^power, with power = -2 Lambda/ε. The state before a kick is u: the
weight in each cell, over the optimal path's. If that path's bridges pass the cells with the
probabilities ``shares``, and d = u/(shares·u) - 1, then to second order

    ln⟨Z^power⟩ = constant + power ln(shares·u) + ½ d·C d.

C obeys a Riccati recursion, backward in time. The same recursion gives Newton's step for the path.

Near a transition one mode is so soft that its Gaussian would be far wider than its true law, and
past the lattice's own transition there is no Gaussian. The recursion is then *damped*: it takes the
Hessian of ln⟨Z^power⟩ to be a little less than it is. That changes only the steering.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._sampler.lattice import Kick, Lattice
from kpzsolve.arrays import Array

#: The most steps of Newton's method.
MOST_STEPS = 30
#: Newton stops when its next step is this small, relative to the noise. A damped one converges
#: slowly along the soft mode, and also stops when the step is the second number in its own units.
TOLERANCE, DAMPED_TOLERANCE = 1e-7, 0.1
#: The shares of the Hessian that are given up, in turn, until the law of x0 is narrow enough.
DAMPINGS = (0.0, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)
#: x0 is the centre of rho(x, 0). Its variance may be the first share of that of rho(x, 0), or the
#: second share over √power, which is what the quartic term allows at a transition.
WIDEST, QUARTIC = 0.12, 2.0
#: No cell has a weight of less than exp(-FLOOR) of the greatest, even behind a wall.
FLOOR = 200.0


@dataclass(frozen=True)
class Leg:
    """The optimal path at one kick."""

    kick: Kick
    eta: Array
    #: The weights before the kick, up to a factor.
    weights: Array
    shares: Array
    #: u before the next kick is this times u after this one. Its rows sum to 1.
    transfer: Array
    C: Array
    #: The kick's unit normals have the covariance ``spread @ spread.T``, given the state.
    spread: Array


@dataclass(frozen=True)
class Saddle:
    legs: list[Leg]
    power: float
    #: S/ε.
    action: float
    #: ln of the product of the spreads' determinants, without a rough start's.
    log_volume: float
    #: How many times further x0 moves when the start is tilted than it would if the noise did not
    #: respond. It diverges at the lattice's transition.
    softness: float
    damping: float
    #: Newton's next step in each kick's unit normals.
    steps: list[Array]


def find_saddle(lattice: Lattice, dampings: Sequence[float] = DAMPINGS) -> Saddle:
    """Newton's method, from the solver's rho, with the least damping that is enough."""
    kicks, power = lattice.kicks, lattice.power
    normals = [power * np.dot(kick.guesses[0], kick.root) for kick in kicks]
    for _ in range(MOST_STEPS):
        saddle = _damped(lattice, normals, dampings)
        steps = saddle.steps
        enough = TOLERANCE**2 * 2 * saddle.action + DAMPED_TOLERANCE**2 * (saddle.damping > 0)
        if sum(step @ step for step in steps) <= enough:
            return saddle
        del saddle  # Its matrices are nearly all of the memory.
        longest = max(abs(np.dot(k.root, step)).max() for k, step in zip(kicks, steps, strict=True))
        normals = [old + step / max(longest, 1) for old, step in zip(normals, steps, strict=True)]
    raise ConvergenceError("the lattice has no optimal path near the solver's")


def _damped(lattice: Lattice, normals: list[Array], dampings: Sequence[float]) -> Saddle:
    softest = 1 + max(WIDEST * lattice.power, QUARTIC * math.sqrt(max(lattice.power, 1)))
    for damping in dampings:
        with suppress(np.linalg.LinAlgError):
            saddle = _linearise(lattice, normals, damping)
            if saddle.softness <= softest:
                return saddle
    raise ConvergenceError("the lattice's optimal path is too soft for a Gaussian")


def hessian_of(C: Array, shares: Array, power: float) -> Array:
    """The Hessian of ln⟨Z^power⟩ in ln u."""
    return C + power * (np.diag(shares) - np.outer(shares, shares))


def _linearise(lattice: Lattice, normals: list[Array], damping: float) -> Saddle:
    """The path that these unit normals drive, and Newton's step in them."""
    kicks, power = lattice.kicks, lattice.power
    etas = [np.dot(kick.root, normal) for kick, normal in zip(kicks, normals, strict=True)]
    weights, transfers = _forward(lattice, etas)

    legs, offsets, log_volume = [], [], 0.0
    shares, C, gradient = np.ones(1), np.zeros((1, 1)), np.zeros(1)
    for n in reversed(range(len(kicks))):
        transfer, root = transfers[n], kicks[n].root
        shares, C, gradient = shares @ transfer, transfer.T @ C @ transfer, gradient @ transfer
        rooted = np.dot(hessian_of(C, shares, power), root)
        spread = _inverse_root(np.eye(shares.size) - (1 - damping) * np.dot(root.T, rooted))
        gain = (1 - damping) * rooted @ spread
        misfit = (np.dot(power * shares + gradient, root) - normals[n]) @ spread
        C, gradient = C + gain @ gain.T, gradient + gain @ misfit
        log_volume += 0 if root.ndim else float(np.log(np.diag(spread)).sum())
        legs.append(Leg(kicks[n], etas[n], weights[n], shares, transfer, C, spread))
        offsets.append(spread @ misfit)

    steps, change = [], np.zeros_like(shares)  # of ln u
    for leg, offset in zip(reversed(legs), reversed(offsets), strict=True):
        feedback = leg.C @ change + power * leg.shares * (change - leg.shares @ change)
        steps.append(offset + (1 - damping) * np.dot(feedback, leg.kick.root))
        change = leg.transfer @ (change + np.dot(leg.kick.root, steps[-1]))
    action = sum(normal @ normal for normal in normals) / 2
    x = kicks[0].x - shares @ kicks[0].x
    softness = 1 + float(x @ C @ x / (power * shares @ x**2)) if power > 0 else 1.0
    return Saddle(legs[::-1], power, float(action), log_volume, softness, damping, steps)


def _forward(lattice: Lattice, etas: list[Array]) -> tuple[list[Array], list[Array]]:
    """Each leg's ``weights`` and ``transfer``. The last leads to one cell, Z."""
    kicks, transfers = lattice.kicks, []
    logs = lattice.log_start + etas[0]
    weights = [np.exp(np.maximum(lattice.log_start - lattice.log_start.max(), -FLOOR))]
    for kick, after, eta in zip(kicks, [*kicks[1:], None], etas, strict=True):
        # A rough start's eta is too large to be taken alone.
        is_first = kick is kicks[0]
        kicked = np.exp((logs - logs.max()).clip(-FLOOR)) if is_first else weights[-1] * np.exp(eta)
        flow = (lattice.kernel(kick, after) if after else 1.0) * (kicked / kicked.sum())[None]
        weights.append(flow.sum(1))
        flow /= weights[-1][:, None]
        transfers.append(flow * (flow > 1e-17))  # Subnormal numbers would slow every product.
    return weights, transfers


def _inverse_root(hessian: Array) -> Array:
    """A triangular matrix L with L Lᵀ = hessian⁻¹. If there is none, it raises LinAlgError."""
    return lapack.dtrtri(cholesky(hessian, check_finite=False))[0]
