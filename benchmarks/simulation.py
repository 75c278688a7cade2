"""The simulator: whether its errors are honest, how long 1% takes, and a race with py-pde.

    python benchmarks/simulation.py honesty [--seed 2] [--count 100]
    python benchmarks/simulation.py speed
    python benchmarks/simulation.py py-pde        # after: pip install py-pde

The constants were tuned on the droplet at ε = 32 and 256.
"""

import argparse
import math
import time
from contextlib import suppress

import numpy as np
from problems import NAMES, between, draw, scaled

from kpzsolve import (
    ConvergenceError,
    Droplet,
    Flat,
    Height,
    Problem,
    Ring,
    Stationary,
    simulate,
    simulation,
    solve,
    theory,
)

#: Each case of ``honesty`` gets about so many seconds.
SECONDS = 1.0


def exact_case(rng: np.random.Generator, kind: int) -> tuple[float, Problem, list[float]]:
    """ε, a problem, and its first cumulants."""
    epsilon = scaled(rng, 0.5, 256)
    if kind == 0:
        t = between(rng, 0.3, 1)
        problem = Problem(Droplet(), observable=Height(between(rng, -1.5, 1.5), t))
        mean, variance, skewness, kurtosis = theory.law(max(epsilon, 1) * t**0.5).stats("mvsk")
        exact = [mean + problem.noise_free_H, variance, skewness * variance**1.5]
        return max(epsilon, 1), problem, [*exact, kurtosis * variance**2]
    if kind == 1:
        if rng.random() < 0.3:
            return epsilon, Problem(Stationary()), [epsilon**2 / 384]
        length = scaled(rng, 0.5, 20)
        return (
            epsilon,
            Problem(Stationary(), Ring(length)),
            [epsilon**2 / 384 + epsilon / (4 * length)],
        )
    while True:  # At ε = 0.5 the weak-noise theory is the truth, but for its next order.
        arguments = eval(f"dict({draw(rng)})", NAMES) | {"Lambda": 0.01}
        with suppress(ConvergenceError, ValueError):
            path = solve(**arguments)
            if simulation.seconds(path.problem, 0.5, 2000) < 2 * SECONDS:
                mean = path.problem.noise_free_H + 0.5 * path.F / path.Lambda
                return 0.5, path.problem, [mean, 0.5 * path.dH_dLambda]


def honesty(seed: int, count: int) -> None:
    rng, misses = np.random.default_rng(seed), []
    for number in range(count):
        epsilon, problem, exact = exact_case(rng, number % 3)
        samples = max(round(1e5 * SECONDS / simulation.seconds(problem, epsilon, 10**5)), 2000)
        run = simulate(epsilon, **problem.parts(), samples=samples, seed=seed, progress=False)
        allowed = (4 * run.cumulants_error + run.cumulants_grid_error)[: len(exact)]
        misses.append(abs(run.cumulants[: len(exact)] - exact) / allowed)
        if misses[-1].max() > 0.7:
            print(f"{problem} at {epsilon}: {misses[-1].round(2)}", flush=True)
    worst = [miss.max() for miss in misses]
    print(
        f"Of four standard errors plus the grid's, the worst miss of {count} cases is "
        f"{max(worst):.2f}, and the median {np.median(worst):.2f}"
    )


def timed(epsilon: float, initial: object, samples: int) -> tuple[float, float]:
    """The seconds, and both errors of the variance together, relative."""
    started = time.process_time()
    run = simulate(epsilon, initial=initial, samples=samples, progress=False)
    seconds, variance = time.process_time() - started, run.cumulants[1]
    error = (run.cumulants_error[1] + run.cumulants_grid_error[1]) / variance
    print(f"{initial} at {epsilon}: variance {variance:.2f} to {error:.2%} in {seconds:.1f} s")
    return seconds, error


def speed() -> None:
    simulate(1, samples=100)  # Compiling is no part of any case.
    for case in ((32, Flat(), 400_000), (256, Flat(), 400_000), (32, Droplet(), 500_000)):
        timed(*case)


def py_pde() -> None:
    """Its finite differences on a wide ring with dx = 1/16. Their bias is not counted."""
    import pde

    length, spacing, seconds, heights = 1280, 4, 0.0, []
    grid = pde.CartesianGrid([[0, length]], 16 * length, periodic=True)
    equation = pde.KPZInterfacePDE(nu=1, lmbda=-0.5, noise=32)  # Its λ multiplies h_x², not h_x²/2.
    stepper = pde.EulerSolver(equation).make_stepper(pde.ScalarField(grid), dt=1 / 2560)
    for number in range(9):
        state, started = pde.ScalarField(grid), time.process_time()
        stepper(state, 0, 1)
        if number:  # The first run compiles.
            seconds += time.process_time() - started
            heights.append(state.data)
    # Every point is used, and the scatter between stretches of the ring gives the error.
    stretches = (np.square(heights - np.mean(heights))).reshape(-1, 16 * 8 * spacing).mean(1)
    variance, error = (
        stretches.mean(),
        stretches.std() / math.sqrt(stretches.size) / stretches.mean(),
    )
    print(f"py-pde {pde.__version__}: variance {variance:.2f} to {error:.2%} in {seconds:.1f} s")
    simulate(1, samples=100)
    ours, our_error = timed(32, Flat(), 200_000)
    print(
        f"To our error it would take {seconds * (error / our_error) ** 2 / ours:.0f} times as long"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["honesty", "speed", "py-pde"])
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=100)
    given = parser.parse_args()
    parts = {"honesty": lambda: honesty(given.seed, given.count), "speed": speed, "py-pde": py_pde}
    parts[given.part]()
