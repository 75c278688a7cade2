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
#: A *chunk* is what ``select`` asks of one host. These are the resources of a chunk that PBS has
#: built in, and ngpus, which is the usual name for GPUs.
_OF_A_CHUNK = (
    "ncpus|v?mem|mpiprocs|ompthreads|arch|host|vnode|vntype|aoe|eoe|ngpus|naccelerators"
    "|accelerator(_memory|_model)?"
)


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
        "extent": r"-n$|-l (place=.*excl|(n?gpus|naccelerators|mpiprocs|ompthreads"
        r"|naccesspolicy)=)",
    }
    array_pattern = r"-[Jt]"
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
        if self._is_torque():  # It takes ``select`` and ignores it.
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

    def arrange(self, lines: list[str]) -> list[str]:
        """Beside ``select`` or ``place``, qsub takes a chunk's resources only inside ``select``."""
        asked = dict(re.findall(r"(?m)^-l ([\w-]+)=(.*)", "\n".join(self.split(*lines))))
        if "nodes" in asked or not asked.keys() & {"select", "place"}:
            return lines
        moved = self._of_a_chunk(asked.keys() - {"select", "place", "walltime"})
        if not moved or self._is_torque():
            return lines
        added = [f"{name}={value}" for name, value in asked.items() if name in moved]
        chunks = [
            ":".join([*(p for p in chunk.split(":") if p.partition("=")[0] not in moved), *added])
            for chunk in asked.get("select", "1").split("+")
        ]
        replaced = tuple(f"-l {name}=" for name in ("select", *moved))
        others = self.without(lines, lambda option: option.startswith(replaced))
        return [*others, f"-l select={'+'.join(chunks)}"]

    def _of_a_chunk(self, names: set[str]) -> set[str]:
        """Those of these resources that belong to a chunk. A site gives its own the flag h."""
        found = {name for name in names if re.fullmatch(_OF_A_CHUNK, name)}
        if names - found:
            defined = self.ask_if_possible("qmgr", "-c", "print server")
            found |= names & {*re.findall(r"(?m)^set resource (\S+) flag = \w*h", defined)}
        return found

    def _is_torque(self) -> bool:
        """The others answer ``pbs_version = ...`` here."""
        return bool(re.search(r"(?im)^version:", self.ask_if_possible("qstat", "--version")))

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
    if code == "E":
        return State(Phase.ENDING, words)
    if code in ("C", "F", "X"):
        status = job.get("Exit_status") or job.get("exit_status")
        return State(Phase.FINISHED, f"exit status {status}" if status else "finished")
    if code == "H":
        # The server itself holds a job that it has failed to start (s), whose password is bad (p),
        # or that depends on another job (s again). Only the last of these holds ends by itself.
        holds, depend = job.get("Hold_Types", ""), job.get("depend", "")
        if "p" in holds or "failed" in comment:
            return State(Phase.STUCK, words)
        if "s" in holds and re.search(r"(^|,)(after|on:|sync|runone)", depend):
            return State(Phase.WAITING, f"H (it depends on {depend})")
        if "s" in holds:
            return State(Phase.STUCK, words)
    return State(Phase.RUNNING if code == "R" else Phase.WAITING, words)
