"""Run the same work in turn with another commit and with this checkout: the times and the errors.

    python benchmarks/against.py COMMIT [--work flat noise starts] [--rounds 3] [--cold]

The work is that commit's own: a shipped study, or the 300 starts of its ``benchmarks/starts.py``.
With ``--cold``, every run begins with an empty cache of compiled code.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from catalog import open_study
from kpzsolve.weak_noise import ExpansionWarning

ROOT = Path(__file__).parents[1]
#: It prints the processor time, H, S and their errors, for each of the random starts.
STARTS = """
import json, time, kpzsolve, starts
for number in range(300):
    _, case, Lambda = starts.draw(4, number)
    started = time.process_time()
    path = kpzsolve.solve(Lambda, initial=case.initial)
    print(json.dumps([time.process_time() - started, path.H, path.H_error, path.S, path.S_error]))
"""

#: For each result's name: its values and their errors.
Results = dict[str, tuple[np.ndarray, np.ndarray]]


def run(work: str, code: Path, other: Path, cache: Path) -> tuple[float, Results]:
    """The seconds and the results, with ``code`` in place of the installed packages."""
    path = os.pathsep.join(map(str, [code, other / "benchmarks"]))
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}
    study = ["-m", "workflow", "run", other / f"workflow/studies/{work}.toml", "--workers", "2"]
    command = [sys.executable, "-P", *(["-c", STARTS] if work == "starts" else study)]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        if work != "starts":
            return time.perf_counter() - started, results_of(Path(folder, "results", work))
    seconds, H, H_error, S, S_error = np.transpose([*map(json.loads, done.stdout.splitlines())])
    return float(np.median(seconds)), {"H": (H, H_error), "S": (S, S_error)}


def results_of(folder: Path) -> Results:
    ds = open_study(folder)
    best, finest = ds.kpz.convergence(), ds.isel(resolution=-1)
    found = {name: (best[name].values, best[f"{name}_error"].values) for name in ("H", "S")}
    found["F"] = finest.F.values, finest.F_error.values
    if "seed" in ds.dims:
        sampled = ds.kpz.sampled()
        found["ln P"] = sampled.log_density.values, sampled.log_density_error.values
    return found


def compare(then: Results, now: Results) -> None:
    for name, (old, old_error) in then.items():
        new, new_error = now[name]
        known = old_error > 0
        gap = abs(new - old)[known] / (old_error + new_error)[known]
        ratio = new_error[known] / old_error[known]
        print(
            f"  {name}: the values differ by at most {gap.max():.2g} of the two errors' sum; the "
            f"ratio of the errors has the median {np.median(ratio):.2f}, at most {ratio.max():.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--work", nargs="+", default=["flat", "noise", "starts"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cold", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ExpansionWarning)
    with tempfile.TemporaryDirectory() as scratch:
        other = Path(scratch, "other")
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(other, filter="data")
        for work in options.work:
            ratios = []
            for _ in range(options.rounds):
                cache = Path(tempfile.mkdtemp(dir=scratch) if options.cold else scratch)
                (then, old), (now, new) = (run(work, one, other, cache) for one in (other, ROOT))
                ratios.append(now / then)
                print(f"{work}: {then:.3g} s there, {now:.3g} s here: {now / then:.2f}", flush=True)
            print(f"{work}: the median ratio is {statistics.median(ratios):.2f}")
            compare(old, new)


if __name__ == "__main__":
    main()
