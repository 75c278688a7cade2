"""What the lattice needs to know of the optimal path, in the units of the paper's problem.

Let H = w h(x, T). With lengths in units of √T and times in units of T, that is a height at t = 1.
Its multiplier is w √T Lambda, and its noise strength is √T ε. The whole sampler uses these units.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, cast

import numpy as np

from kpzsolve._problem import Domain
from kpzsolve._problem.landscape import SCAN, STEP
from kpzsolve._sampler.extent import binding, free_range, soliton_range, widened
from kpzsolve._solver.soliton import blurred_cost, inverse_width
from kpzsolve._solver.solution import FrameSolution, Solution
from kpzsolve.arrays import Array
from kpzsolve.sampling import observed_height

#: The cells reach past the x where X rho/Lambda falls to the first number, by the second times X
#: over the coarseness.
LEAST_DENSITY, MARGIN = 1e-5, 1.0
#: They also reach so many of its widths beyond the centre of any soliton that may be sampled.
SOLITON_MARGIN = 3.5
#: What a soliton of inverse width κ loses past the ends pushes it back, with a stiffness that goes
#: as κ⁴ exp(-2 margin). Above this κ, both margins grow so as to keep that as it is.
STIFF = 3.2
#: The potential counts the sharpness X ∫(rho/Lambda)² dx up to this. Steps shrink with any more.
SHARP = 0.4
SIDES = np.array([-1, 1])


class Times(NamedTuple):
    """At some readings of a clock that runs from 0 to 1."""

    t: Array
    #: 1 - t.
    tau: Array
    #: dt over the clock's increment.
    rate: Array
    #: The width of rho.
    X: Array


class Demands(NamedTuple):
    """What sets the steps, at each reading of the clock or for all of them."""

    #: X² rho/Lambda, as the bridges feel it.
    potential: Array | float
    #: The length that makes the coupling ε/4 a pure number.
    length: Array | float
    #: The factor by which the steps shrink where rho is narrower than X tells.
    excess_sharpness: Array | float


class Guide(ABC):
    """One minimum, or several that share a lattice. The ``solution`` is the best of them."""

    def __init__(self, solution: Solution, epsilon: float) -> None:
        self.solution, self.problem = solution, solution.problem
        height = observed_height(self.problem)
        self.unit, self.weight = math.sqrt(height.late), height.weight
        self.Lambda, self.epsilon = self.weight * self.unit * solution.Lambda, self.unit * epsilon
        self.domain = cast(Domain, self.problem.domain.scaled(1 / self.unit, 1 / height.late, 1))
        #: The x at which the height is observed.
        self.end = height.left / self.unit
        #: The tilt exp(Lambda H/ε) is this power of Z = exp(-h(end, 1)/2).
        self.power = -2 * self.Lambda / self.epsilon
        #: σ² of a rough start, and otherwise 0.
        self.roughness = self.problem.initial.roughness_variance()

    @abstractmethod
    def times(self, clock: Array, rest: Array) -> Times:
        """``rest`` is 1 - clock, without the cancellation."""

    @abstractmethod
    def demands(self, clock: Array, rest: Array) -> Demands:
        """The readings are equally spaced in ln(clock/rest)."""

    @abstractmethod
    def densities(self, clock: Array, x: Array) -> Array:
        """A multiple of rho at a row of x for each reading: (minimum, reading, x)."""

    @abstractmethod
    def origin(self, tau: float) -> float:
        """An x about which the cells are even, if the path is."""

    @abstractmethod
    def extent(self, clock: Array, coarseness: int, follows_soliton: bool) -> tuple[Array, Array]:
        """The intervals of x that the cells must cover, and how far a soliton may be off its track.

        The first array is (reading, interval, side), and the second (reading, minimum, side).
        """

    def noise_free(self, x: Array, t: float) -> Array:
        return self.problem.noise_free(self.unit * x, np.array(self.unit**2 * t))

    def start_covariance(self, x: Array, y: Array) -> Array:
        """Of a rough start's -h/2 at two places, over ε. On a ring the start is a bridge."""
        if not self.domain.is_periodic:
            return self.roughness * (abs(x) + abs(y) - abs(x - y)) / 16
        length = float(np.ptp(self.domain.extent))
        x, y = x % length, y % length
        return self.roughness * (np.minimum(x, y) - x * y / length) / 8

    def _margins(self, coarseness: int) -> tuple[Array, Array]:
        """To the left and to the right, in widths: beyond rho, and beyond a soliton's centre."""
        more = 2 * math.log(max(-self.Lambda / 8 / STIFF, 1))
        margins = MARGIN / coarseness + more, SOLITON_MARGIN * binding(self.power) + more
        return SIDES * margins[0], SIDES * margins[1]

    def _log_roughness(self, x: Array, power: float) -> Array:
        """ln⟨exp(-power h(x,0)/2)⟩ over a rough start's fluctuations, divided by the power."""
        return power * self.epsilon * self.start_covariance(x, x) / 2

    def _soliton_range(self, log_weights: Array, t: Array, x0_range: Array) -> Array:
        """``log_weights`` are ln of what each x = end + ``SCAN`` adds to Z without noise."""
        n, x0 = max(self.power, 1), self.end + SCAN
        # A soliton collects the weight over its width. A rough start follows it.
        if not self.roughness:
            log_weights = -blurred_cost(log_weights, inverse_width(self.Lambda)) / 2
        logs = n * (log_weights + self._log_roughness(x0, n))
        logs = np.where((x0_range[0] <= x0) & (x0 <= x0_range[1]), logs, -np.inf)
        return self.end + soliton_range(logs, t, n)


class FrameGuide(Guide):
    """One minimum for h(0,1) on the line, whose solver has a frame that follows rho."""

    solution: FrameSolution

    def __init__(self, solution: FrameSolution, epsilon: float, x0_range: Array) -> None:
        """It accounts for the solitons that set out from within the ``x0_range``."""
        super().__init__(solution, epsilon)
        self._x0_range = x0_range

    def times(self, clock: Array, rest: Array) -> Times:
        now = self.solution.frame.at(clock, rest)
        return Times(now.t, now.tau, now.rate, now.X)

    def demands(self, clock: Array, rest: Array) -> Demands:
        _, _, rate, X = self.times(clock, rest)
        _, dy, q, p = self.solution.at_gauss_points(clock, 6)
        sharpness = (p * q) ** 2 @ dy
        potential = np.average(X * np.minimum(sharpness, SHARP), weights=rate * clock * rest / X)
        return Demands(float(potential), X.max(), sharpness / SHARP)

    def densities(self, clock: Array, x: Array) -> Array:
        return self.solution.unit_density(x, clock, self.solution.frame.at(clock, 1 - clock))[None]

    def origin(self, tau: float) -> float:
        return self.solution.centre * tau

    def extent(self, clock: Array, coarseness: int, follows_soliton: bool) -> tuple[Array, Array]:
        solution, (t, tau, _, X) = self.solution, self.times(clock, 1 - clock)
        y, _, q, p = solution.at_gauss_points(clock, 3)
        y = np.array([y[row > LEAST_DENSITY][[0, -1]] for row in p * q])
        beyond_rho, beyond_centre = self._margins(coarseness)
        ranges = [solution.centre * tau[:, None] + X[:, None] * (y + beyond_rho)]
        logs, lost = self._log_weights(), binding(self.power) * solution.delta_H / 2
        ranges.append(free_range(logs + self._log_roughness(SCAN, 1), lost, t))
        moves, track = np.zeros((t.size, 2)), solution.x0 * tau[:, None]
        if follows_soliton:
            moves = widened(self._soliton_range(logs, t, self._x0_range) - track, tau, self.power)
            ranges.append(track + moves + X[:, None] * beyond_centre)
        hull = np.stack([np.min(ranges, 0)[:, 0], np.max(ranges, 0)[:, 1]], axis=1)
        return hull[:, None], moves[:, None]

    def _log_weights(self) -> Array:
        if not self.problem.is_parabolic:
            return self.problem.landscape.log_weights
        return -(SCAN**2) * (1 + 1 / max(self.problem.age, STEP**2)) / 4
