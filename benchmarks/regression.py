"""Record 100 varied cases with one checkout, and compare them with those of another.

    python benchmarks/regression.py record FILE [--only 3 17]    (about three minutes)
    python benchmarks/regression.py compare BEFORE AFTER

Each case has H, S, F, a history and its processor time, and every fifth has seeded samples too.
It uses public names alone, so it also runs with an older checkout on PYTHONPATH.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import kpzsolve
from kpzsolve import Droplet, Flat, Parabola, Profile, Stationary, Wedge

X, T = np.array([-2.0, -0.3, 0.0, 0.7, 3.0]), np.array([[0.1], [0.5], [0.9]])
ROWS = np.linspace(-15, 15, 301)
STARTS = {
    "flat": Flat(),
    "droplet": Droplet(),
    "parabola": Parabola(0.7),
    "stationary": Stationary(),
    "wedge": Wedge(1.5),
    "downward wedge": Wedge(-0.5),
    "bump": Profile(lambda x: 1.5 * np.exp(-((x - 1) ** 2))),
    "step": Profile(lambda x: np.where(x > 0.4, 1.0, 0.0)),
    "table": Profile(ROWS, 0.5 * np.sin(ROWS)),
}
#: H and S must agree to the first, relative. A history is promised the second share of H - H(0).
SAME_PATH, HISTORY_ERROR = 1e-11, 1e-3


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    for name in STARTS:
        for Lambda in (-14, -4, -0.5, 0.004, 0.8, 3, 12, 45):
            yield name, {"Lambda": Lambda}
        yield name, {"H": -2.5}
        yield name, {"H": 6}
    for name in ("flat", "droplet", "stationary", "bump", "wedge"):
        yield name, {"Lambda": 5, "method": "chernykh-stepanov"}
        yield name, {"Lambda": -3, "resolution": 32}


def measure(number: int, name: str, keys: dict[str, Any]) -> dict[str, Any]:
    started = time.process_time()
    path = kpzsolve.solve(initial=STARTS[name], **keys)
    found = {key: getattr(path, key) for key in ("H", "S", "F", "F_error")}
    found |= {"h": path.h(X, T).tolist(), "rho": path.rho(X, T).tolist()}
    found["delta_H"] = path.H - path.initial.noise_free_H()
    if number % 5 == 0:
        drawn = kpzsolve.sample(
            path.Lambda, epsilon=2, initial=STARTS[name], samples=600, seed=1, progress=False
        )
        found["sample"] = drawn.log_mgf, drawn.log_mgf_error + drawn.grid_error
    return {"case": f"{name} {keys}", "seconds": time.process_time() - started, **found}


def record(file: Path, only: list[int] | None) -> None:
    warnings.simplefilter("ignore")
    for name in ("flat", "bump"):  # Loading and compiling are no part of any case.
        measure(0, name, {"Lambda": 2})
    results = json.loads(file.read_text()) if only and file.exists() else {}
    for number, case in enumerate(cases()):
        if not only or number in only:
            results[str(number)] = measure(number, *case)
    file.write_text(json.dumps(results))


def gaps(old: dict[str, Any], new: dict[str, Any]) -> dict[str, float]:
    """Each difference over what is allowed, so that none may exceed 1."""
    history = HISTORY_ERROR * abs(old["delta_H"])
    found = {name: abs(new[name] / old[name] - 1) / SAME_PATH for name in ("H", "S")}
    found["F"] = abs(new["F"] - old["F"]) / (old["F_error"] + new["F_error"])
    found["h"] = abs(np.subtract(new["h"], old["h"])).max() / history
    found["rho"] = abs(np.subtract(new["rho"], old["rho"])).max() / np.abs(old["rho"]).max() / 1e-9
    if "sample" in old:
        (before, error), (after, _) = old["sample"], new["sample"]
        found["sample"] = abs(after - before) / error
    return found | {"time": new["seconds"] / old["seconds"] / 1.1}


def compare(before: Path, after: Path) -> None:
    olds, news = (json.loads(file.read_text()) for file in (before, after))
    rows = {number: gaps(olds[number], new) for number, new in news.items()}
    for name in dict.fromkeys(name for row in rows.values() for name in row):
        values = {number: row[name] for number, row in rows.items() if name in row}
        failing = [number for number, value in values.items() if not value <= 1]
        worst = np.max([*values.values()])
        print(f"{name}: at most {worst:.2g} of what is allowed; cases beyond: {' '.join(failing)}")
    seconds = [sum(results[number]["seconds"] for number in news) for results in (olds, news)]
    print(f"{len(rows)} cases took {seconds[0]:.0f} s before, and {seconds[1]:.0f} s after")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", type=int)
    given = parser.parse_args()
    record(*given.files, given.only) if given.action == "record" else compare(*given.files)
