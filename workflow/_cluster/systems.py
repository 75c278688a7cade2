"""The four batch systems: how each takes a job, and tells of it."""

import os
import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from workflow._cluster.errors import ClusterError

#: Seconds that a command of the batch system may take.
PATIENCE = 120


@dataclass(frozen=True)
class State:
    """Of a job that has not ended."""

    running: bool
    #: The batch system's own words.
    words: str


class System(ABC):
    #: The class of dask-jobqueue that writes its scripts.
    job_class: ClassVar[str]
    #: The keyword under which that class takes an account.
    account_key: ClassVar[str] = "account"
    cancel_command: ClassVar[str]

    def walltime(self, clock: str) -> str:
        """Its way of writing hours:minutes:seconds."""
        return clock

    def submit(self, script: str, log: Path) -> str:
        """Returns the job's id. The job starts in its log's folder; its header holds no path."""
        answer = _call(self._submit_command(log), script, log.parent)
        if not (found := re.search(r"(?m)^(?:Your job |Job <)?(\d+)", answer)):
            raise ClusterError(f"the batch system's answer names no job: {answer}")
        return found[1]

    def cancel(self, ids: Collection[str]) -> None:
        _call([self.cancel_command, *ids])

    @abstractmethod
    def queue(self) -> dict[str, State]:
        """The user's jobs that have not ended, by id."""

    @abstractmethod
    def _submit_command(self, log: Path) -> list[str]:
        """It reads the script from standard input."""


class Slurm(System):
    job_class, cancel_command = "slurm.SLURMJob", "scancel"

    def queue(self) -> dict[str, State]:
        rows = _rows("squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i %T %r")
        return {
            id: State(state == "RUNNING", f"{state} ({' '.join(reason)})")
            for id, state, *reason in rows
            if state != "COMPLETING"
        }

    def _submit_command(self, log: Path) -> list[str]:
        return ["sbatch", "--parsable", f"--output={log}".replace("%", "%%")]


class PBS(System):
    job_class, cancel_command = "pbs.PBSJob", "qdel"

    def queue(self) -> dict[str, State]:
        states = {row[0].partition(".")[0]: row[-2] for row in _rows("qstat")}
        return {id: State(s == "R", s) for id, s in states.items() if s not in ("C", "E", "F")}

    def _submit_command(self, log: Path) -> list[str]:
        return ["qsub", "-j", "oe", "-o", log.name]


class SGE(System):
    job_class, account_key, cancel_command = "sge.SGEJob", "project", "qdel"

    def queue(self) -> dict[str, State]:
        # A job in error stays in the queue for ever. As "running", it is given up on in time.
        return {row[0]: State(bool({*"rE"} & {*row[4]}), row[4]) for row in _rows("qstat")}

    def _submit_command(self, log: Path) -> list[str]:
        return ["qsub", "-terse", "-S", "/bin/bash", "-o", log.name]


class LSF(System):
    job_class, account_key, cancel_command = "lsf.LSFJob", "project", "bkill"

    def walltime(self, clock: str) -> str:
        hours, minutes, seconds = map(int, clock.split(":"))
        hours, minutes = divmod(60 * hours + minutes + (seconds > 0), 60)
        return f"{hours:02d}:{minutes:02d}"

    def queue(self) -> dict[str, State]:
        return {row[0]: State(row[2] == "RUN", row[2]) for row in _rows("bjobs", "-w")}

    def _submit_command(self, log: Path) -> list[str]:
        return ["bsub", "-o", log.name]


SYSTEMS: dict[str, System] = {"slurm": Slurm(), "pbs": PBS(), "sge": SGE(), "lsf": LSF()}


def _rows(*command: str) -> list[list[str]]:
    """The lines of a listing that begin with a job's id, cut into words."""
    return [line.split() for line in _call([*command]).splitlines() if re.match(r" *\d", line)]


def _call(command: list[str], script: str = "", folder: Path | None = None) -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE,
            start_new_session=True,  # A Ctrl-C in mid-submission would leave a job with no id.
        )
    except FileNotFoundError:
        raise ClusterError(
            f"{command[0]} was not found; run this where the batch system is, or set "
            'kind = "local" under [cluster]'
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {PATIENCE} s") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} failed: {(done.stderr + done.stdout).strip()}")
    return done.stdout
