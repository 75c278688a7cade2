"""Seeded random starts and problems, and their exact moments of Z = exp(-h/2)."""

import math

import numpy as np
from scipy import sparse
from scipy.signal import fftconvolve
from scipy.special import erfcx, ive

from kpzsolve import (
    Brownian,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Initial,
    Line,
    Problem,
    Profile,
    Ring,
    Wedge,
)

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
    """A start with far, rival or soft minima, and its formula."""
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


def random_problem(rng: Rng) -> tuple[str, Problem]:
    """One height on any domain, and its description. Its x and its ends are multiples of 0.1."""
    length, slope = round(0.2 * round(3 * 15 ** rng.random()), 1), _between(rng, -4, 4)
    domain = (Ring(length), Ring(length), HalfLine(slope), HalfLine(slope), Line())[rng.integers(5)]
    k = 2 * math.pi / length * rng.integers(1, 3) if domain.is_periodic else _between(rng, 1, 3)
    ripple = f"{_between(rng, 0.5, 2)}*cos({k}*x + {_between(rng, 0, 6.28)})"
    starts = Flat(), Droplet(), Brownian(_between(rng, 0.3, 1.7)), Wedge(_between(rng, -2, 3))
    initial = (*starts, Profile(eval(f"lambda x: {ripple}", dict(vars(np)))))[rng.integers(5)]
    x = round(rng.uniform(*np.clip(domain.extent, -3, 3)), 1) * (rng.random() < 0.6)
    t = _between(rng, 0.2, 1) if rng.random() < 0.3 else 1
    weight = rng.choice([1, 1, 1, -1, 0.5, -2]).item()
    problem = Problem(initial, domain, weight * Height(x, t))
    start = ripple if isinstance(initial, Profile) else repr(initial)
    return f"{start}, {domain!r}, {problem.observable!r}", problem


def log_moments(problem: Problem, epsilon: float) -> np.ndarray:
    """ln⟨Z⟩ and ln⟨Z²⟩ for one height on any domain, and a bound on the error of each.

    They obey the heat equations of one particle, and of two that attract each other with the
    strength ε/4 where they meet. Those are solved by finite differences, which share nothing with
    the sampler or the solver. The last two of three grids are extrapolated, and so are the first.
    """
    logs = np.array([_on_grid(problem, epsilon, dx) for dx in (0.1, 0.05, 0.1 / 3)])
    rough, best = logs[1:] + np.diff(logs, axis=0) / [[3], [1.25]]
    return np.array([best, abs(best - rough)])


def _on_grid(problem: Problem, epsilon: float, dx: float) -> tuple[float, float]:
    (height,), domain, initial = problem.patches, problem.domain, problem.initial
    roughness, slope = initial.roughness_variance() * epsilon, sum(domain.walls().values())
    reach = 6 * math.sqrt(height.late) + (roughness / 4 or 2) * height.late
    low, high = np.clip([min(height.left, 0) - reach, max(height.left, 0) + reach], *domain.extent)
    low, high = domain.extent if domain.is_periodic else (low, high)
    x = dx * np.arange(round(low / dx), round(high / dx) + (not domain.is_periodic))
    # The nodes at the ends hold half a cell, unless the ends are joined.
    volumes, second = np.full(x.size, dx), -2 * np.eye(x.size)
    second += np.roll(np.eye(x.size), 1, axis=0) + np.roll(np.eye(x.size), -1, axis=0)
    if not domain.is_periodic:
        volumes[[0, -1]] /= 2
        second[0, [0, 1, -1]], second[-1, [0, -2]] = (slope * dx - 2, 2, 0), (0, 2)
    if problem.age == 0:  # A wall cuts off half of the droplet.
        Q = (x == 0) * math.sqrt(4 * math.pi) / dx
    else:
        Q = np.exp(-initial.height(x) / 2)
    covariance = roughness * (abs(x) + abs(x[:, None]) - abs(x - x[:, None])) / 16
    if domain.is_periodic:
        y = x % (high - low)
        covariance = roughness * (np.minimum.outer(y, y) - np.outer(y, y) / (high - low)) / 8
    Q *= np.exp(np.diag(covariance) / 2)
    laplacian = sparse.csr_array(second / dx**2)
    one = sparse.eye_array(x.size)
    attraction = sparse.diags_array(np.diag(epsilon / 4 / volumes).ravel())
    both = sparse.kron(laplacian, one) + sparse.kron(one, laplacian) + attraction
    pair = (np.outer(Q, Q) * np.exp(covariance)).ravel()
    end = np.argmin(abs(domain.offset(x, height.left)))
    # No state is bound more strongly than the pair at a wall, or than a uniform pair on a ring.
    top = 2 * (max(slope, 0) / 2 + epsilon / 8) ** 2 + epsilon / 4 / (high - low)
    # In one long step, rounding would carry the pair's huge weight from far out to the end.
    steps = math.ceil(height.late * (1 + top / 10 + roughness**2 / 100))
    for _ in range(steps):
        Q = _evolved(laplacian, Q, height.late / steps, top)
        pair = _evolved(both.tocsr(), pair, height.late / steps, top)
    return math.log(Q[end]), math.log(pair[end * (x.size + 1)])


def _evolved(matrix: sparse.csr_array, vector: np.ndarray, t: float, top: float) -> np.ndarray:
    """exp(t matrix) vector, by Chebyshev's series. The eigenvalues are real, and below ``top``."""
    radius = (abs(matrix).sum(1).max() + top) / 2
    twice = 2 * (matrix + (radius - top) * sparse.eye_array(vector.size)).tocsr() / radius
    before, now = vector, twice @ vector / 2
    total = ive(0, radius * t) * before
    for n in range(1, 20 + round(10 * math.sqrt(radius * t))):
        total += 2 * ive(n, radius * t) * now
        before, now = now, twice @ now - before
    return total * math.exp(top * t)
