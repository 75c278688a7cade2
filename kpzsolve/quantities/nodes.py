"""The points at which histories are stored. They are part of the stored format."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from kpzsolve._problem import Initial, Problem
from kpzsolve.arrays import Array

TIMES = np.array([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
#: On each side of x = 0, this many nodes are spread evenly, crowd the core, and crowd each front.
EVEN, CORE, FRONT = 60, 52, 12
FRONT_TIMES = (0.25, 0.5, 0.75, 1.0)
NODES = 2 * (EVEN + CORE + FRONT * len(FRONT_TIMES)) + 1
#: The histories reach at least this far in x.
LEAST_MARGIN = 8.0
#: If the paths travel: the shares of the nodes that are spread evenly, follow rho, and the fronts.
SHARES = 0.25, 0.57, 0.18
#: A dip whose h(x,0) + x²/2 is within this of the least may be where the path sets out.
RIVAL = 2.0


def feet_of(starts: Iterable[Initial | Problem]) -> list[list[float]]:
    """Where these starts' paths may set out: each x at Lambda = 0, and dx/dLambda below that."""
    feet: set[tuple[float, ...]] = set()
    for problem in map(Problem.of, starts):
        if problem.is_parabolic:
            feet.add((0.0, 0.0))
            continue
        near, far = (np.array(problem.footholds(Lambda)) for Lambda in (-1.0, -2.0))
        cost = problem.foothold_costs(-1.0)
        lines = np.column_stack([2 * near - far, near - far]).round(2)
        feet |= set(map(tuple, lines[cost <= cost.min(initial=np.inf) + RIVAL].tolist()))
    return [list(foot) for foot in sorted(feet)]


def nodes(margin: float, Lambda: float, feet: Sequence[Sequence[float]] = ()) -> Array:
    """The x of this Lambda's histories, with 0 among them.

    ``margin`` is how far in x the path reaches at Lambda = 0. The nodes follow the paths from the
    ``feet`` that ``feet_of`` gives. If there are none, or all are at 0, the nodes are symmetric.
    """
    places = np.array([place + pace * min(Lambda, 0) for place, pace in feet])
    if not places.any():
        return _symmetric(margin, Lambda)
    margin = max(margin - max(abs(place) for place, _ in feet), LEAST_MARGIN)
    return _following(margin, Lambda, places[:, None])


def spread(Lambda: float) -> float:
    """How much further than at Lambda = 0 a cloud reaches, or a soliton's fronts."""
    return 1.3 * max(Lambda, 0) ** (1 / 3) + 2.2 * (max(-Lambda, 0) / 8)


def _following(margin: float, Lambda: float, feet: Array) -> Array:
    """Crowd the nodes where each straight path, from a foot to x = 0, is at the stored times."""
    kappa, reach = max(-Lambda, 0) / 8, margin + spread(Lambda)
    low, high = min(feet.min(), 0) - reach, max(feet.max(), 0) + reach
    core = 1 / math.hypot(2, kappa)
    times = np.array(FRONT_TIMES)
    clouds = feet * (1 - TIMES)
    fronts = feet * (1 - times) + kappa * np.array([-times, times])[:, None]
    near = np.append(clouds, fronts)[:, None] + core * np.sinh(np.linspace(-5, 5, 81))
    x = np.unique(np.clip([0, *np.linspace(low, high, 161), *near.flat], low, high))

    def crowd(centres: Array) -> Array:
        return _crowd(x, centres.reshape(-1, 1), core).mean(0)

    count = (NODES - 1) * (
        SHARES @ np.array([(x - low) / (high - low), *map(crowd, (clouds, fronts))])
    )
    origin = count[x == 0].item()
    numbers = np.interp(np.arange(NODES), [0, round(origin), NODES - 1], [0, origin, count[-1]])
    return np.interp(numbers, count, x)


def _symmetric(margin: float, Lambda: float) -> Array:
    kappa = max(-Lambda, 0) / 8
    reach = margin + spread(Lambda)
    core = 1 / math.hypot(12 / reach, kappa)
    fronts = kappa * np.array(FRONT_TIMES)[:, None]
    near = core * np.sinh(np.linspace(-5, 5, 81))
    x = np.unique(np.clip([*np.linspace(0, reach, 81), *near, *(fronts + near).flat], 0, reach))
    count = EVEN * x / reach + CORE * _crowd(x, 0, core) + FRONT * _crowd(x, fronts, core).sum(0)
    side = np.interp(np.arange(NODES // 2 + 1), count, x)
    return np.concatenate([-side[:0:-1], side])


def _crowd(x: Array, centre: Array | float, width: float) -> Array:
    """The share of a crowd of nodes round ``centre`` that lies below each x."""
    count = np.arcsinh((x - centre) / width) - np.arcsinh((x - centre) / (8 * width))
    return (count - count[..., :1]) / (count[..., -1:] - count[..., :1])
