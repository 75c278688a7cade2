"""Slurm. A job's full id is ``number``, or ``number;cluster`` if it was sent to a named cluster."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import ClassVar

from workflow._cluster.systems.base import WARNING, Phase, Request, Role, State, System, clock

_FINISHED = (
    "BOOT_FAIL|CANCELLED|COMPLETED|COMPLETING|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED"
    "|TIMEOUT"
)
#: States, and reasons for waiting, that only a person can end. A plain hold is someone's wish.
_STUCK = (
    "SPECIAL_EXIT|requeued.held|JobHoldMaxRequeue|DependencyNeverSatisfied|BadConstraints"
    "|InvalidAccount|InvalidQOS"
)
#: The variables that outrank an option of the header, where their name is not the option's.
_VARIABLES = {
    "-p": "SBATCH_PARTITION",
    "-A": "SBATCH_ACCOUNT",
    "-q": "SBATCH_QOS",
    "-C": "SBATCH_CONSTRAINT",
    "-M": "SBATCH_CLUSTERS SLURM_CLUSTERS",
    "--clusters": "SBATCH_CLUSTERS SLURM_CLUSTERS",
}


class Slurm(System):
    prefix = "#SBATCH"
    labels: ClassVar[Mapping[Role, str]] = {"name": "-J {}", "queue": "-p {}", "account": "-A {}"}
    roles: ClassVar[Mapping[Role, str]] = {
        "name": r"-J|--job-name",
        "log": r"-[oe]|--output|--error",
        "queue": r"-p|--partition",
        "account": r"-A|--account",
        "walltime": r"-t|--time(?!-min)",
        "cores": r"-c|--cpus-per-(task|gpu)",
        "memory": r"--mem(?!-bind)",
        "extent": r"-[nNaGB]|--(ntasks|tasks-per|nodes|mincpus|exclusive|array|gres|gpus"
        r"|sockets-per|cores-per|extra-node-info)",
    }
    standing = ("-n 1", "--export=ALL")
    jobqueue_options: ClassVar[Mapping[str, str]] = {"job-mem": "--mem={}"}
    # Filters of the listing and of scancel, defaults that outrank every header, and the
    # description of the job that we may be in.
    misleading = (
        r"(SQUEUE|SCANCEL)_.*"
        r"|SBATCH_(JOB_NAME|OUTPUT|ERROR|TIMELIMIT|MEM_PER_.*|.*PUS.*|GRES|EXCLUSIVE|ARRAY_INX"
        r"|WAIT|EXPORT|GET_USER_ENV|SIGNAL)"
        r"|SLURM_(?!CONF|CLUSTERS$|JWT$|LICENSE).*"
    )
    job_variable = "SLURM_JOB_ID"
    id_pattern = r"^(?:Submitted batch job )?(\d+(?:;\S+)?)\s*$"

    def resources(self, request: Request) -> dict[Role, list[str]]:
        return {
            "cores": [f"--cpus-per-task={request.cores}"],
            "memory": [f"--mem={request.megabytes}M"],
            "walltime": [f"-t {clock(request.seconds)}"],
        }

    def warning(self, seconds: int) -> list[str]:
        # A short job makes do with the SIGTERM at its limit: this one may come a minute early.
        return [f"--signal=B:TERM@{WARNING}"] if seconds > 10 * WARNING else []

    def submit_command(self, log: Path) -> list[str]:
        return ["sbatch", "--parsable", f"--output={log}".replace("%", "%%")]

    def job_environment(self, script: str) -> dict[str, str]:
        """A default such as SBATCH_ACCOUNT holds only where the script is silent."""
        variables = super().job_environment(script)
        for option in self.options(script):
            flag = re.split("[= ]", option)[0] if option.startswith("--") else option[:2]
            namesake = f"SBATCH_{flag[2:].upper().replace('-', '_')}"
            for name in _VARIABLES.get(flag, namesake).split():
                variables.pop(name, None)
        return variables

    def states(self, ids: Collection[str]) -> dict[str, State]:
        states = {}
        for suffix, where, numbers in _by_cluster(ids):
            for number, state, reason in self._listing(*where, f"--jobs={','.join(numbers)}"):
                words = state if reason == "None" else f"{state} ({reason})"
                states[number + suffix] = State(_phase(words), words)
        return states

    def find(self, script: str) -> list[str]:
        named = re.findall(r"(?m)^(?:-M|--clusters?)[= ]*(\S+)", "\n".join(self.options(script)))
        default = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
        clusters = (named[-1].strip("\"'") if named else default).split(",")
        mine = f"--user={os.getuid()}", f"--name={self.name(script)}"
        return [
            row[0] + suffix
            for suffix, where, _ in _by_cluster([f";{cluster}" for cluster in clusters])
            for row in self._listing(*where, *mine)
        ]

    def cancel(self, ids: Collection[str]) -> None:
        for _, where, numbers in _by_cluster(ids):
            self.ask("scancel", *where, *numbers)

    def _listing(self, *which: str) -> list[tuple[str, str, str]]:
        command = "squeue", "--all", "--noheader", "--states=all", "--format=%i %T %r", *which
        answer = self.ask(*command, harmless="Invalid job id")
        return re.findall(r"(?m)^ *(\d+)\S* +([A-Z_]+) +(.*?) *$", answer)


def _phase(words: str) -> Phase:
    if re.match(_FINISHED, words):
        return Phase.FINISHED
    if re.search(_STUCK, words):
        return Phase.STUCK
    return Phase.RUNNING if words.startswith("RUNNING") else Phase.WAITING


def _by_cluster(ids: Collection[str]) -> Iterator[tuple[str, list[str], list[str]]]:
    """For each cluster: the end of its ids, the options that reach it, and its jobs' numbers."""
    numbers = defaultdict(list)
    for number, _, cluster in (id.partition(";") for id in ids):
        numbers[cluster].append(number)
    for cluster, its in numbers.items():
        yield (f";{cluster}", [f"--clusters={cluster}"], its) if cluster else ("", [], its)
