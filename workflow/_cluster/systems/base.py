"""What the workflow asks of a batch system, and what the systems have in common.

The *driver* is the process that runs a study: it sends cells to the workers and stores the results.
A job script's *header* holds its options for the batch system, on lines called *directives*.
"""

import enum
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import ClassVar, Literal

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems.commands import call

#: What an option of a job's header decides. ``extent`` is whatever else makes a job large: nodes
#: or GPUs.
Role = Literal[
    "name", "log", "queue", "account", "walltime",
    "cores", "one node", "memory", "memory limit", "extent",
]  # fmt: skip

#: A node's login shell, or the batch system, may reset these. So a job also gets KPZ_<name>.
SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH")
#: Each batch system, by the ``kind`` of a study's ``[cluster]``.
SYSTEMS: dict[str, "System"] = {}


class Phase(enum.Enum):
    WAITING = enum.auto()
    RUNNING = enum.auto()
    #: Held with an error: it stays in the queue, and will not start by itself.
    STUCK = enum.auto()
    #: Its processes are being stopped. It may then finish, or go back into the queue.
    ENDING = enum.auto()
    FINISHED = enum.auto()
    #: The batch system answers, and does not know the job.
    UNLISTED = enum.auto()


@dataclass(frozen=True)
class State:
    phase: Phase
    #: The state as the batch system prints it.
    text: str = ""


@dataclass(frozen=True)
class Request:
    """What a job asks for, all on one node."""

    cores: int
    #: For the whole job, in units of 2^20 bytes.
    megabytes: int
    seconds: int
    queue: str | None
    #: The user's own options, one to an item, which show what the site expects.
    options: list[str]
    #: Those of them that are kept in this job's header.
    kept_options: list[str]


def last_match(pattern: str, options: Iterable[str]) -> str:
    """The pattern's group in the last option that it matches, or "". A later option prevails."""
    return ["", *re.findall(f"(?m)^{pattern}", "\n".join(options))][-1]


class System(ABC):
    """A subclass that has a ``kind`` is entered in ``SYSTEMS``."""

    #: Its name in a study's ``[cluster]``.
    kind: ClassVar[str]
    #: The programs that submit a job and that cancel one.
    submitter: ClassVar[str]
    canceller: ClassVar[str]
    #: The suffix of the file that the system writes a job's output to. See ``output_file``.
    output_suffix: ClassVar[str] = ".log"
    #: What begins a line of a script's header.
    prefix: ClassVar[str]
    #: The options that give a job its name, its queue and its account, with {} for the value.
    labels: ClassVar[Mapping[Role, str]]
    #: For each role, a pattern for the start of the options that have it. The three roles of
    #: ``labels`` need one only if their options can be written in another way too.
    roles: ClassVar[Mapping[Role, str]]
    #: A pattern for the start of an option that makes the job an array.
    array_pattern: ClassVar[str] = r"(?!)"
    #: Options that every job has, unless the user's say otherwise.
    fixed_options: ClassVar[Sequence[str]] = ()
    #: The options that its own keys in dask-jobqueue's settings stand for.
    jobqueue_options: ClassVar[Mapping[str, str]] = {}
    #: A pattern for the variables that would change what its commands, or a new job, do.
    dropped_variables: ClassVar[str]
    #: A variable that is set inside its jobs.
    job_variable: ClassVar[str]
    #: A pattern whose group is the full id, in the answer to a submission.
    id_pattern: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            SYSTEMS[cls.kind] = cls()

    @abstractmethod
    def resources(self, request: Request) -> dict[Role, list[str]]:
        """The options that ask for cores, memory and walltime."""

    def arrange(self, lines: list[str]) -> list[str]:
        """A whole header, with no prefixes, in a form that the system accepts."""
        return lines

    def warning(self, seconds: int) -> list[str]:
        """The options by which a job of this walltime gets a signal before it is killed."""
        return []

    @staticmethod
    def clock(seconds: int) -> str:
        """As hours:minutes:seconds."""
        return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"

    @staticmethod
    def warning_seconds(walltime: int) -> int:
        """How long before its walltime a driver is told to stop: a tenth, and at most a minute."""
        return min(walltime // 10, 60)

    def submit_options(self, log: Path) -> list[str]:
        """For the submitter. It runs in the log's folder, and reads the script from its input."""
        return ["-o", self.output_file(log).name]

    @abstractmethod
    def states(self, ids: Collection[str]) -> dict[str, State]:
        """Of those jobs that it lists. ClusterError means that the queue cannot be read."""

    @abstractmethod
    def find(self, script: str) -> list[str]:
        """The ids of the jobs that bear this script's name."""

    def cancel(self, ids: Collection[str]) -> None:
        """It may raise ClusterError merely because one of the jobs has ended."""
        self.ask(self.canceller, *ids)

    def submit(self, script: str, log: Path) -> str:
        """Returns the job's full id."""
        options, environment = self.submit_options(log), self.job_environment(script)
        answer = call(self.submitter, *options, input=script, env=environment, cwd=log.parent)
        if not (found := re.search(self.id_pattern, answer, re.MULTILINE)):
            raise ClusterError(f"the answer of {self.submitter} names no job: {answer.strip()}")
        return found[1]

    def output_file(self, log: Path) -> Path:
        """Where the system itself writes. If that is elsewhere, the script writes the log."""
        return log.with_suffix(self.output_suffix)

    def split(self, *directives: str) -> list[str]:
        """The single options in these lines of a header."""
        options: list[str] = []
        for directive in directives:
            words = re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", directive)
            for index, word in enumerate(takewhile(lambda word: word[0] != "#", words)):
                if index and not re.match(r"-\D", word):
                    options[-1] += f" {word}"
                else:
                    options.append(word)
        return [part for option in options for part in self.parts(option)]

    def without(self, lines: Iterable[str], unwanted: Callable[[str], bool]) -> list[str]:
        """These lines of a header, less some options. A line that loses none stays as written."""
        left = []
        for line in lines:
            options = self.split(line)
            kept = [option for option in options if not unwanted(option)]
            left += [line] if kept == options else kept
        return left

    def parts(self, option: str) -> list[str]:
        """An option that asks for several resources, as one option for each."""
        return [option]

    def role(self, option: str) -> Role | None:
        flags = {role: f"{label.split()[0]} " for role, label in self.labels.items()}
        patterns = flags | dict(self.roles)
        return next((role for role, start in patterns.items() if re.match(start, option)), None)

    def options(self, script: str) -> list[str]:
        return self.split(*re.findall(rf"(?m)^{re.escape(self.prefix)} (.*)", script))

    def name(self, script: str) -> str:
        """The name that the script gives its job."""
        return next(o.split()[-1] for o in self.options(script) if self.role(o) == "name")

    def environment(self) -> dict[str, str]:
        """The variables with which its commands are run."""
        return {k: v for k, v in os.environ.items() if not re.fullmatch(self.dropped_variables, k)}

    def job_environment(self, script: str) -> dict[str, str]:
        """For the submission of this script, which passes it on to the job."""
        variables = self.environment()
        if self.job_variable in os.environ:  # This job's scratch folder is no other job's.
            variables.pop("TMPDIR", None)
        return variables | {f"KPZ_{name}": variables.get(name, "") for name in SEARCH_PATHS}

    def ask(self, *command: str, harmless: str | None = None) -> str:
        """What one of its commands prints. See ``commands.call``."""
        return call(*command, env=self.environment(), harmless=harmless)


class QsubSystem(System):
    """What PBS and Grid Engine share: qsub, qdel, and resources that are listed after -l."""

    submitter, canceller = "qsub", "qdel"
    jobqueue_options: ClassVar = {"resource-spec": "-l {}"}

    def parts(self, option: str) -> list[str]:
        """Cut ``-l a=1,b=2`` into ``-l a=1`` and ``-l b=2``."""
        if not option.startswith("-l"):
            return [option]
        resources = re.sub(r"""^(["'])(.*)\1$""", r"\2", option[2:].strip())
        return [f"-l {item}" for item in re.findall(r"""(?:"[^"]*"|'[^']*'|[^,\s])+""", resources)]

    def ask_if_possible(self, *command: str) -> str:
        """What a command prints, or "" if it fails. A dry run may be on a host that lacks it."""
        with suppress(ClusterError):
            return self.ask(*command)
        return ""
