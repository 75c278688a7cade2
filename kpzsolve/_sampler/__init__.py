"""The noisy equation itself, by importance sampling that the optimal path steers."""

from kpzsolve._sampler.extrapolation import draw, join, run
from kpzsolve._sampler.point import Sample, sample

__all__ = ["Sample", "draw", "join", "run", "sample"]
