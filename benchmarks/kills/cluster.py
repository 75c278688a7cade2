"""One Dask cluster for all the rounds. Each process is forked with its imports done."""

import asyncio
import logging
import multiprocessing
import pickle
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import dask
from dask.base import tokenize
from distributed import Scheduler, Worker

from benchmarks.kills.ledger import Ledger
from catalog import disk
from kpzsolve.quantities import Paths, Point

WORKERS = 2
#: The least seconds of a solve. Longer ones spread the cells over more of the driver's batches.
SOLVE = 0.04

_LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
}
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        __name__,
        "benchmarks.kills.driver",
        "workflow._run.run",
        "workflow._run.dispatch",
        "dask.array",
    ]
)


def fork(program: Callable[..., None], *arguments: Any) -> BaseProcess:
    process = _FORKS.Process(target=program, args=arguments, daemon=True)
    process.start()
    return process


class Cluster:
    def __init__(self, ledger: Ledger) -> None:
        ours, theirs = _FORKS.Pipe()
        self._ledger, self._scheduler = ledger, fork(_schedule, theirs)
        theirs.close()
        self.address: str = ours.recv()
        self.workers: list[BaseProcess] = []
        self.replace_workers()

    def replace_workers(self) -> None:
        """Start a worker for each that has died."""
        self.workers = [worker for worker in self.workers if worker.is_alive()]
        while len(self.workers) < WORKERS:
            self.workers.append(fork(_work, self.address, self._ledger))

    def close(self) -> None:
        for process in (*self.workers, self._scheduler):
            process.kill()
            process.join()


def _schedule(pipe: Connection) -> None:
    _serve(lambda: Scheduler(port=0, **_LOOPBACK), pipe.send)


def _work(address: str, ledger: Ledger) -> None:
    """The rounds ask for the same few cells, so the answers are kept. Every request is noted."""
    real_compute, scratch = Paths.compute, ledger.file.parent

    def compute(paths: Paths, point: Point, /, resolution: int) -> dict[str, Any]:
        initial = point.problem.initial
        ledger.note("solve", getattr(initial, "L", None), point.Lambda, resolution)
        time.sleep(SOLVE)
        x = paths.x(point.Lambda) if paths.histories else None
        name = tokenize(repr(initial), paths.method, point.Lambda, resolution, x)
        if not (kept := scratch / name).exists():
            with disk.replacing(kept) as draft:
                draft.write_bytes(pickle.dumps(real_compute(paths, point, resolution)))
        return pickle.loads(kept.read_bytes())

    Paths.compute = compute
    _serve(lambda: Worker(address, nthreads=1, local_directory=str(scratch), **_LOOPBACK))


def _serve(make: Callable[[], Any], announce: Callable[[str], Any] = str) -> None:
    async def serve() -> None:
        async with make() as server:
            announce(server.address)
            await server.finished()

    logging.disable()
    with dask.config.set(_SETTINGS):
        asyncio.run(serve())
