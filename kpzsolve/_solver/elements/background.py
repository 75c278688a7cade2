"""A minimum on its elements, as the prefactor and the sampler see it."""

import numpy as np

from kpzsolve._solver.background import Background, Rivals, Slices, SoftMode
from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.elements.minimum import minimise
from kpzsolve._solver.elements.rivals import rivals_of
from kpzsolve._solver.elements.soft_mode import soft_mode_of
from kpzsolve._solver.elements.solution import ElementSolution
from kpzsolve.arrays import Array


class ElementBackground(Background):
    def __init__(self, solution: ElementSolution) -> None:
        self._solution, minimum = solution, solution.best
        self.delta_H, self.S, self.foot = minimum.delta_H, minimum.S, minimum.foot
        self.has_mirror_image = solution.order_parameter > 0
        self._equations = equations = minimum.equations
        # The minimum's own response is that of the iterate before its last step.
        self._response = Response(equations, minimum.density, minimum.mu)
        self._response.release()
        setting = equations.setting
        self.Lambda, self.problem, self.frame = setting.Lambda, setting.problem, setting.frame
        self.centre, self.even = setting.centre, setting.even
        self.panels, self.steps = equations.space.edges, equations.time.edges

    def rivals(self) -> Rivals:
        return rivals_of(self._solution)

    def soft_mode(self) -> SoftMode:
        return soft_mode_of(self._solution.best)

    def continued(self, Lambda: float) -> Background:
        best = self._solution.best
        setting = best.setting.moved(Lambda, best.setting.centre)
        moved = minimise(setting, self._solution.resolution, best.equations.budget, best)
        return ElementBackground(ElementSolution([moved]))

    def other_minima(self, within: float) -> list[Background]:
        solution, found = self._solution, []
        for other in (*solution.racing[1:], *solution.beaten):
            if other.objective - solution.best.objective < within:
                for degree in range(other.equations.space.degree + 2, solution.resolution + 1, 2):
                    other = minimise(other.setting, degree, other.equations.budget, other)
                found.append(other)
        return [ElementBackground(ElementSolution([other])) for other in found]

    def at(self, clock: Array, y: Array) -> Slices:
        equations, response = self._equations, self._response
        space, time = equations.space, equations.time
        q, p = (
            space.evaluate(time.evaluate(field, clock) / space.roots, y)
            for field in (response.q, response.p)
        )
        mu = response.mu / equations.diffusion + 1 / (2 * time.now.squeeze)
        return Slices(q, p, time.evaluate(mu, clock))

    def at_start(self, y: Array) -> tuple[Array, Array]:
        equations, response = self._equations, self._response
        space = equations.space
        roughness = self.Lambda * equations.start.roughness(response.density[0])
        h, p = space.evaluate(np.stack([roughness, response.p_start / space.roots]), y)
        return np.exp(equations.setting.log_q(y) - h / 2 - response.log_scale), p
