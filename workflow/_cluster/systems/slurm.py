"""Slurm. A job's full id is ``number``, or ``number;cluster`` if it was sent to a named cluster."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import ClassVar

from workflow._cluster.systems.base import Phase, Request, Role, State, System, last_match

_FINISHED = (
    "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
)
#: A job that is requeued passes through these too.
_ENDING = "COMPLETING|STAGE_OUT"
#: States, and reasons for waiting, that only a person can end. A hold by a user is waiting.
_STUCK = (
    "SPECIAL_EXIT|requeued.held|JobHoldMaxRequeue|DependencyNeverSatisfied|BadConstraints"
    "|InvalidAccount|InvalidQOS"
)
#: The longest walltime, in seconds, of a job that gets no warning before its limit.
_SHORT_JOB = 600
#: The variables that override an option of the header, where their name is not the option's.
_VARIABLES = {
    "-p": "SBATCH_PARTITION",
    "-A": "SBATCH_ACCOUNT",
    "-q": "SBATCH_QOS",
    "-C": "SBATCH_CONSTRAINT",
    "-M": "SBATCH_CLUSTERS SLURM_CLUSTERS",
    "--clusters": "SBATCH_CLUSTERS SLURM_CLUSTERS",
}


class Slurm(System):
    kind, prefix, submitter, canceller = "slurm", "#SBATCH", "sbatch", "scancel"
    labels: ClassVar = {"name": "-J {}", "queue": "-p {}", "account": "-A {}"}
    roles: ClassVar = {
        "name": r"-J|--job-name",
        "log": r"-[oe]|--output|--error",
        "queue": r"-p|--partition",
        "account": r"-A|--account",
        "walltime": r"-t|--time(?!-min)",
        "cores": r"-c|--cpus-per-(task|gpu)",
        "memory": r"--mem(?!-bind)",
        "extent": r"-[nNGB]|--(ntasks|tasks-per|nodes|mincpus|exclusive|gres|gpus"
        r"|sockets-per|cores-per|extra-node-info)",
    }
    array_pattern = r"-a|--ar"
    fixed_options = ("-n 1", "--export=ALL")
    jobqueue_options: ClassVar = {"job-mem": "--mem={}"}
    # Those that filter squeue and scancel, override every header, or describe an enclosing job.
    dropped_variables = (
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
            "walltime": [f"-t {self.clock(request.seconds)}"],
        }

    def warning(self, seconds: int) -> list[str]:
        # This signal may come a minute early, so a short job gets only the SIGTERM at its limit.
        return [f"--signal=B:TERM@{self.warning_seconds(seconds)}"] if seconds > _SHORT_JOB else []

    def submit_options(self, log: Path) -> list[str]:
        # A job that is run again would otherwise empty its log.
        return ["--parsable", "--open-mode=append", f"--output={log}".replace("%", "%%")]

    def job_environment(self, script: str) -> dict[str, str]:
        """A default such as SBATCH_ACCOUNT holds only where the script is silent."""
        variables = super().job_environment(script)
        for option in self.options(script):
            flag = re.split("[= ]", option)[0] if option.startswith("--") else option[:2]
            same_name = f"SBATCH_{flag[2:].upper().replace('-', '_')}"
            for name in _VARIABLES.get(flag, same_name).split():
                variables.pop(name, None)
        return variables

    def states(self, ids: Collection[str]) -> dict[str, State]:
        states = {}
        for suffix, where, numbers in _by_cluster(ids):
            for number, state, reason in self._listing(*where, f"--jobs={','.join(numbers)}"):
                text = state if reason == "None" else f"{state} ({reason})"
                states[number + suffix] = State(_phase(text), text)
        return states

    def find(self, script: str) -> list[str]:
        named = last_match(r"(?:-M|--clusters?)[= ]*(\S+)", self.options(script))
        default = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
        clusters = (named.strip("\"'") if named else default).split(",")
        mine = f"--user={os.getuid()}", f"--name={self.name(script)}"
        return [
            row[0] + suffix
            for suffix, where, _ in _by_cluster([f";{cluster}" for cluster in clusters])
            for row in self._listing(*where, *mine)
        ]

    def cancel(self, ids: Collection[str]) -> None:
        for _, where, numbers in _by_cluster(ids):
            self.ask(self.canceller, *where, *numbers)

    def _listing(self, *which: str) -> list[tuple[str, str, str]]:
        command = "squeue", "--all", "--noheader", "--states=all", "--format=%i %T %r", *which
        answer = self.ask(*command, harmless="Invalid job id")
        return re.findall(r"(?m)^ *(\d+)\S* +([A-Z_]+) +(.*?) *$", answer)


def _phase(text: str) -> Phase:
    if re.match(_FINISHED, text):
        return Phase.FINISHED
    if re.match(_ENDING, text):
        return Phase.ENDING
    if re.search(_STUCK, text):
        return Phase.STUCK
    return Phase.RUNNING if text.startswith("RUNNING") else Phase.WAITING


def _by_cluster(ids: Collection[str]) -> Iterator[tuple[str, list[str], list[str]]]:
    """For each cluster: the end of its ids, the options that reach it, and its jobs' numbers."""
    numbers = defaultdict(list)
    for number, _, cluster in (id.partition(";") for id in ids):
        numbers[cluster].append(number)
    for cluster, its in numbers.items():
        yield (f";{cluster}", [f"--clusters={cluster}"], its) if cluster else ("", [], its)
