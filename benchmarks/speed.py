"""The solvers' time and memory on one core, and a figure of error against time.

python benchmarks/speed.py    (about two minutes; writes results/error_against_time.png)
"""

import math
import resource
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from kpzsolve import Droplet, solve, theory
from kpzsolve._solver.spectral.solution import _seed

SPECTRAL, PAPERS = "spectral", "chernykh-stepanov"
GRIDS = {
    SPECTRAL: [8, 9, 10, 11, 12, 14, 17, 22, 28, 36, 44, 54],
    PAPERS: [24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024],
}
RACE, GOAL = 100, 1e-6
#: Each grid is timed again and again for this many seconds, and its best time counts.
TIMING = 1.0
FIGURE = Path("results/error_against_time.png")


def cold(**arguments: Any) -> tuple[float, float]:
    """The seconds of one solve, and the peak megabytes of its process."""
    started = time.perf_counter()
    solve(**arguments)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def table(title: str, name: str, values: list[float], **fixed: Any) -> None:
    print(f"\n{title}\n{name:>12} {'seconds':>8} {'peak MB':>8}")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for value in values:
            seconds, megabytes = fresh.submit(cold, **{name: value}, **fixed).result()
            print(f"{value:12g} {seconds:8.3f} {megabytes:8.0f}")


def ladder(method: str) -> np.ndarray:
    """For each grid: its resolution, its best time, and the signed errors of H and S."""
    rows = []
    for n in GRIDS[method]:
        run = partial(solve, RACE, method=method, resolution=n)
        repeat = math.ceil(TIMING / timeit.timeit(run, number=1))
        seconds = min(timeit.repeat(run, _seed.cache_clear, number=1, repeat=repeat))
        path, (H, S) = run(), theory.exact(RACE)
        rows.append((n, seconds, path.H / H - 1, path.S / S - 1))
    return np.array(rows)


def race() -> None:
    """Each method may stop at the first grid that happens to be good enough."""
    curves = {}
    for method in GRIDS:
        rows = ladder(method)
        curves[method] = rows[:, 1], abs(rows[:, 2:]).max(axis=1)
    threes = [rows[i : i + 3] for i in range(len(rows) - 2)]
    limits = [np.linalg.solve(t[:, :1] ** [0, -2, -3], t[:, 2:])[0] for t in threes]
    curves[f"{PAPERS}, extrapolated"] = (
        np.array([three[:, 1].sum() for three in threes]),
        abs(np.array(limits)).max(axis=1),
    )

    print(f"\nSeconds to reach {GOAL:g} at Lambda = {RACE}")
    ax, fastest = Figure(layout="constrained").add_subplot(), None
    for label, (seconds, errors) in curves.items():
        ax.loglog(seconds, errors, "o-", label=label)
        reached = errors <= GOAL
        # At second order in two dimensions, the time is inversely proportional to the error.
        needed = seconds[reached].min() if reached.any() else seconds[-1] * errors[-1] / GOAL
        fastest = fastest or needed
        projected = "" if reached.any() else " (projected from the finest grid)"
        print(f"{label:>32} {needed:8.3f} {needed / fastest:7.0f} times{projected}")
    ax.set(xlabel="seconds", ylabel="relative error of H and S", title=f"Λ = {RACE}")
    ax.legend(loc="lower right")
    FIGURE.parent.mkdir(exist_ok=True)
    ax.figure.savefig(FIGURE, dpi=150)


if __name__ == "__main__":
    Lambdas = [-3e4, -1e3, -100, -10, 1, 100, 1e3, 1e4, 1e5, 1e6, 1e7]
    table("Flat, from cold, with the error estimate", "Lambda", Lambdas)
    table("Droplet, likewise", "Lambda", [-1e3, -100, -8, 1, 100, 1e3, 1e6], initial=Droplet())
    table("One spectral grid at Lambda = 1000", "resolution", [16, 32, 64, 128], Lambda=1e3)
    table("One grid of the paper's method", "resolution", [64, 256, 1024], Lambda=10, method=PAPERS)
    with threadpool_limits(1):
        race()
