"""Telling the figures that were saved for a report from a user's own files of the same names."""

import base64
from pathlib import Path

from catalog import disk

#: Every figure that ``ds.kpz.plot.save`` may write or remove, in the order of a report.
NAMES = (
    "variance",
    "skewness",
    "kurtosis",
    "body_and_tails",
    "transitions",
    "amplitude",
    "action",
    "exponents",
    "prefactor",
    "distribution",
    "sampled",
    "gap",
    "transition",
    "history_positive",
    "history_negative",
    "convergence",
    "lattice",
)
#: Each format, and the key of its metadata that names the program.
FORMATS = {"png": "Software", "pdf": "Creator"}
#: The value of that key in a figure that ``save`` wrote.
SIGNATURE = "kpzsolve ds.kpz.plot.save"
#: Copying a study may leave a figure this many seconds younger than the report made after it.
COPY_LAG = 60.0


def set_aside_foreign_figures(folder: Path, report: Path) -> list[str]:
    """Move away each file that saving the figures would destroy, unless it was saved that way.

    Returns a sentence on each.
    """
    files = [folder / f"{name}.{suffix}" for name in NAMES for suffix in FORMATS]
    foreign = [file for file in files if file.is_file() and not _is_ours(file, report)]
    return [
        f"{file} is not the report's own; it is kept as {disk.set_aside(file)}" for file in foreign
    ]


def is_signed(file: Path) -> bool:
    return SIGNATURE.encode() in file.read_bytes()


def _is_ours(file: Path, report: Path) -> bool:
    """Studies in format 1 have unsigned figures. Their PNG stands in the report, byte for byte."""
    try:
        return is_signed(file) or (
            base64.b64encode(file.with_suffix(".png").read_bytes()) + b'"' in report.read_bytes()
            and b"Matplotlib" in file.read_bytes()
            and not is_signed(file.with_suffix(".png"))
            and (file.suffix == ".png" or file.stat().st_mtime < report.stat().st_mtime + COPY_LAG)
        )
    except OSError:
        return False
