"""The stochastic heat equation on a lattice that follows the optimal path.

Z = exp(-H/2) is the mean, over Brownian bridges that end at x = 0 and t = 1, of the weight that
each picks up from the noise. Here the noise acts in *kicks*, at the middles of steps in time. A
kick multiplies the weight in each cell by exp(eta - variance/2), with eta normal. Between kicks the
bridges move by their exact Gaussian law, so every weight stays positive.

A kick's cells are equal, and about as wide as a bridge moves in its step. They cover where rho
lives, and the ranges of ``extent``. The lattice shares no discretisation with the solvers,
or with the prefactor.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit, zeta

from kpzsolve._sampler.extent import binding, free_range, soliton_range
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: The number of steps in each unit of s = ∫dt/X² is the greatest of three: PER_POTENTIAL times the
#: potential X² |rho|/2, PER_COUPLING times the squared coupling (εX/4)², and FEWEST.
PER_POTENTIAL, PER_COUPLING, FEWEST = 38.0, 4.0, 40.0
#: For Lambda > 0 the potential counts this much more: the bias is larger, and a step is cheaper.
CLOUD_FACTOR = 1.6
#: Steps grow as X falls, but to no more than this times the root of the usual one.
LONGEST = 1.5
#: The last step begins where X, over its greatest value, is this times the root of the usual step.
LAST = 0.15
#: Steps shrink where ∫(pq)² dy exceeds the first of these, as over a narrow dip, up to the second.
SHARP, SHARPEST = 0.4, 8.0
#: A cell's width in y, over the root of its step. Wider cells would alias the Gaussian law.
CELL = 1.6
#: The cells reach past the y where pq falls to the first number, by the second over the coarseness.
LEAST_DENSITY, MARGIN = 1e-5, 1.0
#: They also reach this far in y beyond the centre of any soliton that may be sampled.
SOLITON_MARGIN = 3.5
#: Two bridges meet less often between kicks than in the continuum, by this times the step's root.
MISSED_CONTACTS = float(-zeta(0.5) / math.sqrt(8 * math.pi))


@dataclass(frozen=True)
class Kick:
    #: 1 - t.
    tau: float
    #: The cells' centres, from the line x = centre (1 - t).
    x: Array
    #: rho/Lambda in each cell, from the solver.
    guess: Array
    #: eta is this number, or this matrix, times unit normals, in the limit of weak noise.
    root: Array
    #: The variance of eta that makes two bridges attract each other as they do in the continuum.
    #: It is 0 for the roughness of a start, whose root is exact and which has no drift.
    variance: float


class Lattice:
    """``coarseness`` multiplies the steps. The error of a logarithm goes as its power 3/2."""

    def __init__(
        self,
        background: FrameSolution,
        epsilon: float,
        coarseness: int,
        x0_range: Array | None = None,
    ) -> None:
        """With an ``x0_range`` it also covers every soliton that sets out between those two x."""
        self.background, self.coarseness = background, coarseness
        #: The tilt exp(Lambda H/ε) is this power of Z.
        self.power = -2 * background.Lambda / epsilon
        clock, steps, dt_over_X = _steps(background, epsilon, coarseness)
        now, widths = background.frame.at(clock, 1 - clock), CELL * np.sqrt(steps)
        axis, X = background.centre * now.tau[:, None], now.X[:, None]
        ranges = [_range_of_rho(background, clock, MARGIN / coarseness)]
        ranges.append((free_range(background, epsilon, now.t) - axis) / X)
        #: The least and the greatest move of those solitons off the optimal track, at each kick.
        self.moves = np.empty((0, 2))
        if x0_range is not None:
            self.moves = soliton_range(background, epsilon, now.t, x0_range)
            centres = background.x0 * now.tau[:, None] + self.moves - axis
            ranges.append(centres / X + SOLITON_MARGIN * binding(self.power) * np.array([-1, 1]))
        spans = np.stack([np.min(ranges, 0)[:, 0], np.max(ranges, 0)[:, 1]], axis=1)
        self.kicks = []
        if background.problem.is_rough:
            self.kicks.append(_roughness(background, epsilon, spans[0], widths[0]))
            self.moves = np.vstack([self.moves[:1], self.moves])
        for n, span in enumerate(spans):
            y = _cells(span, widths[n])
            q, p, _ = background.at(clock[n : n + 1], y)
            weak = epsilon * dt_over_X[n] / (4 * widths[n])
            variance = math.log1p(weak / (1 - min(MISSED_CONTACTS * CELL * weak, 0.5)))
            guess = _shares(p[0] * q[0])
            self.kicks.append(Kick(now.tau[n], now.X[n] * y, guess, np.sqrt(weak), variance))
        #: What Itô's rule takes from ln Z.
        self.drift = sum(kick.variance for kick in self.kicks) / 2
        #: The variance of the sum of the kicks' means, which is independent of the rest of ln Z.
        self.uniform_variance = sum(kick.variance / kick.x.size for kick in self.kicks)

        first, first_time = self.kicks[0], 0.0 if background.problem.is_rough else now.t[0]
        x = first.x + background.centre * first.tau
        h = background.problem.noise_free(x, np.array(first_time))
        cell = math.log((x[1] - x[0]) / math.sqrt(4 * math.pi * first.tau))
        #: ln of the bridges' weight in each cell of the first kick.
        self.log_start = cell - h / 2 - x**2 / (4 * first.tau)


def kernel(before: Kick, after: Kick) -> Array:
    """The probability that a bridge goes from each cell to each: (after, before)."""
    shrink = after.tau / before.tau
    variance = 2 * (before.tau - after.tau) * shrink
    exponent = (after.x[:, None] - shrink * before.x) ** 2 / (2 * variance)
    width = after.x[1] - after.x[0]
    return np.exp(-np.minimum(exponent, 200)) * (width / math.sqrt(2 * math.pi * variance))


def _range_of_rho(background: FrameSolution, clock: Array, margin: float) -> Array:
    """The least and the greatest y, in a row for each reading of the clock."""
    y, _, q, p = background.at_gauss_points(clock, 3)
    return np.array([y[row > LEAST_DENSITY][[0, -1]] + [-margin, margin] for row in p * q])


def _steps(
    background: FrameSolution, epsilon: float, coarseness: int
) -> tuple[Array, Array, Array]:
    """The clock at each step's middle, its length in s there, and its ∫dt/X."""
    logit = np.linspace(-16, 16, 641)
    clock, rest = expit(logit), expit(-logit)
    now = background.frame.at(clock, rest)
    X, dt = now.X, now.rate * clock * rest
    _, dy, q, p = background.at_gauss_points(clock, 6)
    sharpness = (p * q) ** 2 @ dy
    strength = abs(background.Lambda) * (CLOUD_FACTOR if background.Lambda > 0 else 1)
    potential = strength / 2 * np.average(X * np.minimum(sharpness, SHARP), weights=dt / X)
    coupling = epsilon * X.max() / 4
    usual = coarseness / max(PER_POTENTIAL * potential, PER_COUPLING * coupling**2, FEWEST)

    size = np.minimum(usual * X.max() / X, LONGEST * math.sqrt(usual))
    size *= SHARP / np.clip(sharpness, SHARP, SHARPEST)
    density = dt / X**2 / size * (LAST * math.sqrt(usual) * X.max() < X)
    count, integral = cumulative_trapezoid([density, dt / X], logit, initial=0)
    marks, half = np.linspace(0, count[-1], 2 * math.ceil(count[-1]) + 1, retstep=True)
    middles, inner = (np.interp(mark, count, logit) for mark in (marks[1::2], marks[2:-1:2]))
    dt_over_X = np.diff([0, *np.interp(inner, logit, integral), integral[-1]])
    return expit(middles), 2 * half * np.interp(middles, logit, size), dt_over_X


def _roughness(background: FrameSolution, epsilon: float, span: Array, width: float) -> Kick:
    """A rough start is a kick at t = 0, of eta = -h/2. One cell is centred on its anchor, x = 0."""
    anchor = -background.centre / background.width
    y = anchor + _cells(span - anchor, width)
    x = background.width * (y - anchor)
    covariance = (abs(x) + abs(x[:, None]) - abs(x - x[:, None])) / 16
    root = np.linalg.cholesky(covariance + 1e-14 * np.eye(x.size)) * math.sqrt(epsilon)
    return Kick(1.0, background.width * y, _shares(np.multiply(*background.at_start(y))), root, 0.0)


def _cells(span: Array, width: float) -> Array:
    return width * np.arange(math.floor(span[0] / width), math.ceil(span[1] / width) + 1)


def _shares(density: Array) -> Array:
    return density.clip(0) / density.clip(0).sum()
