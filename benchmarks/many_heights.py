"""Fifty heights in one call of ``Interface.probability``, against one solve for each.

    python benchmarks/many_heights.py [--epsilon 0.1] [--every 7] [name ...]

For each problem it prints the CPU time of the array and the mean time of one height. Then, at each
height that was also solved alone, the gap between the two over the sum of their errors, which must
stay below 1.
"""

import argparse
import time

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve import Brownian, Droplet, HalfLine, Profile, Ring, SpaceAverage, Stationary, Wedge
from kpzsolve.units import Interface, Probability


def two_dips(x: np.ndarray) -> np.ndarray:
    """A weak soliton sets out from the wide one, and a strong soliton from the deep one."""
    return -4 * np.exp(-((x + 2) ** 2) / 2) - 7 * np.exp(-12 * (x - 2) ** 2)


X = np.linspace(-25, 25, 501)
#: Each problem's parts, and its least and greatest H.
PROBLEMS = {
    "flat": ({}, -20, 20),
    "profile": ({"initial": Profile(X, -np.exp(-((X - 0.5) ** 2)))}, -20, 20),
    "ring": ({"domain": Ring(3)}, -20, 20),
    "far": ({}, -200, 120),
    "narrow": ({}, -0.05, 0.1),
    "droplet": ({"initial": Droplet()}, -30, 30),
    "wedge": ({"initial": Wedge(1)}, -10, 15),
    "step": ({"initial": Profile(lambda x: -2.0 * (x > 1))}, -8, 12),
    "small": ({"domain": Ring(1.5)}, -28, 5),
    "wall": ({"domain": HalfLine(1)}, -12, 10),
    "bridge": ({"initial": Brownian(0.5), "domain": Ring(2)}, -6, 10),
    # These three have a transition.
    "stationary": ({"initial": Stationary()}, -15, 10),
    "dips": ({"initial": Profile(two_dips)}, -20, 2),
    "mean": ({"domain": Ring(4), "observable": SpaceAverage()}, -9, 3),
}


def timed(interface: Interface, height: ArrayLike, parts: dict) -> tuple[Probability, float]:
    start = time.process_time()
    return interface.probability(height, **parts), time.process_time() - start


def compare(name: str, epsilon: float, every: int) -> None:
    parts, low, high = PROBLEMS[name]
    interface, heights = Interface(nu=1, lambda_=-1, D=epsilon, T=1), np.linspace(low, high, 50)
    interface.probability(high / 100, **parts)  # This loads the compiled code.
    many, seconds = timed(interface, heights, parts)
    times, gaps, misses, orders = [], [], [], []
    for i in range(every // 2, heights.size, every):
        one, took = timed(interface, heights[i], parts)
        log_error = many.log_error[i] + one.log_error
        errors = {"log_density": log_error, "log_tail": log_error}
        errors |= {"F": many.F_error[i] + one.F_error, "S": one.S * (many.error[i] + one.error)}
        miss = [abs(getattr(many, key)[i] - getattr(one, key)) for key in errors]
        assert np.isnan(many.log_tail[i]) == np.isnan(one.log_tail), heights[i]
        times.append(took)
        misses.append(miss[0])
        gaps.append(np.divide(miss, list(errors.values())))
        orders.append(many.next_order[i] / one.next_order)
    shares = ", ".join(
        f"{key} {gap:.2f}" for key, gap in zip(errors, np.nanmax(gaps, 0), strict=True)
    )
    print(
        f"{name}: {seconds:.2f} s, {seconds / np.mean(times):.1f} times one height's "
        f"{np.mean(times):.2f} s\n  gap over error: {shares}\n"
        f"  log_error: median {np.nanmedian(many.log_error):.1g}, greatest "
        f"{np.nanmax(many.log_error):.1g}; greatest gap in log_density {np.nanmax(misses):.1g}; "
        f"next_order is {np.nanmin(orders):.2f} to {np.nanmax(orders):.2f} of its own",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["flat", "profile", "ring"])
    parser.add_argument("--epsilon", type=float, default=0.1)
    parser.add_argument("--every", type=int, default=7, help="solve each so-manyth height alone")
    arguments = parser.parse_args()
    for name in arguments.names:
        compare(name, arguments.epsilon, arguments.every)
