"""What the workflow adds to the solves. Every figure is of a whole ``kpz`` command.

python benchmarks/studies.py    (about 20 minutes, most of it 10,000 histories)
"""

import sys
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path
from subprocess import DEVNULL

import psutil

import catalog

WORKERS = 2


def kpz(line: str) -> tuple[float, float]:
    """The command's seconds, and the peak megabytes of the driver."""
    started, peak = time.perf_counter(), 0
    command = [Path(sys.executable).with_name("kpz"), *line.split()]
    driver = psutil.Popen(command, stdout=DEVNULL, stderr=DEVNULL)
    while driver.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, driver.memory_info().rss)
        time.sleep(0.05)
    if driver.wait():
        sys.exit(f"kpz {line} failed")
    return time.perf_counter() - started, peak / 1e6


def papers_study() -> None:
    print(f"The paper's study: {kpz(f'run --workers {WORKERS}')[0]:.0f} s")
    print(f"With nothing to do: {kpz('run')[0]:.1f} s; kpz --help: {kpz('--help')[0]:.2f} s")


def scaling() -> None:
    Path("dear.toml").write_text(
        'Lambda = { from = 10, to = 1e6, count = 100, spacing = "log" }\nresolution = [64, 80]'
    )
    one, two = (kpz(f"run dear.toml --workers {n} --output {n} --no-report")[0] for n in (1, 2))
    print(f"200 fine cells: {one:.0f} s on one worker, {two:.0f} s on two; ratio {one / two:.2f}")


def overhead(cells: int, histories: bool) -> None:
    """Overhead is the wall time that the solves do not explain, with the cluster's start."""
    name = f"{cells}-{histories}"
    Path(f"{name}.toml").write_text(
        f"Lambda = {{ from = 0.1, to = 2, count = {cells // 4} }}\n"
        f"resolution = [8, 9, 10, 11]\nhistories = {histories}"
    )
    seconds, megabytes = kpz(f"run {name}.toml --workers {WORKERS} --no-report")
    solving = float(catalog.open_study(f"results/{name}").seconds.sum()) / WORKERS
    reporting, report_megabytes = kpz(f"run {name}.toml")
    files = sum(1 for _ in Path("results", name).rglob("*"))
    print(
        f"{cells:,} cells, {histories=}: {seconds:.0f} s, overhead "
        f"{1e3 * (seconds - solving) / cells:.1f} ms a cell; report {reporting:.0f} s; driver "
        f"{max(megabytes, report_megabytes):.0f} MB; {files:,} files and folders; "
        f"nothing to do {kpz(f'run {name}.toml')[0]:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        papers_study()
        scaling()
        for histories in (False, True):
            for cells in (1_000, 10_000):
                overhead(cells, histories)
