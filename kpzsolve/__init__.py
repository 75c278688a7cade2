"""Optimal paths of the KPZ equation: how likely a rare height is, and how it comes about.

>>> import kpzsolve
>>> round(kpzsolve.solve(H=50).S, 3)
5565.543
"""

from kpzsolve import estimate, sampling, simulation, theory, units, weak_noise
from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._path.path import Path
from kpzsolve._path.solve import solve
from kpzsolve._problem import Domain, Initial, Observable, Part, Problem
from kpzsolve._problem.domains.half_line import HalfLine
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.domains.ring import Ring
from kpzsolve._problem.observable import Patch
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.observables.space_average import SpaceAverage
from kpzsolve._problem.observables.time_average import TimeAverage
from kpzsolve._problem.starts.brownian import Brownian, Stationary
from kpzsolve._problem.starts.parabola import Droplet, Flat, Parabola
from kpzsolve._problem.starts.profile import Profile
from kpzsolve._problem.starts.wedge import Wedge
from kpzsolve._sampler import Sample, sample
from kpzsolve._simulator.point import Simulation, simulate
from kpzsolve._version import __version__ as __version__

__all__ = [
    "Brownian",
    "ConvergenceError",
    "Domain",
    "Droplet",
    "Flat",
    "HalfLine",
    "Height",
    "Initial",
    "Line",
    "Observable",
    "Parabola",
    "Part",
    "Patch",
    "Path",
    "Problem",
    "Profile",
    "Ring",
    "Sample",
    "Simulation",
    "SpaceAverage",
    "Stationary",
    "TimeAverage",
    "Wedge",
    "estimate",
    "sample",
    "sampling",
    "simulate",
    "simulation",
    "solve",
    "theory",
    "units",
    "weak_noise",
]
