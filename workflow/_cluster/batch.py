"""A cluster whose scheduler is in this process, and whose workers are batch jobs."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import dask
import psutil
from distributed import Client, Scheduler, Security, SpecCluster

from catalog._store import disk
from workflow._cluster.jobs import Jobs
from workflow._cluster.local import NO_WEB, SETTINGS
from workflow._cluster.pool import Pool
from workflow._cluster.scripts import KEYS, LOGS, worker_script
from workflow._cluster.systems import SYSTEMS
from workflow._study.cluster import Cluster


class _BatchPool(Pool):
    def __init__(self, client: Client, cluster: Cluster, jobs: Jobs) -> None:
        super().__init__(client)
        self._cluster, self._jobs = cluster, jobs

    def _supervise(self, done: int, left: int) -> None:
        needed = math.ceil(left / (self._cluster.cores or 1))
        self._jobs.tend(min(self._cluster.jobs, needed), self.workers, done)


@contextmanager
def batch(cluster: Cluster, study: str, folder: Path) -> Iterator[Pool]:
    """``folder`` is the study's. The nodes read their keys from it, and write their logs to it."""
    if cluster.interface not in (None, *(interfaces := psutil.net_if_addrs())):
        raise ValueError(
            f"cluster.interface: this host has no {cluster.interface}; it has "
            f"{', '.join(interfaces)}. If only the nodes have it, use `kpz submit`"
        )
    (folder / LOGS).mkdir(exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        security = stack.enter_context(_shared_keys(folder / KEYS))
        options = {"interface": cluster.interface, "port": 0, "protocol": "tls://", **NO_WEB}
        head = SpecCluster(
            scheduler={"cls": Scheduler, "options": {"security": security, **options}},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(closing(head))
        client = stack.enter_context(closing(Client(head, set_as_default=False)))
        script = partial(
            worker_script, cluster, study, scheduler=head.scheduler_address, keys=folder / KEYS
        )
        jobs = Jobs(SYSTEMS[cluster.kind], script, folder / LOGS)
        stack.callback(jobs.release)
        yield _BatchPool(client, cluster, jobs)


@contextmanager
def _shared_keys(folder: Path) -> Iterator[Security]:
    """New keys for one run, in files that only the user can read."""
    security = Security.temporary()
    disk.remove(folder)
    folder.mkdir(mode=0o700)
    try:
        for name, text in (("cert", security.tls_worker_cert), ("key", security.tls_worker_key)):
            (folder / f"{name}.pem").touch(mode=0o600)
            (folder / f"{name}.pem").write_text(text)
        yield security
    finally:
        disk.remove(folder)
