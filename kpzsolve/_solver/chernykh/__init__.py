"""The paper's method: Chernykh and Stepanov's back-and-forth iteration on a fixed grid."""

from kpzsolve._solver.chernykh.method import ChernykhStepanov

__all__ = ["ChernykhStepanov"]
