"""Does a small Lambda take any longer than |Lambda| = 1?

python benchmarks/small_lambda.py [METHOD]    (about five minutes with the paper's method)
"""

import sys
import time

import numpy as np

from kpzsolve import Initial, Profile, Stationary, solve

STARTS = {
    "stationary": Stationary(),
    "bump": Profile(lambda x: 1.5 * np.exp(-((x - 1) ** 2))),
    "wedge": Profile(lambda x: 2 * abs(x)),
}
#: 100 values from 1e-9 to 1, of alternating sign.
VALUES = np.geomspace(1e-9, 1, 100) * np.resize([-1, 1], 100)


def seconds(Lambda: float, initial: Initial, method: str | None) -> float:
    started = time.process_time()
    solve(Lambda, initial=initial, method=method)
    return time.process_time() - started


if __name__ == "__main__":
    method = sys.argv[1] if sys.argv[1:] else None
    worst = 0.0
    for name, initial in STARTS.items():
        unit = {
            sign: np.median([seconds(sign, initial, method) for _ in "123"]) for sign in (-1, 1)
        }
        ratio = max(seconds(Lambda, initial, method) / unit[np.sign(Lambda)] for Lambda in VALUES)
        print(
            f"{name}: {unit[-1]:.2f} s at -1, {unit[1]:.2f} s at 1; at most {ratio:.2f} times that"
        )
        worst = max(worst, ratio)
    sys.exit(bool(worst > 3))
