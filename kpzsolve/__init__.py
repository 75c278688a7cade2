"""Optimal paths of the KPZ equation: how likely a rare height is, and how it comes about.

>>> import kpzsolve
>>> round(kpzsolve.solve(H=50).S, 3)
5565.543
"""

from kpzsolve import estimate, sampling, theory, units, weak_noise
from kpzsolve._errors import ConvergenceError
from kpzsolve._initial import Initial
from kpzsolve._initial.parabola import Droplet, Flat, Parabola
from kpzsolve._initial.profile import Profile
from kpzsolve._initial.stationary import Stationary
from kpzsolve._initial.wedge import Wedge
from kpzsolve._path import Path
from kpzsolve._sampler import Sample, sample
from kpzsolve._solve import solve

__version__ = "0.2.0"

__all__ = [
    "ConvergenceError",
    "Droplet",
    "Flat",
    "Initial",
    "Parabola",
    "Path",
    "Profile",
    "Sample",
    "Stationary",
    "Wedge",
    "estimate",
    "sample",
    "sampling",
    "solve",
    "theory",
    "units",
    "weak_noise",
]
