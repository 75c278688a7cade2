"""What the workflow asks of a batch system."""

import enum
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems.commands import call

#: What an option of a job's header decides. ``extent`` is whatever else makes a job large: nodes,
#: GPUs, an array.
Role = Literal[
    "name", "log", "queue", "account", "walltime",
    "cores", "one node", "memory", "memory limit", "extent",
]  # fmt: skip

#: A node's login shell, or the batch system, may reset these. So they also travel as KPZ_<name>.
SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH")
#: Seconds before its walltime at which a driver is told to stop, if that is under a tenth of it.
WARNING = 60


class Phase(enum.Enum):
    WAITING = enum.auto()
    RUNNING = enum.auto()
    #: Held with an error: it stays in the queue, and will not start by itself.
    STUCK = enum.auto()
    FINISHED = enum.auto()
    #: The batch system answers, and does not know the job.
    UNLISTED = enum.auto()


@dataclass(frozen=True)
class State:
    phase: Phase
    #: The batch system's own words.
    words: str = ""


@dataclass(frozen=True)
class Request:
    """What a job asks for, all on one node."""

    cores: int
    #: For the whole job, in units of 2^20 bytes.
    megabytes: int
    seconds: int
    queue: str | None
    #: The user's own options, one to an item, which show what the site expects.
    options: tuple[str, ...]
    #: Those of them that this job's header holds.
    in_force: tuple[str, ...]


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


class System(ABC):
    #: What begins a line of a script's header.
    prefix: ClassVar[str]
    #: The options that give a job its name, its queue and its account, with {} for the value.
    labels: ClassVar[Mapping[Role, str]]
    #: For each role, a pattern for the start of the options that have it.
    roles: ClassVar[Mapping[Role, str]]
    #: Options that every job has, unless the user's say otherwise.
    standing: ClassVar[Sequence[str]] = ()
    #: The options that its own keys in dask-jobqueue's settings stand for.
    jobqueue_options: ClassVar[Mapping[str, str]] = {}
    #: A pattern for the variables that would mislead its commands, or a new job.
    misleading: ClassVar[str]
    #: A variable that is set inside its jobs.
    job_variable: ClassVar[str]
    #: A pattern whose group is the full id, in the answer to a submission.
    id_pattern: ClassVar[str]

    @abstractmethod
    def resources(self, request: Request) -> dict[Role, list[str]]:
        """The options that ask for cores, memory and walltime."""

    def warning(self, seconds: int) -> list[str]:
        """The options by which a job of this walltime gets a signal before it is killed."""
        return []

    @abstractmethod
    def submit_command(self, log: Path) -> list[str]:
        """It runs in the log's folder, and reads the script from standard input."""

    @abstractmethod
    def states(self, ids: Collection[str]) -> dict[str, State]:
        """Of those jobs that it lists. ClusterError means that the queue cannot be read."""

    @abstractmethod
    def find(self, script: str) -> list[str]:
        """The ids of the jobs that bear this script's name."""

    @abstractmethod
    def cancel(self, ids: Collection[str]) -> None:
        """It may raise ClusterError merely because one of the jobs has ended."""

    def submit(self, script: str, log: Path) -> str:
        """Returns the job's full id."""
        command, environment = self.submit_command(log), self.job_environment(script)
        answer = call(command, environment, script=script, folder=log.parent)
        if not (found := re.search(self.id_pattern, answer, re.MULTILINE)):
            raise ClusterError(f"the answer of {command[0]} names no job: {answer.strip()}")
        return found[1]

    def report(self, log: Path) -> Path:
        """Where the system itself writes. If that is elsewhere, the script writes the log."""
        return log

    def split(self, directive: str) -> list[str]:
        """The single options in one line of a header."""
        options: list[str] = []
        for word in re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", directive):
            if word.startswith("#"):
                break
            if options and not re.match(r"-\D", word):
                options[-1] += f" {word}"
            else:
                options.append(word)
        return options

    def role(self, option: str) -> Role | None:
        return next((role for role, start in self.roles.items() if re.match(start, option)), None)

    def options(self, script: str) -> list[str]:
        lines = re.findall(rf"(?m)^{re.escape(self.prefix)} (.*)", script)
        return [option for line in lines for option in self.split(line)]

    def name(self, script: str) -> str:
        return next(o.split()[-1] for o in self.options(script) if self.role(o) == "name")

    def environment(self) -> dict[str, str]:
        """For its commands."""
        return {k: v for k, v in os.environ.items() if not re.fullmatch(self.misleading, k)}

    def job_environment(self, script: str) -> dict[str, str]:
        """For the submission of this script, which passes it on to the job."""
        variables = self.environment()
        if self.job_variable in os.environ:  # This job's scratch folder is no other job's.
            variables.pop("TMPDIR", None)
        return variables | {f"KPZ_{name}": variables.get(name, "") for name in SEARCH_PATHS}

    def ask(self, *command: str, harmless: str | None = None) -> str:
        return call(command, self.environment(), harmless=harmless)


def one_resource_each(options: list[str]) -> list[str]:
    """Cut qsub's ``-l a=1,b=2`` into ``-l a=1`` and ``-l b=2``."""
    single = []
    for option in options:
        if option.startswith("-l"):
            resources = re.sub(r"""^(["'])(.*)\1$""", r"\2", option[2:].strip())
            items = re.findall(r"""(?:"[^"]*"|'[^']*'|[^,\s])+""", resources)
            single += [f"-l {item}" for item in items]
        else:
            single.append(option)
    return single
