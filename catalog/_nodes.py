"""The points at which histories are stored. They are part of the stored format."""

import math

import numpy as np

from kpzsolve.arrays import Array

TIMES = np.array([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
#: On each side of x = 0, this many nodes are spread evenly, crowd the core, and crowd each front.
EVEN, CORE, FRONT = 60, 52, 12
FRONT_TIMES = (0.25, 0.5, 0.75, 1.0)
NODES = 2 * (EVEN + CORE + FRONT * len(FRONT_TIMES)) + 1
#: The histories reach at least this far in x.
LEAST_MARGIN = 8.0


def nodes(margin: float, Lambda: float) -> Array:
    """The x of this Lambda's histories: symmetric, and with 0 among them.

    ``margin`` is how far in x the path reaches at Lambda = 0.
    """
    kappa = max(-Lambda, 0) / 8
    reach = margin + 1.3 * max(Lambda, 0) ** (1 / 3) + 2.2 * kappa
    core = 1 / math.hypot(12 / reach, kappa)
    fronts = kappa * np.array(FRONT_TIMES)[:, None]
    near = core * np.sinh(np.linspace(-5, 5, 81))
    x = np.unique(np.clip([*np.linspace(0, reach, 81), *near, *(fronts + near).flat], 0, reach))

    def crowd(centre: Array | float, width: float) -> Array:
        rise = np.arcsinh((x - centre) / width) - np.arcsinh((x - centre) / (8 * width))
        return (rise - rise[..., :1]) / (rise[..., -1:] - rise[..., :1])

    count = EVEN * x / reach + CORE * crowd(0, core) + FRONT * crowd(fronts, core).sum(0)
    side = np.interp(np.arange(NODES // 2 + 1), count, x)
    return np.concatenate([-side[:0:-1], side])
