"""The paper's study file of the first release, run in turn by that release and by this checkout.

python benchmarks/release.py [ROUNDS]    (in a git clone; about a minute a round)
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

RELEASE = "16ebe28"
ROOT = Path(__file__).parents[1]


def seconds(code: Path, study: Path, cache: Path) -> float:
    """Of a whole run into a new folder, with ``code`` in place of the installed packages."""
    environment = os.environ | {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "workflow", "run", study, "--workers", "2"]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def main(rounds: int = 5) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        release, cache = Path(scratch, "release"), Path(scratch, "cache")
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        study, ratios = release / "workflow/studies/flat.toml", []
        for turn in range(rounds):
            then, now = (seconds(code, study, cache) for code in (release, ROOT))
            ratios.append(now / then)
            remark = "" if turn else " (with the march still to compile)"
            print(f"{then:.1f} s then, {now:.1f} s now: {now / then:.2f}{remark}", flush=True)
        print(f"The median ratio is {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
