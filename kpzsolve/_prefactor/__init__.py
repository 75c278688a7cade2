"""The prefactor of P: what the Gaussian fluctuations about the optimal path add to its weight."""

from kpzsolve._prefactor.ladder import Prefactor, find_prefactor

__all__ = ["Prefactor", "find_prefactor"]
