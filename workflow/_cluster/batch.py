"""A cluster whose scheduler is in this process, and whose workers are batch jobs."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from distributed import Client

from workflow._cluster import keys, killed_driver, network
from workflow._cluster.errors import explained
from workflow._cluster.header import refuse_arrays
from workflow._cluster.jobs import Jobs
from workflow._cluster.pool import Pool
from workflow._cluster.scheduler import own_scheduler, quiet_logs
from workflow._cluster.scripts import KEYS, LOGS, worker_script
from workflow._cluster.systems import SYSTEMS
from workflow._console import interrupts
from workflow._study.cluster import Cluster


class _BatchPool(Pool):
    def __init__(self, client: Client, cluster: Cluster, jobs: Jobs, folder: Path) -> None:
        super().__init__(client)
        self._cluster, self._jobs, self._folder = cluster, jobs, folder

    def _supervise(self, done: int, left: int) -> None:
        needed = math.ceil(left / (self._cluster.cores or 1))
        with interrupts.shielded():  # A job whose id is not yet noted could not be released.
            before = self._jobs.ids
            self._jobs.maintain(min(self._cluster.jobs, needed), self.workers, done)
            if self._jobs.ids != before:
                killed_driver.record(self._folder, self._cluster.kind, self._jobs.ids)


@contextmanager
def batch(cluster: Cluster, study: str, folder: Path) -> Iterator[Pool]:
    """``folder`` is the study's. The nodes read their keys from it, and write their logs to it."""
    refuse_arrays(cluster)
    host = network.driver_address(cluster)
    (folder / LOGS).mkdir(exist_ok=True)
    with quiet_logs(), ExitStack() as stack:
        with explained("the scheduler for the worker jobs cannot start"):
            workers = cluster.jobs * (cluster.cores or 1)
            client = stack.enter_context(own_scheduler(workers, host=host))
        address = client.cluster.scheduler_address
        script = partial(worker_script, cluster, study, scheduler=address, keys=folder / KEYS)
        jobs = Jobs(SYSTEMS[cluster.kind], script, folder / LOGS)
        # The jobs and the key files would outlive this process, so they are removed before the
        # scheduler is closed: a SIGKILL may be on its way.
        external = ExitStack()
        try:
            external.enter_context(keys.shared(client.security, folder / KEYS))
            external.callback(jobs.release)
            yield _BatchPool(client, cluster, jobs, folder)
        finally:
            with interrupts.shielded():
                external.close()
