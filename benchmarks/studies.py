"""What the workflow adds to the solves. Every figure is of a whole ``kpz`` command.

python benchmarks/studies.py [PART ...]    (about 15 minutes)
"""

import os
import random
import sys
import tempfile
import time
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL

import psutil
import xarray as xr
from threadpoolctl import threadpool_limits

import catalog
import kpzsolve

WORKERS = 2
#: The cells that are solved again in this process, to learn the CPU time of a bare solve.
SAMPLE = 1000


@dataclass(frozen=True)
class Cost:
    seconds: float
    #: CPU seconds of the driver, which holds the scheduler, and of it and its workers together.
    driver_cpu: float
    cpu: float
    #: The driver's peak.
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu:.1f} s of CPU, {self.megabytes:.0f} MB)"


def kpz(line: str, status: int = 0) -> Cost:
    started, before, peak, driver_cpu = time.perf_counter(), _children_cpu(), 0, 0.0
    command = [Path(sys.executable).with_name("kpz"), *line.split()]
    driver = psutil.Popen(command, stdout=DEVNULL, stderr=DEVNULL)
    while driver.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, driver.memory_info().rss)
            driver_cpu = sum(driver.cpu_times()[:2])
        time.sleep(0.05)
    if driver.wait() != status:
        sys.exit(f"kpz {line} ended with status {driver.wait()}")
    return Cost(time.perf_counter() - started, driver_cpu, _children_cpu() - before, peak / 1e6)


def _children_cpu() -> float:
    return os.times().children_user + os.times().children_system


def papers_study() -> None:
    print(f"The paper's study: {kpz(f'run --workers {WORKERS}').seconds:.0f} s")
    print(
        f"With nothing to do: {kpz('run').seconds:.1f} s; kpz --help: {kpz('--help').seconds:.2f} s"
    )


def scaling() -> None:
    Path("dear.toml").write_text(
        'Lambda = { from = 10, to = 1e6, count = 200, spacing = "log" }\nresolution = [64, 80]'
    )
    one, two = (
        kpz(f"run dear.toml --workers {n} --output {n} --no-report").seconds for n in (1, 2)
    )
    print(f"400 fine cells: {one:.0f} s on one worker, {two:.0f} s on two; ratio {one / two:.2f}")


def overhead(name: str, study: str) -> Cost:
    """Overhead is the wall time that the solves do not explain, with the cluster's start."""
    Path(f"{name}.toml").write_text(study)
    run = kpz(f"run {name}.toml --workers {WORKERS} --no-report")
    seconds = catalog.open_study(f"results/{name}").seconds
    unexplained = run.seconds - float(seconds.sum()) / WORKERS
    print(f"{name}, {seconds.size:,} cells: {run}")
    print(f"  overhead {1e3 * unexplained / seconds.size:.2f} ms a cell", flush=True)
    print(f"  nothing to do, with no report: {kpz(f'run {name}.toml --no-report')}", flush=True)
    return run


def with_report(name: str) -> None:
    print(f"  writing the report: {kpz(f'run {name}.toml')}")
    print(f"  nothing to do: {kpz(f'run {name}.toml')}")
    print(f"  {sum(1 for _ in Path('results', name).rglob('*')):,} files and folders", flush=True)


def two_axes() -> None:
    for histories in (False, True):
        for cells in (1_000, 10_000):
            name = f"{cells}-{'histories' if histories else 'bare'}"
            overhead(
                name,
                f"Lambda = {{ from = 0.1, to = 2, count = {cells // 4} }}\n"
                f"resolution = [8, 9, 10, 11]\nhistories = {histories}",
            )
            with_report(name)


def parabolas(Ls: int, Lambdas: int) -> str:
    return (
        f"Lambda = {{ from = 0.1, to = 1, count = {Lambdas} }}\n"
        "resolution = [8, 9, 10, 11]\nhistories = false\n"
        f'[initial]\nkind = "parabola"\nL = {{ from = 1, to = 4, count = {Ls} }}'
    )


def three_axes() -> None:
    run = overhead("large", parabolas(25, 1000))
    lattice = catalog.open_study("results/large")
    driver, whole = (1e3 * cpu / lattice.H.size for cpu in (run.driver_cpu, run.cpu))
    print(
        f"  CPU a cell: {whole:.2f} ms, of which the driver takes {driver:.2f} ms and a bare "
        f"solve {1e3 * bare_solve(lattice):.2f} ms",
        flush=True,
    )
    with_report("large")


def bare_solve(lattice: xr.Dataset) -> float:
    """The mean CPU seconds of a cell's solve, with no workflow around it."""
    chance = random.Random(0)
    cells = [chance.choices(lattice[axis].to_numpy().tolist(), k=SAMPLE) for axis in lattice.H.dims]
    with threadpool_limits(1):
        started = time.process_time()
        for L, Lambda, resolution in zip(*cells, strict=True):
            initial, method = kpzsolve.Parabola(L), lattice.attrs["method"]
            kpzsolve.solve(Lambda, initial=initial, method=method, resolution=resolution)
        return (time.process_time() - started) / SAMPLE


def past_the_limit() -> None:
    Path("vast.toml").write_text(parabolas(10_000, 10_000))
    print(f"400 million cells are refused in {kpz('run vast.toml', status=2)}")


if __name__ == "__main__":
    every = papers_study, scaling, two_axes, three_axes, past_the_limit
    parts = {part.__name__: part for part in every}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
