"""How good h(x, t) is at a study's points, against a march on a mesh twice as fine.

python benchmarks/histories.py    (about a minute)
"""

import time

import numpy as np
from starts import draw

from catalog.lattice import LEAST_MARGIN, TIMES, feet_of, nodes
from kpzsolve import Droplet, Flat, Initial, Path, solve
from kpzsolve._history import History

#: Of the random starts of ``starts.py``: its held-out seed, and four starts of each kind.
SEED, COUNT = 4, 44


def judged(path: Path) -> tuple[float, float]:
    """The greatest absolute error of h, and the seconds that h took."""
    margin = max(LEAST_MARGIN, *np.abs(path.initial.span(0)))
    x = nodes(margin, path.Lambda, feet_of([path.initial]))
    points = np.broadcast_arrays(x, TIMES[1:, None])
    started = time.process_time()
    h = path.h(*points)
    seconds = time.process_time() - started
    finer = History(path.Lambda, path._solution, refinement=2).height(*points)
    return abs(h - finer).max(), seconds


def over_Lambda(initial: Initial) -> None:
    paths = (solve(Lambda, initial=initial) for Lambda in (-1000, -100, 1, 100, 1e3, 1e4, 1e6))
    misses = (f"{path.Lambda:g}: {judged(path)[0] / abs(path.H):.0e}" for path in paths)
    print(f"{initial.kind}, error over |H| at each Lambda", ", ".join(misses), sep="\n  ")


def random_starts() -> None:
    print("random starts, error over |H - H(0)|")
    rows = []
    for number in range(COUNT):
        kind, case, Lambda = draw(SEED, number)
        path = solve(Lambda, initial=case.initial)
        error, seconds = judged(path)
        rows.append((error / abs(path.H - case.initial.noise_free_H()), seconds))
        print(f"  {kind:12} {Lambda:9g} {rows[-1][0]:6.0e} {seconds:6.2f} s", flush=True)
    for summary in (np.median, np.max):
        error, seconds = summary(rows, axis=0)
        print(f"  {summary.__name__:22} {error:6.0e} {seconds:6.2f} s")


if __name__ == "__main__":
    over_Lambda(Flat())
    over_Lambda(Droplet())
    random_starts()
