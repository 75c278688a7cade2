"""Exact solutions, and the paper's analytic results. No solver reads any of this.

Every function is vectorised, and in the paper's rescaled variables.
"""

from kpzsolve.theory import inviscid, series, soliton
from kpzsolve.theory._known import critical_point, cumulants, exact, has_exact, prefactor, tails
from kpzsolve.theory._tail import Tail

__all__ = [
    "Tail",
    "critical_point",
    "cumulants",
    "exact",
    "has_exact",
    "inviscid",
    "prefactor",
    "series",
    "soliton",
    "tails",
]
