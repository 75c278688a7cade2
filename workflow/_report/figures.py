"""The figures of a report. If one cannot be drawn, the rest of the report is still written."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from catalog import open_study

FIGURES = "figures"


class Figures(NamedTuple):
    """The names of those that were written, and a sentence on each that could not be."""

    drawn: list[str]
    troubles: list[str]


def draw(lattice: xr.Dataset, folder: Path) -> Figures:
    """Write the figures of the study in ``folder``."""
    with suppress(Exception):
        return _draw_here(lattice, folder)
    try:  # A bad MPLBACKEND or matplotlibrc stops matplotlib from being imported at all.
        return _draw_in_clean_process(folder)
    except Exception as error:
        return Figures([], [f"No figure could be drawn: {error}"])


def _draw_here(lattice: xr.Dataset, folder: Path) -> Figures:
    troubles = []

    def record(name: str, error: Exception) -> None:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        troubles.append(f"The figure '{name}' could not be drawn: {cause}")

    return Figures(lattice.kpz.plot.save(folder / FIGURES, on_error=record), troubles)


def _draw_in_clean_process(folder: Path) -> Figures:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        Path(scratch, "matplotlibrc").touch()  # One in the working folder hides all others.
        environment = os.environ | {
            "MPLBACKEND": "agg",
            "MPLCONFIGDIR": scratch,
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        }
        process = subprocess.run(
            [sys.executable, "-m", __name__, folder.absolute()],
            cwd=scratch,
            env=environment,
            capture_output=True,
            errors="replace",
        )
    if process.returncode:
        last_line = process.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(last_line or f"Python ended with status {process.returncode}")
    return Figures(*json.loads(process.stdout.splitlines()[-1]))


if __name__ == "__main__":
    study = Path(sys.argv[1])
    print(json.dumps(_draw_here(open_study(study), study)))
