"""``next_order`` against the true miss of the weak-noise ln P, where minima are far, rival or soft.

    python benchmarks/next_order.py integral
    python benchmarks/next_order.py sampled [SEED]

The first takes about a minute, and the second about ten.
"""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from hard_starts import random_start
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

import kpzsolve
from kpzsolve import Initial, Profile, Stationary, theory
from kpzsolve.estimate import estimate
from kpzsolve.sampling import SamplingWarning

RANDOM_STARTS, NEAR_THE_TRANSITION, SAMPLES = 30, 10, 4000
#: The sampler's errors are so many standard errors, and its ``grid_error``.
STANDARD_ERRORS = 3


def integral() -> None:
    """The direct integral over a soliton's foot x0, less its Gaussian value, and next_order."""
    for Lambda, skew in ((-60, 0), (-60, 0.004)):
        x0, V, curvature = foot_potential(Lambda, skew)
        path = kpzsolve.solve(Lambda, initial=Profile(lambda x, s=skew: np.cos(x) + s * x))
        for epsilon in (0.003, 0.03, 0.1, 0.3):
            gaussian = math.sqrt(2 * math.pi * epsilon / curvature)
            miss = math.log(trapezoid(np.exp(-V / epsilon), x0) / gaussian)
            found = estimate(path, epsilon)
            print(
                f"cos x + {skew} x, Lambda {Lambda}, epsilon {epsilon:5}: integral {miss:7.4f}, "
                f"next_order {found.next_order:.4f}{', warned' * bool(found.notes)}",
                flush=True,
            )


def foot_potential(Lambda: float, skew: float) -> tuple[np.ndarray, np.ndarray, float]:
    """x0, V(x0) and V'' at its minimum for the start cos x + skew x, from ``solve`` alone.

    V is S - Lambda H at a given x0. A tilt s of the start adds |Lambda| s x0 to it, so the optimal
    path of the tilted start has its foot where V' = Lambda s.
    """
    tilts = np.array([0.3, 0.15, 0.07, 0.03, 0.012, 0.004])
    tilts, x, feet = np.concatenate([tilts, [0], -tilts[::-1]]), np.linspace(-6, 6, 4001), []
    for tilt in tilts:
        path = kpzsolve.solve(Lambda, initial=Profile(lambda x, s=skew + tilt: np.cos(x) + s * x))
        feet.append(np.average(x, weights=path.rho(x, 0)))
    slope, minimum = CubicSpline(feet, Lambda * tilts), feet[tilts.size // 2]
    x0, V = np.linspace(feet[0], feet[-1], 4001), slope.antiderivative()
    return x0, V(x0) - V(minimum), float(slope(minimum, 1))


def cases(seed: int) -> Iterator[tuple[str, Initial, float, float]]:
    """A start's formula, the start, Lambda and ε."""
    rng = np.random.default_rng(seed)
    for _ in range(NEAR_THE_TRANSITION):
        # The expansion fails at an ε of about the square of the distance from the transition.
        distance = rng.choice([-1, 1]) * 10 ** rng.uniform(-1.3, 0.3)
        epsilon = distance**2 * 10 ** rng.uniform(-1.7, 0.2)
        yield "stationary", Stationary(), theory.critical_point()[0] + distance, epsilon
    for _ in range(RANDOM_STARTS):
        label, start = random_start(rng)
        Lambda = rng.uniform(1, 20) if rng.random() < 0.15 else -rng.uniform(2, 20)
        yield label, start, Lambda, 10 ** rng.uniform(-1, 0.8)


def sampled(seed: int = 1) -> None:
    """The sampled ln P(H) less the weak-noise one, against twice next_order plus its errors."""
    outcomes, shares = Counter[str](), []
    for label, start, Lambda, epsilon in cases(seed):
        weak = estimate(kpzsolve.solve(Lambda, initial=start), epsilon)
        gap = error = math.nan
        if not math.isnan(weak.log_density):
            with warnings.catch_warnings(action="ignore", category=SamplingWarning):
                found = kpzsolve.sample(
                    Lambda, epsilon=epsilon, initial=start, samples=SAMPLES, progress=False
                )
            gap = found.log_density - weak.log_density
            error = STANDARD_ERRORS * found.log_density_error + found.grid_error
        if weak.notes:
            outcome = "warned, with NaN" if math.isnan(weak.log_density) else "warned"
        elif math.isnan(gap):
            outcome = "the sampler warned"
        else:
            outcome = "covered" if abs(gap) <= 2 * weak.next_order + error else "MISSED"
            shares.append((abs(gap) - error) / weak.next_order)
        outcomes[outcome] += 1
        print(
            f"Lambda {Lambda:8.4f}  epsilon {epsilon:8.3g}  gap {gap:7.3f} ± {error:5.3f}  "
            f"next_order {weak.next_order:6.3f}  {outcome:18} {label}",
            flush=True,
        )
    print(dict(outcomes), f"Beyond its errors, the gap is at most {max(shares):.2f} next_order.")


if __name__ == "__main__":
    parts = {"integral": integral, "sampled": sampled}
    for name in sys.argv[1:2] or parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](*map(int, sys.argv[2:]))
