"""Whether ``ds.kpz.transitions()`` finds what is there and nothing else, on random lattices.

    python benchmarks/finding_transitions.py [--seed 4] [--count 100]

The cells are exact values, as in ``transitions.py``. The stationary start has one transition, of
second order. It is tried with its order parameter and without. The flat start has none.
"""

import argparse

import numpy as np
from transitions import random_lambda, study

from kpzsolve import Flat, Stationary, theory

#: Each case's start, and whether the dataset names it.
CASES = {
    "stationary": (Stationary(), True),
    "stationary, no order parameter": (Stationary(), False),
    "flat": (Flat(), False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4)
    parser.add_argument("--count", type=int, default=100)
    options, H_c = parser.parse_args(), theory.critical_point()[1]
    print(f"{'start':31} listed  with an order  wrong  with a search note")
    for name, (start, is_named) in CASES.items():
        tally = np.zeros(4, int)
        for number in range(options.count):
            rng = np.random.default_rng([options.seed, number])
            Lambda = random_lambda(rng)
            cells = study(rng, Lambda, *theory.exact(Lambda, start), start if is_named else None)
            found = cells.kpz.transitions()
            right = (abs(found.H - H_c) <= found.H_error) & (found.order != 1) & start.rough
            counts = found.H.count(), found.order.count(), (~right).sum(), found.search_note != ""
            tally += [int(count) for count in counts]
        print(f"{name:31} {tally[0]:6} {tally[1]:14} {tally[2]:6} {tally[3]:19}", flush=True)


if __name__ == "__main__":
    main()
