"""The ``[sampling]`` table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from kpzsolve.sampling import SAMPLES, check_epsilon, check_samples
from workflow._study.values import Reals, Table, Wholes, whole


class Sampling(Table, frozen=True):
    """The noisy equation is sampled at each Lambda of the study, each ε and each seed."""

    #: The noise strengths: numbers and ranges, from 1e-6 to 40.
    epsilon: Reals
    #: In each cell. If it is raised, the cells that have fewer are drawn again.
    samples: Annotated[int, BeforeValidator(whole)] = SAMPLES
    #: Whole numbers and ranges. Each is an independent run, so more seeds add samples.
    seed: Wholes = (0,)

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        if not isinstance(given, cls | dict):
            raise ValueError("must be a table: write [sampling], and epsilon = [1, 2] below it")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for end in (0, -1):
            check_epsilon(self.epsilon[end])
            check_samples(self.samples, self.seed[end])
        return self
