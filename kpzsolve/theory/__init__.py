"""Exact solutions, and the paper's analytic results. No solver reads any of this.

Every function is vectorised, and in the paper's rescaled variables.
"""

from kpzsolve.theory import inviscid, series, soliton
from kpzsolve.theory._known import critical_point, cumulants, exact, has_exact, prefactor, tails
from kpzsolve.theory._laws import Law, law, long_time_law
from kpzsolve.theory._problems import Known, known
from kpzsolve.theory._tail import Tail

__all__ = [
    "Known",
    "Law",
    "Tail",
    "critical_point",
    "cumulants",
    "exact",
    "has_exact",
    "inviscid",
    "known",
    "law",
    "long_time_law",
    "prefactor",
    "series",
    "soliton",
    "tails",
]
