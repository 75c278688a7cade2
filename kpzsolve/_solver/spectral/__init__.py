"""The spectral method: Newton's iteration on all of space-time, in a frame that follows rho."""

from kpzsolve._solver.spectral.method import Spectral

__all__ = ["Spectral"]
