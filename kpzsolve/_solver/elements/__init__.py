"""Any start, to high order: spectral elements in the moving frame, refined where they err."""

from kpzsolve._solver.elements.method import SpectralElements

__all__ = ["SpectralElements"]
