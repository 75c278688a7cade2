"""S - Lambda H as a function of the noise, on one grid.

The unknowns are rho and, for a rough start, the slopes of h(x,0). They are packed into one vector
z, scaled so that S = Lambda² |z|²/2.
"""

import math

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Problem
from kpzsolve._solver.chernykh.grid import Grid
from kpzsolve._solver.chernykh.sweeps import Response, sweep
from kpzsolve._solver.frame import WEAK
from kpzsolve.arrays import Array

#: For Lambda < 0 the cost of a rough start's slopes is divided by 1 + SOFTENING/resolution². Every
#: grid then breaks mirror symmetry before the continuum does, so a symmetric result is right.
SOFTENING = 20.0
#: A first guess is a soliton this far to one side of its dip, since a symmetric guess could stay on
#: a saddle. Or it is a cloud, whose inviscid variance has the second number as its coefficient.
OFF_CENTRE, INVISCID_VARIANCE = 0.05, 0.15


class Action:
    """The objective of the descent, divided by Lambda²."""

    def __init__(
        self, Lambda: float, problem: Problem, resolution: int, even: bool = False
    ) -> None:
        """With ``even``, only mirror-symmetric paths compete."""
        self.Lambda, self.problem = Lambda, problem
        self.grid = grid = Grid(Lambda, problem, resolution, even or problem.symmetric(Lambda))
        self._start = grid.start(problem, Lambda)
        self._noise_scale = np.sqrt(grid.dt[:, None] * grid.volumes)
        softening = 1 + (SOFTENING / resolution**2 if Lambda < 0 else 0)
        self._slope_scale = (
            np.sqrt(2 * grid.lengths / softening) if problem.is_rough else np.empty(0)
        )
        #: The rate at which a soliton makes Q grow. Removing it keeps Q of order one.
        self._growth = (Lambda / 8) ** 2 if Lambda < -WEAK else 0.0
        free = sweep(grid, np.zeros_like(self._noise_scale), self._start)
        if free is None:
            raise ConvergenceError("the start is too steep for this grid; raise the resolution")
        self._free = free

    def __call__(self, z: Array) -> tuple[float, Array]:
        response = self.respond(z)
        if response is None:
            return math.inf, z
        gain = self.delta_H(z, response) / self.Lambda if self.Lambda else 0.0
        return float(z @ z / 2 - gain), z - self._target(response)

    def respond(self, z: Array) -> Response | None:
        start = self._start * np.exp(-self.roughness(z) / 2)
        return sweep(self.grid, self.rho(z), start, self._growth)

    def delta_H(self, z: Array, response: Response) -> float:
        """H less its noise-free value on this grid, without the cancellation at small Lambda."""
        if abs(self.Lambda) > WEAK:
            return response.H - self._free.H
        return response.delta_H_over(self._free, self.grid, self.rho(z), self.roughness(z))

    def rho(self, z: Array) -> Array:
        scale = self._noise_scale
        return self.Lambda * z[: scale.size].reshape(scale.shape) / scale

    def roughness(self, z: Array) -> Array:
        """What the path adds to h(x, 0)."""
        if not self.problem.is_rough:
            return np.zeros_like(self.grid.x)
        slopes = self.Lambda * z[self._noise_scale.size :] / self._slope_scale
        h = np.append(0, np.cumsum(slopes * self.grid.gaps))
        return h - h[self.grid.origin]

    def first_guesses(self) -> list[Array]:
        """One guess if the minimum is unique, and otherwise one for each dip."""
        if abs(self.Lambda) <= WEAK:
            return [self._target(self._free)]
        if self.Lambda > 0:
            return [self._cloud()]
        if self.grid.half:
            return [self._soliton(0)]
        return [self._soliton(x - OFF_CENTRE) for x in self.problem.footholds(self.Lambda)]

    def _target(self, response: Response) -> Array:
        """The z that the plain iteration would take next."""
        return self._pack(response.to_noise, response.to_start)

    def _pack(self, density: Array, weights: Array) -> Array:
        """The z of rho = Lambda density, with the slopes that these weights at t = 0 ask for."""
        noise = (density * self._noise_scale).ravel()
        if not self.problem.is_rough:
            return noise
        before = np.cumsum(weights)[:-1]
        beyond = np.where(self.grid.x[1:] > 0, weights.sum() - before, -before)
        return np.concatenate([noise, beyond * self.grid.gaps / self._slope_scale])

    def _shaped(self, shape: Array) -> Array:
        density = shape / (shape @ self.grid.volumes)[:, None]
        return self._pack(density, density[0] * self.grid.volumes)

    def _free_variance(self) -> Array:
        age = self.problem.age
        spread = 1 - self.grid.tau / (1 + age) if age else self.grid.t
        return (2 * self.grid.tau * spread)[:, None]

    def _cloud(self) -> Array:
        """A Gaussian as wide as diffusion and the inviscid flow make it together."""
        variance = self._free_variance()
        variance = variance + INVISCID_VARIANCE * (self.Lambda * variance**2) ** (2 / 3)
        weights = self._start * np.exp(-(self.grid.x**2) / 4) * self.grid.volumes
        centre = 0 if self.grid.half else weights @ self.grid.x / weights.sum()
        return self._shaped(np.exp(-(self._from_line(centre) ** 2) / (2 * variance)))

    def _soliton(self, x0: float) -> Array:
        offset = self._from_line(x0)
        decay = np.exp(abs(offset) * self.Lambda / 4)
        sech2 = decay / (1 + decay) ** 2
        return self._shaped(sech2 * np.exp(-(offset**2) / (2 * self._free_variance())))

    def _from_line(self, x0: float) -> Array:
        """Distance from the straight line from (x0, 0) to (0, 1), less the nearest node's."""
        offset = abs(self.grid.x - x0 * self.grid.tau[:, None])
        return offset - offset.min(axis=1, keepdims=True)
