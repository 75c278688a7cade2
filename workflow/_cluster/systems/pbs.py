"""PBS Professional, OpenPBS and Torque. A job's full id is ``number.server``."""

import getpass
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems.base import (
    Phase,
    Request,
    Role,
    State,
    System,
    clock,
    one_resource_each,
)

_FINISHED = "Job has finished"
_GONE = f"Unknown Job Id|{_FINISHED}"
#: The parts of a ``select`` or ``nodes`` that give a size, and not a kind of node.
_SIZE = r"(ncpus|ppn|v?mem|mpiprocs|ompthreads|n?gpus)="


class PBS(System):
    """It needs no warning: qdel and the walltime both send SIGTERM first."""

    prefix = "#PBS"
    labels: ClassVar[Mapping[Role, str]] = {"name": "-N {}", "queue": "-q {}", "account": "-A {}"}
    roles: ClassVar[Mapping[Role, str]] = {
        "name": r"-N",
        "log": r"-[oejk]",
        "queue": r"-q",
        "account": r"-A",
        "walltime": r"-l walltime=",
        "cores": r"-l (select|nodes|ncpus|procs)=",
        "memory": r"-l p?v?mem=",
        "extent": r"-[Jt]|-n$|-l (place=.*excl|n?gpus=|naccesspolicy=)",
    }
    standing = ("-S /bin/bash", "-j oe", "-V")
    jobqueue_options: ClassVar[Mapping[str, str]] = {"resource-spec": "-l {}"}
    # Another prefix for the header, and the description of the job that we may be in.
    misleading = r"PBS_(DPREFIX|O_.*|JOB.*|NODE.*|NUM_.*|ARRAY.*|QUEUE|ENVIRONMENT|TASKNUM)|NCPUS"
    job_variable = "PBS_JOBID"
    id_pattern = r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$"

    def split(self, directive: str) -> list[str]:
        return one_resource_each(super().split(directive))

    def resources(self, request: Request) -> dict[Role, list[str]]:
        chunks = re.findall(r"(?m)^-l (?:select|nodes)=([^+\n]*)", "\n".join(request.options))
        parts = chunks[-1].split(":")[1:] if chunks else []
        kind = "".join(f":{part}" for part in parts if not re.match(_SIZE, part))
        memory = f"mem={request.megabytes}mb"
        if self._is_torque():
            size = f"nodes=1:ppn={request.cores}{kind}"
        elif any(re.match(r"-l (ncpus|mem)=", option) for option in request.in_force):
            size = f"ncpus={request.cores}"  # The older form, which cannot be mixed with select.
        else:
            size = f"select=1:ncpus={request.cores}:{memory}{kind}"
        return {
            "cores": [f"-l {size}"],
            "memory": [] if memory in size else [f"-l {memory}"],
            "walltime": [f"-l walltime={clock(request.seconds)}"],
        }

    def report(self, log: Path) -> Path:
        """It stays on the node until the job has ended."""
        return log.with_suffix(".out")

    def submit_command(self, log: Path) -> list[str]:
        return ["qsub", "-o", self.report(log).name]

    def states(self, ids: Collection[str]) -> dict[str, State]:
        answer = self.ask("qstat", "-f", *ids, harmless=_GONE)
        # The server's name may come back longer or shorter than qsub gave it.
        full = {_short(id): id for id in ids}
        states = {
            _short(id): State(Phase.FINISHED, "finished")
            for id in re.findall(rf"(\S+) {_FINISHED}", answer)
        }
        states |= {_short(id): _state(job) for id, job in _records(answer).items()}
        return {full[id]: state for id, state in states.items() if id in full}

    def find(self, script: str) -> list[str]:
        which = ["-u", getpass.getuser(), "-N", self.name(script)]
        if servers := re.findall(r"(?m)^-q.*(@\S+)", "\n".join(self.options(script))):
            which += ["-q", servers[-1]]
        return re.findall(r"(?m)^\d\S*", self.ask("qselect", *which))

    def cancel(self, ids: Collection[str]) -> None:
        self.ask("qdel", *ids)

    def _is_torque(self) -> bool:
        """Torque takes ``select`` and ignores it. The others answer ``pbs_version = ...``."""
        with suppress(ClusterError):
            return bool(re.search(r"(?im)^version:", self.ask("qstat", "--version")))
        return False


def _short(id: str) -> tuple[str, ...]:
    return tuple(re.split(r"[.@:]", id)[:2])


def _records(answer: str) -> dict[str, dict[str, str]]:
    """The attributes of each job in ``qstat -f``, which folds long lines with a tab."""
    records = answer.replace("\n\t", "").split("Job Id:")[1:]
    return {text.split()[0]: dict(re.findall(r"(\S+) = (.*\S)", text)) for text in records}


def _state(job: Mapping[str, str]) -> State:
    code, comment = job.get("job_state", ""), job.get("comment", "")
    words = f"{code} ({comment})" if comment else code
    if code in ("C", "E", "F", "X"):
        status = job.get("Exit_status") or job.get("exit_status")
        return State(Phase.FINISHED, f"exit status {status}" if status else "finished")
    # The server itself holds a job that it has failed to start, or whose password is bad.
    if code == "H" and ({*job.get("Hold_Types", "")} & {*"sp"} or "failed" in comment):
        return State(Phase.STUCK, words)
    return State(Phase.RUNNING if code == "R" else Phase.WAITING, words)
