"""Functions on an interval, as cosine series in a graded coordinate."""

import numpy as np

from kpzsolve._numerics.grading import Grading
from kpzsolve.arrays import Array


class CosineBasis:
    """The series Σ c_k cos(kπu) for k < ``nodes``, where u = grading(y) runs from 0 to 1.

    A function is held as its values at the nodes times √weights. Integrals of products are then
    dot products, and -∂y² is the symmetric matrix ``stiffness``. If the functions are ``even``,
    the interval is the half y > 0, and the weights count both halves.
    """

    def __init__(self, grading: Grading, nodes: int, even: bool = False) -> None:
        self.grading, self._waves = grading, np.pi * np.arange(nodes)
        u = np.arange(1, 2 * nodes) / (2 * nodes)  # The nodes alternate with the faces between.
        y, du = grading.inverse(u), (1 + even) / nodes
        weights = du / grading.slope(y)
        self.y, self.weights, self.faces = y[::2], weights[::2], y[1::2]
        #: The matrix that takes a function to its coefficients c_k.
        self.to_series = np.cos(np.outer(u[::2], self._waves)) * np.where(self._waves, 2, 1) / nodes
        self.to_series /= np.sqrt(self.weights)[:, None]
        slope = -(self._waves * np.sin(np.outer(u[1::2], self._waves))) @ self.to_series.T
        slope *= du / np.sqrt(weights[1::2, None])
        self.stiffness = slope.T @ slope

    def basis(self, y: Array) -> Array:
        """The matrix that takes a function to its values at a list of y."""
        return self.to_series @ np.cos(np.outer(self._waves, self.grading(y)))
