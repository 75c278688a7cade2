"""The ``[simulation]`` table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from kpzsolve import Problem
from kpzsolve.simulation import SAMPLES, check_point, check_samples
from workflow._study.values import Reals, Table, Wholes, whole


class Simulation(Table, frozen=True):
    """The noisy equation is simulated, with no steering, at each ε and each seed."""

    #: The noise strengths: numbers and ranges, from 0.5 to 1000.
    epsilon: Reals
    #: In each cell. If it is raised, the cells that have fewer are drawn again.
    samples: Annotated[int, BeforeValidator(whole)] = SAMPLES
    #: Whole numbers and ranges. Each is an independent run, so more seeds add samples.
    seed: Wholes = (0,)

    def check(self, problem: Problem) -> None:
        """Refuse an ε that is out of range, or a problem whose lattice would be too large."""
        for epsilon in (self.epsilon[0], self.epsilon[-1]):
            check_point(epsilon, problem)

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        if not isinstance(given, cls | dict):
            raise ValueError("must be a table: write [simulation], and epsilon = [8, 32] below it")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for seed in (self.seed[0], self.seed[-1]):
            check_samples(self.samples, seed)
        return self
