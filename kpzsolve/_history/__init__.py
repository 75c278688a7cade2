"""h(x,t) on the whole line, from one more forward solve with rho known."""

from kpzsolve._history.height import History

__all__ = ["History"]
