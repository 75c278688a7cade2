"""The Riccati equation on a fixed mesh of elements, for any domain and any observable.

The nodes are a lattice on which the noisy equation is exact, and the path is that lattice's own
optimal path. So its neutral modes stay neutral, however coarse the lattice is. Vectors hold
√weights times the nodal values, and the two ends of a ring are one node.

The lattice lacks the short waves, which see rho as uniform. If G is the inverse of -∂x², they add

    ∬(rho²/16 + Lambda w/8) g dx dt,        g(x) = G(x, x) less the lattice's G(x, x),

to F. What is left of the lattice's error falls as the cube of the degree.
"""

import math
from functools import cached_property, partial

import numpy as np

from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.riccati import Stages, step_back
from kpzsolve._prefactor.rough import gaussian_integral
from kpzsolve._prefactor.stepping import Swept
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve.arrays import Array

#: Where q or p is this many times their geometric mean on the path, q is rescaled to keep it so.
#: Without that, rounding would swamp the matrix where rho is. With a smaller number, the rescaling
#: slows the iteration.
IMBALANCE = 10.0
#: The scale changes by at most so many e-folds across an element.
E_FOLDS = 1.5
#: A step that fails is halved at most so many times. A soft mode needs short steps near t = 0.
HALVINGS = 10


class FixedRiccati:
    """The equation about one path, on that path's own grid."""

    def __init__(
        self, path: Response, Lambda: float, tolerance: float, penalty: float, orbit_length: float
    ) -> None:
        """A ``penalty`` bounds the fluctuations where S(H) is not convex, and is then taken out."""
        self.path, self.grid, self.Lambda = path, path.grid, Lambda
        self._tolerance, self._penalty, self._orbit_length = tolerance, penalty, orbit_length
        nodes = self.grid.x.size
        size = nodes - self.grid.problem.domain.is_periodic
        joined = np.eye(size)[np.arange(nodes) % size]
        self._size, self._weights = size, self.grid.dx @ joined
        #: It takes integrals against the basis to a vector.
        self._fold = joined / np.sqrt(self._weights)
        #: For each step, once ``values`` has been called: see ``Swept``.
        self.unresolved = np.zeros(len(self.grid.t))

    def values(self) -> Array:
        """F and dH/dLambda. If the latter is negative, F has the determinant's absolute value."""
        observation, edges = self.path.observation, self.grid.mesh.t.edges
        B = np.zeros((1, self._size + 1, self._size + 1))
        F = self.Lambda / 8 * observation.weight @ self._missing_green[observation.node]
        if self._orbit_length:
            F += self._pin(B[0])
        for step in reversed(range(edges.size - 1)):
            self._observe(B[0], step)
            ends = edges[step : step + 2]
            swept, halves = self._steps(ends)[0](B), np.linspace(ends[0], ends[1], 3)
            swept = swept or stepping.sweep_back(self._steps, halves, B, HALVINGS)
            F, B, self.unresolved[step] = F + swept.F, swept.C, swept.unresolved
            self._restore_neutral_mode(B[0], step)
        F, slope = np.add([F, B[0, -1, -1]], self._over_the_start(B[0]))
        slope = slope / (1 - self._penalty * slope) + observation.missing_variance
        return np.array([F + math.log(abs(1 + self._penalty * slope)) / 2, slope])

    def _steps(self, edges: Array) -> list[stepping.Step]:
        grid, path, size = self.grid, self.path, self._size
        half = np.diff(edges)[:, None] / 2
        t, dt = edges[:-1, None] + half * (1 + grid.rule.nodes), half * grid.rule.weights
        q, p, mu = (
            grid.in_time(field, t.ravel()).reshape(*t.shape, -1)
            for field in (path.q, path.p, path.mu[..., None])
        )
        weight = np.zeros(q.shape)
        for patch in (one for one in grid.problem.patches if one.early < one.late):
            during = (patch.early < t) & (t < patch.late)
            weight[..., grid.node_at(patch.left)] += (
                during * patch.weight / (patch.late - patch.early)
            )
        rho = self.Lambda * p * q
        missing = rho**2 / 16 @ (self._missing_green * grid.dx)
        source, observed = self._sources(weight, np.where(weight, q, 1))
        q, p, potential = q[..., :size], p[..., :size], (rho - mu)[..., :size]
        source += (self.Lambda * p) ** 2
        steps = zip(dt, q, p, potential, source, observed, missing, strict=True)
        return [partial(self._step, *step) for step in steps]

    def _step(
        self,
        dt: Array,
        q: Array,
        p: Array,
        potential: Array,
        source: Array,
        observed: Array,
        missing: Array,
        later: Array,
    ) -> Swept | None:
        """One step back, with the changes of q measured in units of a scale that varies with x."""
        scale, K = self._scale(abs(q).max(0), abs(p).max(0)), self._stiffness
        stages = Stages(
            self.grid.rule,
            dt,
            K[None],
            potential,
            (q / scale) ** 2 / 4,
            source * scale**2,
            missing,
            observed=observed * scale,
            penalty=self._penalty,
            advection=K * (scale / scale[:, None] - 1),
        )
        both = np.outer(*[np.append(scale, 1)] * 2)
        swept = step_back(stages, self._tolerance, later * both)
        return swept and swept._replace(C=swept.C / both)

    def _scale(self, q: Array, p: Array) -> Array:
        """It follows q where that is far above its size on the path, and 1/p where p is."""
        space, peak = self.grid.space, np.argmax(p * q * self._weights)
        if not p[peak] * q[peak]:
            return np.ones_like(q)
        steps = np.arange(space.edges.size)
        apart = abs(steps - steps[:, None])
        if self.grid.problem.domain.is_periodic:
            apart = np.minimum(apart, steps[-1] - apart)

        def excess(field: Array) -> Array:
            at_edges = field[steps * space.degree % self._size] / (IMBALANCE * field[peak])
            return (np.log(np.hypot(1, at_edges)) + E_FOLDS * apart).min(1)

        log_scale = np.interp(space.y[: self._size], space.edges, excess(q) - excess(p))
        return math.sqrt(q[peak] / p[peak]) * np.exp(log_scale)

    def _sources(self, weight: Array, q: Array) -> tuple[Array, Array]:
        """What weights at the nodes add to the diagonal of B, and to its last row."""
        return 2 * self.Lambda * weight / q**2 @ self._fold**2, -2 * weight / q @ self._fold

    def _observe(self, B: Array, step: int) -> None:
        """Add what is observed at the end of this step."""
        weight, q = self._observed_at(step)
        diagonal, a = self._sources(weight, np.where(weight, q, 1))
        b, rest = B[-1, :-1].copy(), 1 - self._penalty * B[-1, -1]
        mixed = np.outer(a, b + rest * a / 2)
        B[:-1, :-1] += np.diag(diagonal) - self._penalty * (mixed + mixed.T)
        B[-1, :-1] = B[:-1, -1] = b + rest * a

    def _observed_at(self, step: int) -> tuple[Array, Array]:
        """The weight on each node at the end of a step, and q there."""
        grid, probes = self.grid, self.path.observation
        now = (probes.step == step) & probes.is_at_end
        weight = np.bincount(probes.node[now], probes.weight[now], grid.x.size)
        return weight.astype(float), grid.rule.late @ self.path.q[step]

    def _restore_neutral_mode(self, B: Array, step: int) -> None:
        """Scaling q only shifts H. So with W = ∫pq, B q = 2 Lambda p + 2γW b, and b q = 2γWc - 2W.

        Here b is the last row and c the corner. An error in these two would grow as the square of
        the time, so it is removed at the start of each step.
        """
        grid, path = self.grid, self.path
        q = (grid.dx * (grid.rule.late @ path.q[step - 1]) if step else path.masses) @ self._fold
        p = grid.dx * (grid.rule.early @ path.p[step]) @ self._fold
        W, dual = p @ q, abs(p) / (abs(p) @ q)
        miss = -2 * W * (1 - self._penalty * B[-1, -1]) - B[-1, :-1] @ q
        B[-1, :-1] = B[:-1, -1] = b = B[-1, :-1] + miss * dual
        miss = 2 * self.Lambda * p + 2 * self._penalty * W * b - B[:-1, :-1] @ q
        half = np.outer(dual, miss - (miss @ q) * dual / 2)
        B[:-1, :-1] += half + half.T

    def _pin(self, B: Array) -> float:
        """Hold the zero mode by a spring on y = ∫φ δh dx at the last time, where φ is h_x.

        A shift of the path by a makes y = a ∫φ², so a spring of stiffness k gives the integral
        √(2πε/k)/∫φ² over a, in place of the orbit's length. Returns ln of their ratio, at ε = 1.
        """
        grid, q = self.grid, self.grid.rule.late @ self.path.q[-1]
        slope = grid.slope(-2 * np.log(q)[None])[0]
        square = slope**2 @ grid.dx
        stiffness = abs(self.Lambda) * grid.problem.total_weight / np.ptp(grid.x) / square
        gradient = -2 * slope * grid.dx / q @ self._fold
        B[:-1, :-1] -= stiffness * np.outer(gradient, gradient)
        return math.log(self._orbit_length * square * math.sqrt(stiffness / (2 * math.pi)))

    def _over_the_start(self, B: Array) -> tuple[float, float]:
        """What a rough start adds to F and to dH/dLambda. See ``rough``."""
        grid, problem = self.grid, self.grid.problem
        if not problem.is_rough:
            return 0.0, 0.0
        variances, vectors = np.linalg.eigh([grid.roughness(row) for row in np.diag(1 / grid.dx)])
        modes = vectors * np.sqrt(variances.clip(0))
        changes = self._fold.T @ (self.path.masses[:, None] / -2 * modes)
        rho = self.Lambda * self.path.gradient[0] * grid.dx
        hessian = changes.T @ B[:-1, :-1] @ changes - (modes.T * rho) @ modes / 2
        F, slope = gaussian_integral(hessian, B[-1, :-1] @ changes)
        return F - problem.initial.roughness_variance() / 8 * rho @ self._missing_green, slope

    @cached_property
    def _missing_green(self) -> Array:
        """g at the nodes. The lattice's G is exact at the edges of the elements."""
        space, rule, green = self.grid.space, self.grid.space.rule, np.zeros(self.grid.x.size)
        inner = (rule.slope.T @ (rule.weights[:, None] * rule.slope))[1:-1, 1:-1]
        lacking = (1 - rule.nodes[1:-1] ** 2) / 2 - np.diag(np.linalg.inv(inner))
        green[space.nodes[:, 1:-1]] = space.widths[:, None] / 2 * lacking
        return green

    @cached_property
    def _stiffness(self) -> Array:
        space = self.grid.space
        slopes = space.slopes(self._fold.T * space.roots).reshape(self._size, -1)
        return slopes @ slopes.T + np.diag(self.grid.wall @ self._fold**2)
