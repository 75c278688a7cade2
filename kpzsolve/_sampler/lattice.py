"""The stochastic heat equation on a lattice that follows the optimal path.

Z = exp(-h/2) is the mean, over Brownian bridges that end at the observed point, of the weight that
each picks up from the noise. Here the noise acts in *kicks*, at the middles of steps in time. A
kick multiplies the weight in each cell by exp(eta - variance/2), with eta normal. Between kicks the
bridges move by their exact law, from the domain's heat kernel, so every weight stays positive.

A kick's cells are equal, and about as wide as a bridge moves in its step. They cover where rho
lives, and the ranges of ``extent``. The lattice shares no discretisation with the solvers,
or with the prefactor. Its units are those of ``guide``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import cho_solve
from scipy.special import expit, zeta

from kpzsolve._sampler.guide import Guide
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
#: Steps shrink by up to this factor where rho is sharp, as over a narrow dip.
SHARPEST = 20.0
#: A cell's width in y, over the root of its step. Wider cells would alias the Gaussian law.
CELL = 1.6
#: A soliton on a rough start begins with the width 16/(σ²|Lambda|), and spreads. A cell is at most
#: this share of that width. Wider ones would pin it.
CORNER_CELL = 0.25
#: Two bridges meet less often between kicks than in the continuum, by this times the step's root.
MISSED_CONTACTS = float(-zeta(0.5) / math.sqrt(8 * math.pi))
#: In the cell at a wall they also miss meetings after a reflection: this times the step over the
#: cell's width. It is half a step of ∫exp(-x²/2t) dx/√(8πt), which is 1/4 at every t.
MISSED_AT_WALL = 1 / 8
#: Meetings of three bridges are not corrected. They leave this times the sum of the optimal eta³.
THREE_BRIDGES = 0.084
#: No bridge moves further than so many cells between two kicks.
LONGEST_MOVE = 12
#: A lattice of more kicks than this would take over an hour.
MOST_KICKS = 100_000
#: rho is evaluated for so many kicks at once. More would cost memory, and fewer would cost time.
KICKS_AT_ONCE = 64


@dataclass(frozen=True)
class Kick:
    #: 1 - t.
    tau: float
    #: The cells' centres, in rising order, and their width.
    x: Array
    width: float
    #: rho/Lambda in each cell, from the solver, in a row for each minimum.
    guesses: Array
    #: eta is this number, or this matrix, times unit normals, in the limit of weak noise.
    root: Array
    #: In each cell, the variance of eta that makes two bridges attract each other as they do in the
    #: continuum. It is 0 for the roughness of a start, whose root is exact and which has no drift.
    variance: Array

    @cached_property
    def uniform(self) -> tuple[Array, float]:
        """The weights and the variance of that mean of eta on which the rest does not depend."""
        if self.root.ndim:
            weights = cho_solve((self.root, True), np.ones(self.x.size))
        else:
            weights = 1 / self.variance
        return weights / weights.sum(), float(1 / weights.sum())


class Lattice:
    """``coarseness`` multiplies the steps. The error of a logarithm goes as its power 3/2."""

    def __init__(self, guide: Guide, coarseness: int, follows_soliton: bool = False) -> None:
        self.guide, self.coarseness, self.power = guide, coarseness, guide.power
        clock, steps, dt_over_X = _steps(guide, coarseness)
        t, tau, _, X = guide.times(clock, 1 - clock)
        #: The least and the greatest move of each minimum's soliton off its track, at each kick.
        self.moves: Array
        spans, self.moves = guide.extent(clock, coarseness, follows_soliton)
        roots = X * np.sqrt(steps)
        widths, self.kicks = CELL * roots, []
        if guide.roughness:
            corner = 16 / max(-guide.Lambda * guide.roughness, 1e-9)
            widest = CORNER_CELL * np.sqrt(coarseness * (corner**2 + 2 * np.append(0, t)))
            widths = np.minimum(widths, widest[1:])
            self.kicks.append(self._roughness(spans[0], min(widths[0], widest[0])))
            self.moves = np.concatenate([self.moves[:1], self.moves])
        cells = [*map(self._cells, spans, widths, map(guide.origin, tau))]
        guesses = _guesses(guide, clock, [x for x, _ in cells])
        for n, (x, width) in enumerate(cells):
            weak = guide.epsilon * X[n] * dt_over_X[n] / (4 * width)
            missed = MISSED_CONTACTS * width / roots[n] + MISSED_AT_WALL * self._at_wall(x, width)
            variance = np.log1p(weak / (1 - np.minimum(missed * weak, 0.5)))
            self.kicks.append(Kick(tau[n], x, width, next(guesses), np.sqrt(weak), variance))
        #: The variance of the sum of the kicks' means, which is independent of the rest of ln Z.
        self.uniform_variance = sum(kick.uniform[1] for kick in self.kicks)

        first = self.kicks[0]
        h = guide.noise_free(first.x, 0.0 if guide.roughness else t[0])
        #: ln of the bridges' weight in each cell of the first kick, up to a constant.
        self.log_start = self._log_to_end(first.x, first.tau) - h / 2
        self.log_start += np.log(self._volumes(first.x, first.width))

    @property
    def foreseen_error(self) -> float:
        """The error of order 3/2 that a long-lived soliton leaves in each logarithm."""
        etas = (max(self.power, 0) * kick.variance * kick.guesses[0] for kick in self.kicks)
        return THREE_BRIDGES * float(sum(np.sum(eta**3) for eta in etas))

    def kernel(self, before: Kick, after: Kick) -> Array:
        """The probability that a bridge goes from each cell to each: (after, before)."""
        is_at_wall = self._at_wall(after.x, after.width)[0]
        beyond = after.x[-1] + after.width * np.arange(1, 1 + is_at_wall * 2 * LONGEST_MOVE)
        x = np.append(after.x, beyond)[:, None]
        logs = self.guide.domain.log_kernel(x, before.x, before.tau - after.tau)
        logs += self._log_to_end(x, after.tau) - self._log_to_end(before.x, before.tau)
        kernel = self._volumes(x, after.width) * np.exp(np.maximum(logs, -200))
        if is_at_wall:  # What the sum over cells still misses would add up over the steps.
            near = before.x < LONGEST_MOVE * min(before.width, after.width)
            kernel[:, near] /= kernel[:, near].sum(0)
        return kernel[: after.x.size]

    def _log_to_end(self, x: Array, tau: float) -> Array:
        return self.guide.domain.log_kernel(self.guide.end, x, tau)

    def _at_wall(self, x: Array, width: float) -> np.ndarray:
        return (x < width) & bool(self.guide.domain.walls())

    def _volumes(self, x: Array, width: float) -> Array:
        """The midpoint rule, with Euler and Maclaurin's term for the slope of p q at a wall."""
        slope = sum(self.guide.domain.walls().values())
        return width * np.exp(self._at_wall(x, width) * slope * width / 24)

    def _cells(self, spans: Array, width: float, origin: float) -> tuple[Array, float]:
        """The centres and the width of cells that cover these intervals.

        One is centred on the ``origin``, unless one must begin at a wall. They fit a ring exactly.
        """
        domain, count = self.guide.domain, 0
        if domain.is_periodic:
            count = math.ceil(np.ptp(domain.extent) / width)
            width = float(np.ptp(domain.extent)) / count
        origin = width / 2 if domain.walls() else origin
        ends = (spans - origin) / width
        cells = np.concatenate([np.arange(math.floor(a), math.ceil(b) + 1) for a, b in ends])
        if count:
            cells = (cells + count // 2) % count - count // 2
        return origin + width * np.unique(cells.clip(0) if domain.walls() else cells), width

    def _roughness(self, spans: Array, width: float) -> Kick:
        """A rough start is a kick at t = 0, of eta = -h/2. It is held at x = 0."""
        guide, (x, width) = self.guide, self._cells(spans, width, 0.0)
        x = np.sort(guide.end + guide.domain.offset(x, guide.end))
        covariance = guide.start_covariance(x, x[:, None]) + 1e-14 * np.eye(x.size)
        root = np.linalg.cholesky(covariance) * math.sqrt(guide.epsilon)
        return Kick(1.0, x, width, next(_guesses(guide, np.zeros(1), [x])), root, np.zeros(x.size))


def _steps(guide: Guide, coarseness: int) -> tuple[Array, Array, Array]:
    """The clock at each step's middle, its length in s there, and its ∫dt/X."""
    logit = np.linspace(-16, 16, 641)
    clock, rest = expit(logit), expit(-logit)
    (_, _, rate, X), demands = guide.times(clock, rest), guide.demands(clock, rest)
    dt = rate * clock * rest
    strength = abs(guide.Lambda) * (CLOUD_FACTOR if guide.Lambda > 0 else 1)
    potential, coupling = strength / 2 * demands.potential, guide.epsilon * demands.length / 4
    most = np.maximum(PER_POTENTIAL * potential, PER_COUPLING * coupling**2)
    usual = coarseness / np.maximum(most, FEWEST)

    size = np.minimum(usual * X.max() / X, LONGEST * np.sqrt(usual))
    size /= np.clip(demands.excess_sharpness, 1, SHARPEST)
    density = dt / X**2 / size * (LAST * np.sqrt(usual) * X.max() < X)
    count, integral = cumulative_trapezoid([density, dt / X], logit, initial=0)
    if count[-1] > MOST_KICKS:
        raise ValueError(
            f"sampling at Lambda = {guide.solution.Lambda:g} needs a lattice of over "
            f"{MOST_KICKS:,} steps; try a smaller epsilon or |Lambda|, or a longer ring"
        )
    marks, half = np.linspace(0, count[-1], 2 * math.ceil(count[-1]) + 1, retstep=True)
    middles, inner = (np.interp(mark, count, logit) for mark in (marks[1::2], marks[2:-1:2]))
    dt_over_X = np.diff([0, *np.interp(inner, logit, integral), integral[-1]])
    return expit(middles), 2 * half * np.interp(middles, logit, size), dt_over_X


def _guesses(guide: Guide, clock: Array, cells: list[Array]) -> Iterator[Array]:
    """Each kick's ``guesses``, given its clock reading and its cells' centres."""
    for first in range(0, clock.size, KICKS_AT_ONCE):
        rows = cells[first : first + KICKS_AT_ONCE]
        padded = np.array([np.resize(x, max(map(len, rows))) for x in rows])
        densities = guide.densities(clock[first : first + KICKS_AT_ONCE], padded).clip(0) + 1e-300
        for n, x in enumerate(rows):
            own = densities[:, n, : x.size]
            yield own / own.sum(1, keepdims=True)
