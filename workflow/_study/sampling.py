"""The ``[sampling]`` table."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, model_validator

from kpzsolve.sampling import SAMPLES, check_epsilon, check_samples
from workflow._study.values import Reals, Wholes, spelled, whole


class Sampling(BaseModel, frozen=True):
    """The noisy equation is sampled at each Lambda of the study, each ε and each seed."""

    #: The noise strengths: numbers and ranges, from 1e-6 to 40.
    epsilon: Reals
    #: In each cell. If it is raised, the cells that have fewer are drawn again.
    samples: Annotated[int, BeforeValidator(whole)] = SAMPLES
    #: Whole numbers and ranges. Each is an independent run, so more seeds add samples.
    seed: Wholes = (0,)

    @model_validator(mode="before")
    @classmethod
    def _spell(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping):
            raise ValueError("must be a table: write [sampling], and epsilon = [1, 2] below it")
        return spelled(given, cls.model_fields)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for end in (0, -1):
            check_epsilon(self.epsilon[end])
            check_samples(self.samples, self.seed[end])
        return self
