"""Where paths set out from, as the cost h(x,0) + x²/2 tells it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.survey import HORIZON, Survey, gauss
from kpzsolve.arrays import Array

STEP = 0.01
SCAN = np.linspace(-HORIZON, HORIZON, 1 + round(2 * HORIZON / STEP))
#: Starting points that cost this much more than the least have a weight of exp(-25).
DEPTH = 50.0
#: A cloud spreads over the points whose cost is within this times Lambda^(2/3) of the least.
CLOUD = 1.4
#: How many of the lowest dips are tried when Lambda < 0.
MOST_DIPS = 4
#: A dip between two points of the scan counts if it is this much lower than both.
HIDDEN = 0.02
#: The fourth difference, over the scan, of a bump of unit height and a width of 0.2.
SHARP = 8e-5


class Landscape:
    """The cost at each point of ``SCAN``, corrected for what lies between them."""

    @ignoring_float_errors()
    def __init__(self, height: Callable[[Array], Array], survey: Survey, scanned: Array) -> None:
        self.scanned, self.survey = scanned, survey
        self._sampled = scanned + SCAN**2 / 2
        x, weights = gauss(self.survey.edges)
        cost = height(x) + x**2 / 2
        #: The cost that a flat start would need to reach the same H without noise.
        self._level = -2 * float(logsumexp(-cost / 2, b=weights / math.sqrt(4 * math.pi)))
        #: H without noise.
        self.free_H = self._level
        #: Each step's least cost, where a dip between two points of the scan makes that lower.
        self.cost = self._sampled.copy()
        step = _step_of(x)
        #: ln of what each step adds to the noise-free Z.
        self.log_weights = self._weigh(height)
        beside = np.minimum.reduce([np.roll(self._sampled, shift) for shift in (-1, 0, 1)])
        hidden = cost < beside[step] - HIDDEN
        np.minimum.at(self.cost, step[hidden], cost[hidden])

    @ignoring_float_errors()
    def span(self, Lambda: float) -> tuple[float, float]:
        """The interval of x outside which rho(x, 0) is negligible."""
        inside = SCAN[self._slack(Lambda) >= 0]
        if max(-inside[0], inside[-1]) >= HORIZON:
            raise ValueError(
                f"h(x,0) + x²/2 must rise on both sides within |x| < {HORIZON:g}; this profile "
                "falls so fast that the height at t = 1 is set from further away, or is infinite"
            )
        return float(inside[0]), float(inside[-1])

    @ignoring_float_errors()
    def bulge(self, Lambda: float) -> tuple[float, float]:
        """How far paths stray at later times, which from a narrow start is beyond its span.

        Without noise, a path from a to 0 touches R with the probability exp(-R (R - a)).
        """
        slack = self._slack(Lambda) - DEPTH / 5
        a, reach = SCAN[slack >= 0], np.sqrt(SCAN[slack >= 0] ** 2 + 2 * slack[slack >= 0])
        return float((a - reach).min() / 2), float((a + reach).max() / 2)

    @ignoring_float_errors()
    def dips(self) -> list[float]:
        """The lowest local minima of the cost."""
        cost = self.cost
        dips = 1 + np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
        dips = dips[cost[dips] <= max(cost.min(), self._level) + DEPTH / 2]
        return [float(SCAN[i]) for i in dips[np.argsort(cost[dips])][:MOST_DIPS]]

    @ignoring_float_errors()
    def is_sharp(self, Lambda: float) -> bool:
        """Whether a path meets a kink, a jump, or a feature that a coarse grid could step over."""
        low, high = self.span(Lambda)
        breaks, inside = self.survey.breaks, (low - STEP <= SCAN) & (high + STEP >= SCAN)
        if np.any((breaks >= low - STEP) & (breaks <= high + STEP)):
            return True
        bends = abs(np.diff(self.cost[inside], 4))
        return not np.all(bends < SHARP)

    @ignoring_float_errors()
    def effect(self, edges: Array, doubt: Array, Lambda: float) -> float:
        """A bound on the change in H, if h(x,0) may be off by ``doubt`` between each two edges.

        To first order, Lambda H - S changes by ∫rho(x,0) δh dx. Here rho is as narrow as it can
        be, and lies wherever the doubt is greatest, so far as the cost lets it.
        """
        if not doubt.any():
            return 0.0
        faces = np.append(SCAN - STEP / 2, HORIZON + STEP / 2)
        mean = np.diff(np.interp(faces, edges, np.append(0, np.cumsum(doubt * np.diff(edges)))))
        least = self.cost.min()
        excess = self.cost - max(least, self._level) - _cloud(Lambda)
        width = math.sqrt(2) * math.exp(min(least - self._level, 0) / 2)
        width = 1 / math.hypot(1 / width, min(Lambda, 0) / 4)
        felt = mean / STEP * np.exp(-np.maximum(excess, 0) / 2)
        return 2 * float(gaussian_filter1d(felt, max(width / STEP, 0.1)).max())

    def _weigh(self, height: Callable[[Array], Array]) -> Array:
        """The midpoint rule, but in steps where the survey has found something fine."""
        edges = self.survey.edges
        fine = np.unique(_step_of(edges[:-1][np.diff(edges) < 2 * STEP]))
        x, weights = gauss(np.union1d(edges, SCAN[fine, None] + [-STEP / 2, STEP / 2]))
        shares = weights * np.exp((self._level - height(x) - x**2 / 2) / 2)
        log_weights = math.log(STEP) - self._sampled / 2
        log_weights[fine] = np.log(np.bincount(_step_of(x), shares)[fine]) - self._level / 2
        return log_weights - math.log(4 * math.pi) / 2

    def _slack(self, Lambda: float) -> Array:
        """By how much each point's cost is below the most that matters."""
        # A dip too narrow to hold much weight must not cut off the rest.
        least = max(self.cost.min(), self._level - DEPTH / 5)
        return least + DEPTH + _cloud(Lambda) - self.cost


def _step_of(x: Array) -> np.ndarray:
    return np.clip(np.rint((x + HORIZON) / STEP).astype(int), 0, SCAN.size - 1)


def _cloud(Lambda: float) -> float:
    return CLOUD * max(Lambda, 0) ** (2 / 3)
