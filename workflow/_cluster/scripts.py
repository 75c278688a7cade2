"""Job scripts, for workers and for the driver."""

import re
import shlex
import sys
from pathlib import Path

from workflow._cluster import network
from workflow._cluster.header import driver_header, setting, setting_lines, worker_header
from workflow._cluster.systems import SYSTEMS
from workflow._cluster.systems.base import SEARCH_PATHS
from workflow._study.cluster import Cluster

#: The folders of the TLS keys and of the logs. They lie in the study's, which the nodes share.
KEYS, LOGS = ".keys", "logs"
#: Seconds for which a worker tries to reach the scheduler.
DEATH_TIMEOUT = 60
#: A job's name holds at most this many characters of the study's.
LONGEST_TITLE = 36
#: The variables of every worker, local or in a job.
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")},
    # Dask's defaults make glibc return each freed array to the system, and a solve then spends its
    # time on page faults. With these it keeps up to 256 MiB, for arrays of up to 32 MiB.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
#: Without -P, a user's own workflow.py or catalog.py in the current folder would hide ours.
PYTHON = f"{shlex.quote(sys.executable)} -P"


def worker_script(cluster: Cluster, study: str, worker: str, scheduler: str, keys: Path) -> str:
    """A job of single-threaded workers, whose names begin with ``worker``.

    ``keys`` is the study's folder of that name. The log is ``worker``.log, in its LOGS.
    """
    arguments = [
        *(scheduler, "--name", worker, "--nthreads", 1, "--nworkers", cluster.cores or 1),
        *("--nanny", "--death-timeout", DEATH_TIMEOUT),
        *("--tls-ca-file", keys / "cert.pem", "--tls-cert", keys / "cert.pem"),
        *("--tls-key", keys / "key.pem", "--protocol", "tls"),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        # Dask would pause a worker near its limit for ever, since it has no data to move to disk.
        *("--memory-limit", 0),
    ]
    command = f"{PYTHON} -m distributed.cli.dask_worker {shlex.join(map(str, arguments))}"
    if scratch := setting(cluster, "local-directory"):
        command += f' --local-directory "{scratch}"'  # It is often $TMPDIR, for the node to expand.
    log = keys.parent / LOGS / f"{worker}.log"
    header = worker_header(cluster, _job_name(study, worker.removeprefix("worker_")))
    return _script(cluster, header, log, command)


def driver_script(cluster: Cluster, study: str, arguments: list[str], log: Path) -> str:
    """A job of one core that runs ``kpz`` with these arguments."""
    header = driver_header(cluster, _job_name(f"driver-{study}", log.stem.removeprefix("driver_")))
    address = network.addresses().get(cluster.interface or "")
    variables = {network.SUBMITTED_FROM: address} if address else {}
    return _script(
        cluster, header, log, f"{PYTHON} -m workflow {shlex.join(arguments)}", **variables
    )


def _job_name(title: str, unique: str) -> str:
    """No other job has the text ``unique``, so one whose id was lost can be found by its name."""
    return re.sub(r"[^\w-]", "_", f"kpz-{title[:LONGEST_TITLE]}-{unique}", flags=re.ASCII)


def _script(cluster: Cluster, header: list[str], log: Path, command: str, **variables: str) -> str:
    lines = [setting(cluster, "shebang") or "#!/usr/bin/env bash", "", *header, ""]
    if SYSTEMS[cluster.kind].output_file(log) != log:
        lines += [f"exec >>{shlex.quote(str(log))} 2>&1", f"cd {shlex.quote(str(log.parent))}"]
    lines += [f'[ -z "${{KPZ_{name}-}}" ] || export {name}="$KPZ_{name}"' for name in SEARCH_PATHS]
    lines += cluster.prologue or setting_lines(cluster, "job-script-prologue", "env-extra")
    variables = ENVIRONMENT | variables
    lines.append("export " + " ".join(f"{name}={value}" for name, value in variables.items()))
    # With exec, the batch system's signals reach the program, and not just a shell above it.
    return "\n".join([*lines, f"exec {command}", ""])
