"""h(x,t) on the whole domain, from one more forward solve with rho known."""

from kpzsolve._history.fixed import FixedHistory
from kpzsolve._history.height import History

__all__ = ["FixedHistory", "History"]
