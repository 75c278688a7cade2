"""The guide for any problem that is solved on a fixed mesh: rings, walls, other places and times.

Such a solution has no frame, so the width X and the soliton's track are measured from its rho. All
the minima that matter share one lattice, whose cells cover each of them and skip what lies between.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from kpzsolve._problem.landscape import SCAN
from kpzsolve._problem.symmetry import symmetries
from kpzsolve._sampler.extent import DEPTH, NEGLIGIBLE, binding, widened
from kpzsolve._sampler.guide import LEAST_DENSITY, SIDES, Demands, Guide, Times
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve._solver.soliton import inverse_width
from kpzsolve.arrays import Array

#: rho is measured at these ln(t/(1 - t)). Nearer to either end, the mesh may not resolve it.
LOGITS = np.linspace(-8.5, 8.5, 103)
#: X ∫(rho/Lambda)² dx. It is 0.28 for a Gaussian of variance X², and 1/3 for sech²(x/X).
SHARPNESS = 0.3
#: The start is seen as it is after this time, so that a scan steps over no narrow dip.
BLURRED = 0.0025
#: The free bridges' law is tabulated at these ln(t/(1 - t)), each time at so many places.
FREE_LOGITS, FREE_PLACES = np.linspace(-6, 8.5, 30), 301
#: A path is its own mirror image if the two differ by less than this share of the mass of rho.
LOPSIDED = 0.02
#: rho fills a ring if its crowding is above this.
CROWDED = 1.5


class _Shape(NamedTuple):
    """One minimum's rho, at each of the ``LOGITS``."""

    #: Where it peaks. On a ring this does not jump at the ends.
    track: Array
    #: The interval about the peak in which it is not negligible.
    support: Array
    #: It is 1 in the open, and 2 at a wall or on a ring that rho fills, where it meets its images.
    crowding: Array
    X: Array


class FixedGuide(Guide):
    """Its clock is t itself."""

    def __init__(self, best: FixedSolution, epsilon: float) -> None:
        super().__init__(best, epsilon)
        within = NEGLIGIBLE * epsilon
        # At finite noise a wall binds less than the optimal path tells, by up to S/n.
        self._doubt = best.S / epsilon / max(self.power, 1) * bool(self.domain.walls())
        found = [best, *best.other_minima(within + epsilon * self._doubt)]
        #: Each minimum, and -1 if it stands for its mirror image in the observed x.
        self.minima = [(one, side) for one in found for side in self._sides(one)]
        self._shapes = [self._measure(*one) for one in self.minima]
        x0 = np.maximum(self.end + SCAN[::5], self._wall)
        h = np.interp(SCAN, SCAN[::5], self.noise_free(x0, BLURRED).clip(max=1e6))
        self._log_weights = np.where(self.end + SCAN < self._wall, -np.inf, -h / 2 - SCAN**2 / 4)
        self._free_range = self._tabulate_free_range()

    @property
    def is_held_by_wall(self) -> bool:
        """Whether no soliton that stays away from the wall has any weight.

        That one's ln⟨Zⁿ⟩ is at most what it gains by its binding, by forming and on a rough start.
        """
        best, n, kappa = self.solution, self.power, -self.Lambda / 8
        gain = (best.Lambda * best.delta_H - best.S) * self.unit / self.epsilon - self._doubt
        away = kappa**2 * (1 / 3 + self.roughness**2) + math.log(2 + 4 * abs(kappa))
        return bool(self.domain.walls()) and n > 2 and gain - n * away > NEGLIGIBLE

    @property
    def is_confined(self) -> bool:
        """Whether rho has nowhere else to go, since a wall holds it or since it fills a ring."""
        if self.domain.is_periodic:
            return bool(np.median(self._shapes[0].crowding[: LOGITS.size // 2]) > CROWDED)
        at_wall = self._shapes[0].track - self._wall < 2 * self._shapes[0].X
        return self.is_held_by_wall and bool(at_wall[LOGITS < 2].all())

    def times(self, clock: Array, rest: Array) -> Times:
        z, narrowest = np.log(clock / rest), np.min([one.X for one in self._shapes], axis=0)
        # Toward the end, and toward a droplet, rho is the heat kernel.
        beyond = np.maximum(z - LOGITS[-1], (self.problem.age == 0) * (LOGITS[0] - z)).clip(0)
        X = np.exp(np.interp(z, LOGITS, np.log(narrowest)) - beyond / 2)
        return Times(clock, rest, np.ones_like(X), X)

    def demands(self, clock: Array, rest: Array) -> Demands:
        """Crowding doubles the potential. It also adds errors of its own, which the root covers."""
        most = np.max([one.crowding for one in self._shapes], axis=0)
        crowding = np.interp(logit(clock), LOGITS, most)
        length = self.times(clock, rest).X.max() * crowding
        return Demands(SHARPNESS * length * np.sqrt(crowding), length, 1.0)

    def densities(self, clock: Array, x: Array) -> Array:
        return np.stack([self._density(*one, clock, x) for one in self.minima])

    def origin(self, tau: float) -> float:
        return self.end

    def extent(self, clock: Array, coarseness: int, follows_soliton: bool) -> tuple[Array, Array]:
        tau, bound = 1 - clock, binding(self.power)
        X = self.times(clock, tau).X[:, None]
        ranges = [self._at(clock, FREE_LOGITS, table) for table in self._free_range]
        beyond_rho, beyond_centre = self._margins(coarseness)
        is_held, moves = self.is_held_by_wall, []
        for shape in self._shapes:
            track = self._at(clock, LOGITS, shape.track[:, None])
            support = self._at(clock, LOGITS, shape.support) - track
            # The last of n bridges is bound to a wall by less than the optimal noise.
            stretch = 1 / bound**2 if is_held else 1
            ranges.append(track + stretch * support + X * beyond_rho)
            if not follows_soliton:
                move = np.zeros((tau.size, 2))
            elif is_held:  # It can be off its track only so far as that is from the wall.
                move = widened(np.zeros((tau.size, 2)), tau, self.power)
                move = SIDES * np.minimum(abs(move), track - self._wall)
                ranges.append(ranges.pop() + move)
            else:
                move = self._soliton_range(self._log_weights, clock, self._basin(shape)) - track
                move = widened(move, tau, self.power)
                width = np.minimum(1 / inverse_width(self.Lambda), np.sqrt(2 * tau))[:, None]
                ranges.append(track + move + np.maximum(X, width) * beyond_centre)
            moves.append(np.maximum(move, self._wall - track))
        return np.stack(ranges, axis=1), np.stack(moves, axis=1)

    @property
    def _wall(self) -> float:
        return min(self.domain.walls(), default=-math.inf)

    def _at(self, t: Array, logits: Array, table: Array) -> Array:
        """Columns of x at other times. Toward the end, they close in on it as √(1 - t)."""
        nodes = np.sqrt(np.append(0, expit(-logits[::-1])))
        columns = (np.interp(np.sqrt(1 - t), nodes, [self.end, *one[::-1]]) for one in table.T)
        return np.stack(list(columns), axis=1)

    def _density(self, solution: FixedSolution, side: int, t: Array, x: Array) -> Array:
        """rho/Lambda, in a row for each time. Without noise that is the bridges' own law."""
        x = np.broadcast_to(x if side > 0 else 2 * self.end - x, (t.size, x.shape[-1]))
        if not self.Lambda:
            times = t.clip(1e-9).tolist()
            logs = np.array([*map(self._log_free_density, x, times)])
            return np.exp(logs - logs.max(1, keepdims=True))
        places, t = self.unit * x, self.unit**2 * t
        return np.maximum(solution.density(places, t, 1 - t) / (solution.Lambda * self.weight), 0)

    def _log_free_density(self, x: Array, t: float) -> Array:
        """ln of the free bridges' weight, up to a constant."""
        return self.domain.log_kernel(self.end, x, 1 - t) - self.noise_free(x, t) / 2

    def _sides(self, solution: FixedSolution) -> list[int]:
        """[1, -1] if the mirror image is another minimum. The solver keeps only one of the two."""
        if not (self.problem.may_have_rivals(solution.Lambda) and symmetries(self.problem)[1:]):
            return [1]
        x, dx = solution.grid.x / self.unit, solution.grid.dx
        own, mirrored = (self._density(solution, side, np.array([0.01, 0.5]), x) for side in SIDES)
        return [1] if np.all(abs(own - mirrored) @ dx < LOPSIDED * own @ dx) else [1, -1]

    def _measure(self, solution: FixedSolution, side: int) -> _Shape:
        x, dx = solution.grid.x / self.unit, solution.grid.dx / self.unit
        density = self._density(solution, 1, expit(LOGITS), x)
        density /= (density @ dx)[:, None]
        peak, crowding = x[density.argmax(1)], np.ones(LOGITS.size)
        if self.domain.is_periodic:
            crowding += density.min(1) / density.max(1)
            track = np.unwrap([self.end, *peak[::-1]], period=np.ptp(self.domain.extent))[:0:-1]
        else:
            crowding += bool(self.domain.walls()) * density[:, 0] / density.max(1)
            track = peak
        X = SHARPNESS * crowding / (density**2 @ dx)
        offsets = self.domain.offset(x, peak[:, None])
        inside = density * X[:, None] > LEAST_DENSITY
        ends = offsets.min(1, where=inside, initial=0), offsets.max(1, where=inside, initial=0)
        support = track[:, None] + np.stack(ends, axis=1)
        if side < 0:
            track, support = 2 * self.end - track, 2 * self.end - support[:, ::-1]
        return _Shape(track, support, crowding, X)

    def _basin(self, shape: _Shape) -> Array:
        """The x0 that are nearer to this minimum's than to any other's."""
        x0, all_x0 = shape.track[0], np.array([one.track[0] for one in self._shapes])
        below, above = all_x0[all_x0 < x0 - 0.1], all_x0[all_x0 > x0 + 0.1]
        ends = np.add([below.max(initial=-np.inf), above.min(initial=np.inf)], x0) / 2
        return np.maximum(ends, self._wall)

    def _tabulate_free_range(self) -> list[Array]:
        """As ``extent.free_range``, but from the bridges' law at each time, which a wall bends.

        The list is empty if no bridge leaves the soliton.
        """
        walls, bound = self.domain.walls(), binding(self.power)
        heights = [solution.delta_H / self.weight for solution, _ in self.minima]
        # Only the tail of a Gaussian is counted here, which is a tenth of the chance to reach it.
        depth = DEPTH + math.log(10) + bound ** (1 + bool(walls)) * max(heights) / 2
        if depth < math.log(10):
            return []
        logs = self._log_weights + self._log_roughness(self.end + SCAN, 1)
        speed = abs(SCAN[logs > logs.max() - 2 * DEPTH]).max() + max([0, *walls.values()])
        rows: list[list[float]] = []
        for t in expit(FREE_LOGITS).tolist():
            reach = math.sqrt(8 * DEPTH * (1 - t)) + speed * (1 - t)
            low = max(self.end - reach, self._wall)
            x, dx = np.linspace(low, self.end + reach, FREE_PLACES, retstep=True)
            logs = self._log_free_density(x, t) + self._log_roughness(x, 1)
            logs -= logsumexp(logs)
            left, right = np.logaddexp.accumulate([logs, logs[::-1]], axis=1) > -depth
            spare = dx + speed * BLURRED * (not rows)  # The first row stands for all times before.
            rows.append([x[left][0] - spare, x[::-1][right][0] + spare])
        return [np.array(rows)]
