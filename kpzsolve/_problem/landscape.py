"""Where the optimal path can set out from, judged by the cost h(x,0) + x²/2 of each point.

Without noise, a point's share of rho(x,0) is proportional to exp(-cost/2). For Lambda > 0 the cloud
rho spreads to points of higher cost. For Lambda < 0 a soliton sets out from a local minimum.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.survey import HORIZON, Survey, cost_of
from kpzsolve.arrays import Array

#: The cost is tabulated at the points of ``SCAN``, this far apart. Closer ones slow each solve.
STEP = 0.01
SCAN = np.linspace(-HORIZON, HORIZON, 1 + round(2 * HORIZON / STEP))
#: Points that cost this much more than the least have a weight of exp(-25), and are left out.
#: The second is the part of that depth which is given up at later times, or in a narrow minimum.
DEPTH, LEEWAY = 50.0, 10.0
#: A cloud spreads over the points whose cost is within this times Lambda^(2/3) of the least.
CLOUD = 1.4
#: How many of the lowest minima are tried when Lambda < 0. Each takes a solve on a coarse grid.
MOST_DIPS = 4
#: A minimum between two points of the scan counts if it is this much lower than both.
HIDDEN = 0.02
#: The fourth difference, over the scan, of a bump of unit height and a width of 0.2.
SHARP = 8e-5


class Landscape:
    """The cost at each point of ``SCAN``, corrected for what lies between them."""

    @ignoring_float_errors()
    def __init__(self, height: Callable[[Array], Array], survey: Survey, scanned: Array) -> None:
        self.scanned, self.survey = scanned, survey
        x, weights = survey.panels.rule(np.empty(0))
        cost, step = cost_of(x, height(x)), _step_of(x)
        #: H without noise, which is -2 ln ∫exp(-cost/2) dx/√(4π).
        self.free_H = -2 * float(logsumexp(-cost / 2, b=weights / math.sqrt(4 * math.pi)))
        #: The cost at each point of the scan, or that of a narrow minimum within its step.
        self.cost = cost_of(SCAN, scanned)
        #: ln of what each step of the scan adds to the noise-free exp(-H/2).
        self.log_weights = self._log_weights(height)
        beside = np.minimum.reduce([np.roll(self.cost, shift) for shift in (-1, 0, 1)])
        hidden = cost < beside[step] - HIDDEN
        np.minimum.at(self.cost, step[hidden], cost[hidden])

    def span(self, Lambda: float) -> tuple[float, float]:
        """The interval of x outside which rho(x, 0) is negligible."""
        inside = SCAN[self._spare_cost(Lambda) >= 0]
        if max(-inside[0], inside[-1]) >= HORIZON:
            raise ValueError(
                f"h(x,0) + x²/2 must rise on both sides within |x| < {HORIZON:g}; this profile "
                "falls so fast that the height at t = 1 is set from further away, or is infinite"
            )
        return float(inside[0]), float(inside[-1])

    def bulge(self, Lambda: float) -> tuple[float, float]:
        """The interval of x that rho fills at any time. From a narrow start it exceeds the span.

        Without noise, a path from a to 0 touches R with the probability exp(-R (R - a)). That adds
        2R (R - a) to its cost, so it can reach R = (a ± √(a² + 2 spare))/2.
        """
        spare = self._spare_cost(Lambda) - LEEWAY
        a, reach = SCAN[spare >= 0], np.sqrt(SCAN[spare >= 0] ** 2 + 2 * spare[spare >= 0])
        return float((a - reach).min() / 2), float((a + reach).max() / 2)

    def dips(self) -> list[float]:
        """The lowest local minima of the cost."""
        cost = self.cost
        dips = 1 + np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
        dips = dips[cost[dips] <= max(cost.min(), self.free_H) + DEPTH / 2]
        return [float(SCAN[i]) for i in dips[np.argsort(cost[dips])][:MOST_DIPS]]

    @ignoring_float_errors()
    def is_sharp(self, Lambda: float) -> bool:
        """Whether a path meets a kink, a jump, or a feature that a coarse grid could step over."""
        low, high = self.span(Lambda)
        breaks, inside = self.survey.breaks, (low - STEP <= SCAN) & (high + STEP >= SCAN)
        if np.any((breaks >= low - STEP) & (breaks <= high + STEP)):
            return True
        return not np.all(abs(np.diff(self.cost[inside], 4)) < SHARP)

    @ignoring_float_errors()
    def effect(self, edges: Array, error: Array, Lambda: float) -> float:
        """A bound on the change in H, if h(x,0) may be off by ``error`` between each two edges.

        To first order, Lambda H - S changes by ∫rho(x,0) δh dx. Here rho is as narrow as it can
        be, and lies wherever the error is greatest, so far as the cost lets it.
        """
        if not error.any():
            return 0.0
        return 2 * self._greatest_mean(edges, error, Lambda, self._width(Lambda))

    @ignoring_float_errors()
    def variance(self, edges: Array, density: Array, Lambda: float, widest: float) -> float:
        """A bound on ∫density (rho(x,0)/Lambda)² dx, for a rho that is no wider than ``widest``."""
        width = min(self._width(Lambda), widest)
        mean = self._greatest_mean(edges, density, Lambda, width / math.sqrt(2))
        return mean / (2 * math.sqrt(math.pi) * width)

    def _width(self, Lambda: float) -> float:
        """Of rho(x,0): that without noise, less in a narrow minimum, and a soliton's."""
        width = math.sqrt(2) * math.exp(min(self.cost.min() - self.free_H, 0) / 2)
        return 1 / math.hypot(1 / width, min(Lambda, 0) / 4)

    def _greatest_mean(self, edges: Array, values: Array, Lambda: float, width: float) -> float:
        """Of values between each two edges, over a Gaussian that lies where the cost lets it."""
        faces = np.append(SCAN - STEP / 2, HORIZON + STEP / 2)
        mean = np.diff(np.interp(faces, edges, np.append(0, np.cumsum(values * np.diff(edges)))))
        excess = self.cost - max(self.cost.min(), self.free_H) - _cloud_depth(Lambda)
        weighted = mean / STEP * np.exp(-np.maximum(excess, 0) / 2)
        # Only the points near those that are not lost in rounding are averaged, which is faster.
        kept = np.flatnonzero(~(abs(weighted) < 1e-18 * weighted.max()))
        sigma = max(width / STEP, 0.1)
        first, last = kept[[0, -1]] + np.array([-1, 1]) * math.ceil(4 * sigma)
        return float(gaussian_filter1d(weighted[max(first, 0) : last + 1], sigma).max())

    def _log_weights(self, height: Callable[[Array], Array]) -> Array:
        """The midpoint rule, but Gauss's in the steps where the survey has narrow panels."""
        edges = self.survey.edges
        fine = np.unique(_step_of(edges[:-1][np.diff(edges) < 2 * STEP]))
        x, weights = self.survey.panels.rule(SCAN[fine, None] + [-STEP / 2, STEP / 2])
        shares = weights * np.exp((self.free_H - cost_of(x, height(x))) / 2)
        log_weights = math.log(STEP) - self.cost / 2
        log_weights[fine] = np.log(np.bincount(_step_of(x), shares)[fine]) - self.free_H / 2
        return log_weights - math.log(4 * math.pi) / 2

    def _spare_cost(self, Lambda: float) -> Array:
        """By how much each point's cost is below the highest at which rho(x,0) still matters."""
        # A minimum too narrow to hold much weight must not cut off the rest.
        least = max(self.cost.min(), self.free_H - LEEWAY)
        return least + DEPTH + _cloud_depth(Lambda) - self.cost


def _step_of(x: Array) -> np.ndarray:
    """The index of the nearest point of the scan."""
    return np.clip(np.rint((x + HORIZON) / STEP).astype(int), 0, SCAN.size - 1)


def _cloud_depth(Lambda: float) -> float:
    """The range of cost that the inviscid cloud covers: h scales as Lambda^(2/3) in section 3."""
    return CLOUD * max(Lambda, 0) ** (2 / 3)
