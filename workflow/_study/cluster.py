"""The ``[cluster]`` table. What passes here is safe to put in a job script's header."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from dask.utils import parse_bytes, parse_timedelta
from pydantic import BeforeValidator

from workflow._cluster.systems import SYSTEMS, System
from workflow._study.values import Table, choice, whole


def _count(value: Any) -> int:
    if (count := whole(value)) < 1:
        raise ValueError(f"must be 1 or more, not {count}")
    return count


def _word(value: Any) -> str:
    if not re.fullmatch(r"\w[\w.,:@/+=-]*", text := str(value).strip(), re.ASCII):
        raise ValueError(f"{value!r} must be one word of letters, digits and . , : @ / + = - _")
    return text


def _memory(value: Any) -> str:
    text = str(value).strip()
    if not re.fullmatch(r"(?i)\d+(\.\d+)? *[MGT](i?B)?", text) or not parse_bytes(text):
        raise ValueError(f'{value!r} is not an amount of memory with a unit, such as "32GB"')
    return text


def seconds_of(walltime: str) -> int:
    """Zero if the text is unclear. Batch systems disagree on what 01:30 or 90 means."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", walltime):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    if re.fullmatch(r"(?i)\d+(\.\d+)? *(m|minutes?|h|hours?|d|days?)", walltime):
        return round(parse_timedelta(walltime))
    return 0


def _walltime(value: Any) -> str:
    if not (total := seconds_of(str(value).strip())):
        raise ValueError(f'{value!r} is unclear; write hours:minutes:seconds, as in "01:30:00"')
    return System.clock(total)


def _lines(value: Any) -> tuple[str, ...]:
    items = [value] if isinstance(value, str) else value
    if not (isinstance(items, list | tuple) and all(isinstance(item, str) for item in items)):
        raise ValueError("must be a list of lines, each in quotes")
    return tuple(line for item in items for line in item.splitlines() if line.strip())


Count = Annotated[int, BeforeValidator(_count)]
Word = Annotated[str, BeforeValidator(_word)]
Walltime = Annotated[str, BeforeValidator(_walltime)]
Lines = Annotated[Sequence[str], BeforeValidator(_lines)]


class Cluster(Table, frozen=True):
    """Where the cells are solved. A local cluster uses ``cores`` alone."""

    #: ``local``, ``slurm``, ``pbs``, ``sge`` or ``lsf``.
    kind: Annotated[str, BeforeValidator(lambda kind: choice(kind, ["local", *SYSTEMS]))] = "local"
    #: How many worker jobs are in the queue at once.
    jobs: Count = 1
    #: Worker processes in each job. By default 1 in a job, and every core on a local cluster.
    cores: Count | None = None
    #: For each job, as in ``"32GB"``. By default 2 GB a core.
    memory: Annotated[str, BeforeValidator(_memory)] | None = None
    #: For each job, as in ``"01:30:00"``, ``"2-00:00:00"`` or ``"90m"``.
    walltime: Walltime = "01:00:00"
    #: Of the job that ``kpz submit`` makes. By default it is ``walltime``.
    driver_walltime: Walltime | None = None
    #: This host's name for the network that it shares with the nodes, which may call it otherwise.
    #: By default it is that of the default route.
    interface: Word | None = None
    #: The partition or queue.
    queue: Word | None = None
    #: The account or project.
    account: Word | None = None
    #: Shell commands that each job runs first.
    prologue: Lines = ()
    #: More lines for the header. Those that ask for a size are kept from the driver's job.
    directives: Lines = ()

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {"kind": given} if isinstance(given, str) else given
        if "kind" not in given and (batch := sorted(given.keys() - {"cores", "memory"})):
            raise ValueError(f'{batch[0]} is for a batch system; say which, as in kind = "slurm"')
        return given

    def with_workers(self, workers: int) -> Self:
        """This cluster with that many worker processes, rounded up to whole jobs."""
        if workers < 1:
            raise ValueError(f"workers must be 1 or more, not {workers}")
        if self.kind == "local":
            return self.model_copy(update={"cores": workers})
        return self.model_copy(update={"jobs": math.ceil(workers / (self.cores or 1))})
