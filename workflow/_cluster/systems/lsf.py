"""IBM Spectrum LSF 10.1.0.2 or later, which takes a unit after an amount of memory."""

import math
import re
from collections.abc import Collection
from typing import ClassVar

from workflow._cluster.systems.base import Phase, Request, Role, State, System

_PHASES = {
    **dict.fromkeys(("RUN", "UNKWN"), Phase.RUNNING),
    **dict.fromkeys(("DONE", "EXIT", "ZOMBI"), Phase.FINISHED),
}
#: What bjobs says of a job that it no longer knows.
_GONE = r"is not found|No .*job found"


class LSF(System):
    """It needs no warning: bkill sends SIGINT and SIGTERM first, and the walltime SIGUSR2."""

    kind, prefix, submitter, canceller = "lsf", "#BSUB", "bsub", "bkill"
    # LSF writes that file only when the job has ended, and mostly with a summary of its own.
    output_suffix = ".out"
    labels: ClassVar = {"name": "-J {}", "queue": "-q {}", "account": '-P "{}"'}
    roles: ClassVar = {
        "log": r"-[oe]o? ",
        "walltime": r"-W ?\d",
        "cores": r"-n ?\d",
        "memory": r"-R .rusage\[.*\bmem=",
        "memory limit": r"-M ?\d",
        "one node": r"-R .span\[",
        "extent": r"-x$|-(gpu|nnodes) |-R .affinity\[|-R .rusage\[ngpus",
    }
    array_pattern = r"-J.*\[\d"
    # Those that hide bsub's answer, change the listing's columns, or describe an enclosing job.
    dropped_variables = (
        r"BSUB_(QUIET.*|BLOCK)|LSB_(BJOBS_.*|JOB(ID|INDEX|NAME|FILENAME)|HOSTS|MCPU_HOSTS|DJOB_.*)"
    )
    job_variable = "LSB_JOBID"
    id_pattern = r"^Job <(\d+)> is submitted"

    def parts(self, option: str) -> list[str]:
        """Each section of a plain resource requirement becomes a -R of its own."""
        section = r'\w+\[[^]"]*\]'
        if not re.fullmatch(rf"""-R *["']?( *{section})+ *["']?""", option):
            return [option]
        return [f'-R "{part}"' for part in re.findall(section, option[2:])]

    def resources(self, request: Request) -> dict[Role, list[str]]:
        hours, minutes = divmod(math.ceil(request.seconds / 60), 60)
        return {
            "cores": [f"-n {request.cores}"],
            "one node": ['-R "span[hosts=1]"'] * (request.cores > 1),
            # -M is only a limit. It is rusage that keeps other jobs off the memory.
            "memory limit": [f"-M {request.megabytes}MB"],
            "memory": [f'-R "rusage[mem={request.megabytes}MB]"'],
            "walltime": [f"-W {hours:02d}:{minutes:02d}"],
        }

    def states(self, ids: Collection[str]) -> dict[str, State]:
        codes = dict(self._listing(*ids))
        reasons = self._reasons([id for id, code in codes.items() if code in ("PEND", "PSUSP")])
        return {id: _state(code, reasons.get(id, "")) for id, code in codes.items()}

    def find(self, script: str) -> list[str]:
        return [id for id, _ in self._listing("-J", self.name(script))]

    def _listing(self, *which: str) -> list[tuple[str, str]]:
        answer = self.ask("bjobs", "-w", *which, harmless=_GONE)
        return re.findall(r"(?m)^(\d+) +\S+ +([A-Z]+)\b", answer)

    def _reasons(self, ids: list[str]) -> dict[str, str]:
        """Why these jobs wait, in brackets. bjobs -p indents that under each job's row."""
        answer = self.ask("bjobs", "-w", "-p", *ids, harmless=_GONE) if ids else ""
        rows = re.findall(r"(?m)^(\d+) .*\n((?: .*\n)+)", answer)
        return {id: f" ({' '.join(reason.split()).rstrip(';')})" for id, reason in rows}


def _state(code: str, reason: str) -> State:
    """LSF itself suspends a job that it has failed to start, in the same state as a held one."""
    if code == "PSUSP":
        phase = Phase.WAITING if "by the user" in reason or not reason else Phase.STUCK
        return State(phase, f"{code}{reason}; bhist -l shows why, and bresume releases it")
    if "never satisfied" in reason:
        return State(Phase.STUCK, code + reason)
    return State(_PHASES.get(code, Phase.WAITING), code + reason)
