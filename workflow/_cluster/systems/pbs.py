"""PBS Professional, OpenPBS and Torque. A job's full id is ``number.server``."""

import getpass
import re
from collections.abc import Collection, Mapping
from typing import ClassVar

from workflow._cluster.systems.base import Phase, QsubSystem, Request, Role, State, last_match

_FINISHED = "Job has finished"
_GONE = f"Unknown Job Id|{_FINISHED}"
#: The parts of a ``select`` or ``nodes`` that give a size, and not a kind of node.
_SIZE = r"(ncpus|ppn|v?mem|mpiprocs|ompthreads|n?gpus)="


class PBS(QsubSystem):
    """It needs no warning: qdel and the walltime both send SIGTERM first."""

    kind, prefix = "pbs", "#PBS"
    # That file stays on the node until the job has ended.
    output_suffix = ".out"
    labels: ClassVar = {"name": "-N {}", "queue": "-q {}", "account": "-A {}"}
    roles: ClassVar = {
        "name": r"-N",
        "log": r"-[oejk]",
        "queue": r"-q",
        "account": r"-A",
        "walltime": r"-l walltime=",
        "cores": r"-l (select|nodes|ncpus|procs)=",
        "memory": r"-l p?v?mem=",
        "extent": r"-[Jt]|-n$|-l (place=.*excl|n?gpus=|naccesspolicy=)",
    }
    fixed_options = ("-S /bin/bash", "-j oe", "-V")
    # Those that change the header's prefix, or describe an enclosing job.
    dropped_variables = (
        r"PBS_(DPREFIX|O_.*|JOB.*|NODE.*|NUM_.*|ARRAY.*|QUEUE|ENVIRONMENT|TASKNUM)|NCPUS"
    )
    job_variable = "PBS_JOBID"
    id_pattern = r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$"

    def resources(self, request: Request) -> dict[Role, list[str]]:
        parts = last_match(r"-l (?:select|nodes)=([^+\n]*)", request.options).split(":")[1:]
        node_type = "".join(f":{part}" for part in parts if not re.match(_SIZE, part))
        memory = f"mem={request.megabytes}mb"
        # Torque takes ``select`` and ignores it. The others answer ``pbs_version = ...`` here.
        if re.search(r"(?im)^version:", self.ask_if_possible("qstat", "--version")):
            size = f"nodes=1:ppn={request.cores}{node_type}"
        elif any(re.match(r"-l (ncpus|mem)=", option) for option in request.kept_options):
            size = f"ncpus={request.cores}"  # The older form, which cannot be mixed with select.
        else:
            size = f"select=1:ncpus={request.cores}:{memory}{node_type}"
        return {
            "cores": [f"-l {size}"],
            "memory": [] if memory in size else [f"-l {memory}"],
            "walltime": [f"-l walltime={self.clock(request.seconds)}"],
        }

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
        if server := last_match(r"-q.*(@\S+)", self.options(script)):
            which += ["-q", server]
        return re.findall(r"(?m)^\d\S*", self.ask("qselect", *which))


def _short(id: str) -> tuple[str, ...]:
    """The job's number, and the first word of its server's name."""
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
