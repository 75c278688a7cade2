"""Job scripts, for workers and for the driver. dask-jobqueue writes them."""

import importlib
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import Any
from unittest import mock

from workflow._cluster.systems import SYSTEMS
from workflow._study.cluster import Cluster

#: In the study's folder, which the nodes share.
KEYS, LOGS = ".keys", "logs"
#: Seconds for which a worker tries to reach the scheduler.
DEATH_TIMEOUT = 60
GB_PER_CORE = 2
DRIVER_MEMORY = "3GB"
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")},
    # Dask has glibc hand back every freed array, and a solve then spends its time on page faults.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
#: Without -P, a user's own workflow.py or catalog.py in the current folder would hide ours.
PYTHON = f"{shlex.quote(sys.executable)} -P"


def worker_script(cluster: Cluster, study: str, worker: str, scheduler: str, keys: Path) -> str:
    """A job of single-threaded workers, whose names begin with ``worker``."""
    cores = cluster.cores or 1
    arguments = [
        *("--tls-ca-file", keys / "cert.pem", "--tls-cert", keys / "cert.pem"),
        *("--tls-key", keys / "key.pem", "--protocol", "tls"),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        # Dask would pause a worker near its limit for ever, having nothing to spill.
        *("--memory-limit", "0"),
    ]
    job = _job(
        cluster,
        f"kpz-{study}",
        cluster.walltime,
        scheduler=scheduler,
        name=worker,
        cores=cores,
        processes=cores,
        memory=cluster.memory or f"{GB_PER_CORE * cores}GB",
        interface=cluster.interface,
        death_timeout=DEATH_TIMEOUT,
        python=PYTHON,
        worker_extra_args=[shlex.quote(str(argument)) for argument in arguments],
    )
    return str(job.job_script())


def driver_script(cluster: Cluster, study: str, arguments: list[str]) -> str:
    """A job of one core that runs ``kpz`` with these arguments."""
    walltime = cluster.driver_walltime or cluster.walltime
    job = _job(cluster, f"kpz-driver-{study}", walltime, name="", cores=1, memory=DRIVER_MEMORY)
    command = f"exec {PYTHON} -m workflow {shlex.join(arguments)}"
    return "\n".join([job.shebang, "", job.job_header, *_prologue(cluster), command, ""])


def _prologue(cluster: Cluster) -> list[str]:
    return [*cluster.prologue, "export " + " ".join(f"{k}={v}" for k, v in ENVIRONMENT.items())]


def _job(cluster: Cluster, title: str, walltime: str, **options: Any) -> Any:
    system = SYSTEMS[cluster.kind]
    return _job_class(system.job_class)(
        job_name=re.sub(r"[^\w-]", "_", title, flags=re.ASCII)[:64],
        queue=cluster.queue,
        walltime=system.walltime(walltime),
        job_script_prologue=_prologue(cluster),
        job_extra_directives=[re.sub(r"^#\S+ +", "", line) for line in cluster.directives],
        log_directory=None,
        **{system.account_key: cluster.account},
        **options,
    )


def _job_class(name: str) -> Any:
    """Importing dask_jobqueue takes over Ctrl-C, and for that reason fails off the main thread."""
    module, _, job_class = name.partition(".")
    with mock.patch.object(signal, "signal"):
        return getattr(importlib.import_module(f"dask_jobqueue.{module}"), job_class)
