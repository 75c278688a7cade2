"""The prefactor of P: what the Gaussian fluctuations about the optimal path add to its weight."""

from kpzsolve._prefactor.ladder import Prefactor, find_prefactor
from kpzsolve._prefactor.next_order import NextOrderTerms, find_next_order_terms

__all__ = ["NextOrderTerms", "Prefactor", "find_next_order_terms", "find_prefactor"]
