"""The lattice's own optimal path, and the Gaussian law of the noise about it.

The tilt exp(Lambda H/ε) is Z^power, with power = -2 Lambda/ε. The state before a kick is u: the
weight in each cell, over the optimal path's. If that path's bridges pass the cells with the
probabilities ``shares``, and d = u/(shares·u) - 1, then to second order

    ln⟨Z^power⟩ = constant + power ln(shares·u) + ½ d·C d.

C obeys a Riccati recursion, backward in time. The same recursion gives Newton's step for the path.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from kpzsolve._errors import ConvergenceError
from kpzsolve._sampler.lattice import Kick, Lattice, kernel
from kpzsolve.arrays import Array

MOST_STEPS = 30
#: Newton stops when its next step is this small, relative to the noise.
TOLERANCE = 1e-7
#: A rough start's variance in any mode is at most this many times its own, at its transition too.
WIDEST = 1e3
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
    onward: Array
    C: Array
    #: The kick's unit normals have the covariance ``spread @ spread.T``, given the state.
    spread: Array


@dataclass(frozen=True)
class Saddle:
    legs: list[Leg]
    power: float
    log_Z: float
    #: S/ε.
    action: float
    #: ln of the product of the spreads' determinants, without a rough start's.
    log_volume: float


def find_saddle(lattice: Lattice, power: float) -> Saddle:
    """Newton's method, from the solver's rho."""
    kicks, log_start = lattice.kicks, lattice.log_start()
    normals = [power * np.dot(kick.guess, kick.root) for kick in kicks]
    for _ in range(MOST_STEPS):
        saddle, steps = _linearise(kicks, log_start, power, normals)
        if sum(step @ step for step in steps) <= TOLERANCE**2 * 2 * saddle.action:
            return saddle
        del saddle  # Its matrices are nearly all of the memory.
        longest = max(abs(np.dot(k.root, step)).max() for k, step in zip(kicks, steps, strict=True))
        normals = [old + step / max(longest, 1) for old, step in zip(normals, steps, strict=True)]
    raise ConvergenceError("the lattice has no optimal path near the solver's")


def hessian_of(C: Array, shares: Array, power: float) -> Array:
    """The Hessian of ln⟨Z^power⟩ in ln u."""
    return C + power * (np.diag(shares) - np.outer(shares, shares))


def _linearise(
    kicks: list[Kick], log_start: Array, power: float, normals: list[Array]
) -> tuple[Saddle, list[Array]]:
    """The path that these unit normals drive, and Newton's step in them."""
    etas = [np.dot(kick.root, normal) for kick, normal in zip(kicks, normals, strict=True)]
    log_Z, weights, onwards = _forward(kicks, log_start, etas)

    legs, nudges, log_volume = [], [], 0.0
    shares, C, gradient = np.ones(1), np.zeros((1, 1)), np.zeros(1)
    for n in reversed(range(len(kicks))):
        onward, root = onwards[n], kicks[n].root
        shares, C, gradient = shares @ onward, onward.T @ C @ onward, gradient @ onward
        rooted = np.dot(hessian_of(C, shares, power), root)
        spread = _inverse_root(np.eye(shares.size) - np.dot(root.T, rooted), clip=root.ndim > 0)
        gain = rooted @ spread
        misfit = (np.dot(power * shares + gradient, root) - normals[n]) @ spread
        C, gradient = C + gain @ gain.T, gradient + gain @ misfit
        log_volume += 0 if root.ndim else np.log(np.diag(spread)).sum()
        legs.append(Leg(kicks[n], etas[n], weights[n], shares, onward, C, spread))
        nudges.append(spread @ misfit)

    steps, change = [], np.zeros_like(shares)  # of ln u
    for leg, nudge in zip(reversed(legs), reversed(nudges), strict=True):
        feedback = leg.C @ change + power * leg.shares * (change - leg.shares @ change)
        steps.append(nudge + np.dot(feedback, leg.kick.root))
        change = leg.onward @ (change + np.dot(leg.kick.root, steps[-1]))
    action = sum(normal @ normal for normal in normals) / 2
    return Saddle(legs[::-1], power, log_Z, float(action), float(log_volume)), steps


def _forward(
    kicks: list[Kick], log_start: Array, etas: list[Array]
) -> tuple[float, list[Array], list[Array]]:
    """ln Z, and each leg's ``weights`` and ``onward``. The last leads to one cell, Z."""
    log_Z, onwards = float(log_start.max()), []
    weights = [np.exp(np.maximum(log_start - log_Z, -FLOOR))]
    for kick, after, eta in zip(kicks, [*kicks[1:], None], etas, strict=True):
        kicked = weights[-1] * np.exp(eta)
        log_Z += math.log(total := kicked.sum())
        flow = (kernel(kick, after) if after else np.ones((1, 1))) * (kicked / total)
        weights.append(flow.sum(1))
        flow /= weights[-1][:, None]
        onwards.append(flow * (flow > 1e-17))  # Subnormal numbers would slow every product.
    return log_Z, weights, onwards


def _inverse_root(hessian: Array, clip: bool) -> Array:
    """A matrix L with L Lᵀ = hessian⁻¹. It is triangular, unless flat modes are to be clipped."""
    if clip:
        curvatures, modes = np.linalg.eigh(hessian)
        return modes / np.sqrt(np.maximum(abs(curvatures), 1 / WIDEST))
    factor, failed = lapack.dpotrf(hessian)
    if failed:
        raise ConvergenceError("the lattice's optimal path is not a strict minimum")
    return lapack.dtrtri(factor)[0]
