"""Seeded random starts with far, rival or soft minima, and their exact moments of Z = exp(-H/2)."""

import math

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import erfcx

from kpzsolve import Initial, Profile, Wedge

Rng = np.random.Generator


def _between(rng: Rng, low: float, high: float) -> float:
    return round(rng.uniform(low, high), 3)


def _droplets(rng: Rng) -> str:
    """Two or three, far apart, whose shares of Z are equal or within a factor of about 10."""
    a, width = _between(rng, 1.5, 4.5), _between(rng, 0.15, 1)
    if rng.random() < 0.3:
        return f"-2*logaddexp(-(x - {a})**2/{width}, -(x + {a})**2/{width})"
    places = [a, -_between(rng, 1.5, 4.5), _between(rng, -0.5, 0.5)][: rng.integers(2, 4)]
    logs = [
        f"{x**2 / 4 + _between(rng, -1.2, 1.2):.3f} - (x - {x})**2/{_between(rng, 0.15, 1)}"
        for x in places
    ]
    return f"-2*logaddexp.reduce([{', '.join(logs)}])"


def _dips(rng: Rng) -> str:
    """Two dips in a flat interface, each about deep enough to compete with x = 0."""
    dips = []
    for x in (_between(rng, 1.5, 4), -_between(rng, 1.5, 4)):
        depth, width = x**2 / 2 + _between(rng, -0.5, 2.5), _between(rng, 0.2, 0.8)
        dips.append(f"- {depth:.3f}*exp(-((x - {x})/{width})**2)")
    return " ".join(dips)


def _periodic(rng: Rng) -> str:
    phase = _between(rng, 0, 6.28) if rng.random() < 0.5 else 0
    return f"{_between(rng, 0.5, 3)}*cos({_between(rng, 1, 3)}*x + {phase})"


def _shallow(rng: Rng) -> str:
    """The cost h + x²/2 has almost no curvature at x = 0."""
    k = _between(rng, 0.6, 1.5)
    return f"{_between(rng, 0.85, 1.25) / k**2:.3f}*cos({k}*x) + {_between(rng, -0.05, 0.05)}*x"


def _barrier(rng: Rng) -> str:
    """A high step over the middle, so that paths set out from either side of it."""
    return f"{_between(rng, 3, 12)}*(abs(x - {_between(rng, -0.3, 0.3)}) < {_between(rng, 1, 2.5)})"


def random_start(rng: Rng) -> tuple[str, Initial]:
    """A start, and its formula."""
    families = (_droplets, _droplets, _dips, _periodic, _shallow, _barrier, None)
    if family := families[rng.integers(len(families))]:
        formula = family(rng)
        return formula, Profile(eval(f"lambda x: {formula}", dict(vars(np))))
    wedge = Wedge(-_between(rng, 0.3, 4))
    return repr(wedge), wedge


def log_moment(initial: Initial, n: int, epsilon: float) -> float:
    """ln⟨Zⁿ⟩ for n = 1 or 2, which is ``log_mgf`` at Lambda = -nε/2, for a fixed start.

    ⟨Z⟩ is free of noise. ⟨Z²⟩ is the weight of two bridges that attract each other with the
    strength ε/4 where they meet. If they set out a distance r apart, that multiplies their weight
    by 1 + c√(2π) erfcx(r/√8 - c√2), with c = ε/16.
    """
    log_Z = -initial.noise_free_H() / 2
    if n == 1:
        return log_Z
    x = np.linspace(-25, 25, 200_001)
    cost = initial.height(x) + x**2 / 2
    shares = np.exp((cost.min() - cost) / 2)
    shares /= shares.sum()
    c, r = epsilon / 16, abs(np.arange(1 - x.size, x.size)) * (x[1] - x[0])
    attraction = 1 + c * math.sqrt(2 * math.pi) * erfcx(r / math.sqrt(8) - c * math.sqrt(2))
    return 2 * log_Z + math.log(fftconvolve(shares, shares[::-1]) @ attraction)
