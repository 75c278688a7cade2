"""The march's inner loop, compiled.

All that is compiled stands in this one file: numba's cache sees edits in no other.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from kpzsolve.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

#: Weights of the three past values, oldest first: the mean of the second- and the third-order
#: backward formula. The third-order one alone is unstable in a fast flow.
PAST = np.array([-1, 6, -15]) / 6
_PRESENT = 10 / 6
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BEND = np.array([-1, 16, -30, 16, -1]) / 12
#: Subtracted from the slope, this makes it the third-order one from the right.
_DAMPING = np.array([1, -4, 6, -4, 1]) / 12
#: Newton's method stops once what its last step leaves out is below this.
SETTLED = 1e-3
#: The feed's exponent is capped at this, against overflow.
STRONGEST_FEED = 30.0

_TABLE = "float64[:, ::1]"
_helper: Any = register_jitable(error_model="numpy", no_cpython_wrapper=True)


def _compiled(signature: str) -> Callable[[Function], Function]:
    def compile_now(function: Function) -> Any:
        try:
            return numba.njit(signature, error_model="numpy", nogil=True, cache=True)(function)
        except Exception:  # No folder takes the cache, or it is damaged.
            return numba.njit(signature, error_model="numpy", nogil=True)(function)

    return compile_now


@_helper
def _pad(d: Array, mirror: bool) -> None:
    """Fill the two places at each end: with a straight line, or on the left with a mirror image."""
    for k in range(1, 3):
        d[2 - k] = d[2 + k] if mirror else 2 * d[2] - d[2 + k]
        d[k - 3] = 2 * d[-3] - d[-3 - k]


@_helper
def _fold(rows: Array, mirror: bool) -> None:
    """Move the weights on the padding to the nodes that ``_pad`` fills it from."""
    for node in range(2):
        first, last = rows[node], rows[-3 - node]
        for offset in range(2 - node):
            image, end = 4 - offset - 2 * node, 2 - node
            first[image] += first[offset] if mirror else -first[offset]
            first[end] += 0.0 if mirror else 2 * first[offset]
            last[4 - image] -= last[4 - offset]
            last[4 - end] += 2 * last[4 - offset]
            first[offset] = last[4 - offset] = 0.0


@_helper
def _solve(rows: Array, change: Array) -> None:
    """Eliminate with row pivoting. A row is five weights about the diagonal, and its right side.

    Each row is shifted as it is reduced, so that its first weight is in the pivot's column.
    """
    size = len(rows) - 2
    for node in range(2):
        for k in range(5):
            rows[node, k] = rows[node, k + 2 - node] if k + 2 - node < 5 else 0.0
    for node in range(size):
        best = node
        for below in range(node + 1, node + 3):
            if abs(rows[below, 0]) > abs(rows[best, 0]):
                best = below
        if best != node:
            for k in range(6):
                rows[node, k], rows[best, k] = rows[best, k], rows[node, k]
        rows[node, 0] = 1 / rows[node, 0]
        for below in range(node + 1, node + 3):
            factor = rows[below, 0] * rows[node, 0]
            for k in range(4):
                rows[below, k] = rows[below, k + 1] - factor * rows[node, k + 1]
            rows[below, 4] = 0.0
            rows[below, 5] -= factor * rows[node, 5]
    for node in range(size - 1, -1, -1):
        total = rows[node, 5]
        for k in range(4, 0, -1):
            total -= rows[node, k] * change[node + k]
        change[node] = total * rows[node, 0]


@_compiled(f"({_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, float64[::1], b1, i8)")
def advance(
    d: Array,
    diffusion: Array,
    drift: Array,
    growth: Array,
    feed: Array,
    rows: Array,
    change: Array,
    mirror: bool,
    iterations: int,
) -> None:
    """Fill ``d`` from its first three rows. Its step n is row n + 2, and its node i column i + 2.

    The tables after it are (step, node), in units of one step and one cell. The source is
    ``growth``, times 1 + exp(feed - d) if ``feed`` has any rows. ``rows`` (node + 2, 6) and
    ``change`` (node + 4) are zeros to work in.
    """
    steps, size = diffusion.shape
    for n in range(1, steps):
        now = d[n + 2]
        for i in range(2, size + 2):
            now[i] = d[n - 1, i] - 3 * d[n, i] + 3 * d[n + 1, i] if n > 3 else d[n + 1, i]
        for _ in range(iterations):
            _pad(now, mirror)
            for i in range(size):
                here, spread, slope, bend, ripple = now[i + 2], diffusion[n, i], 0.0, 0.0, 0.0
                for k in range(5):
                    slope += _SLOPE[k] * (now[i + k] - here)
                    bend += _BEND[k] * (now[i + k] - here)
                    ripple += _DAMPING[k] * (now[i + k] - here)
                speed = drift[n, i] + 2 * spread * slope
                damping = abs(speed) * speed * speed / (speed * speed + 4 * spread * spread)
                fed = 0.0
                if len(feed):
                    lead = feed[n, i] - here
                    fed = growth[n, i] * math.exp(lead if lead < STRONGEST_FEED else STRONGEST_FEED)
                residual = spread * bend + (speed - spread * slope) * slope - damping * ripple
                for k in range(3):
                    residual -= PAST[k] * (d[n - 1 + k, i + 2] - here)
                for k in range(5):
                    rows[i, k] = damping * _DAMPING[k] - speed * _SLOPE[k] - spread * _BEND[k]
                rows[i, 2] += _PRESENT + fed
                rows[i, 5] = residual + growth[n, i] + fed
            _fold(rows, mirror)
            _solve(rows, change)
            # The step leaves out the square of its own slope, as far as diffusion has spread it.
            settled = True
            for i in range(size):
                now[i + 2] += change[i]
                square = (change[i] - change[i - 1]) * (change[i] - change[i - 1])
                if i and square > SETTLED and diffusion[n, i] * square > SETTLED:
                    settled = False
            if settled:
                break
