"""Grid Engine. Each site names its own ways to ask for cores and memory, so qconf is asked."""

import getpass
import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems.base import (
    WARNING,
    Phase,
    Request,
    Role,
    State,
    System,
    clock,
    one_resource_each,
)

#: Resources by which sites share out memory. The last also limits the address space.
_MEMORY = ("m_mem_free", "mem_free", "virtual_free", "h_rss", "h_data", "h_vmem")
_GONE = r"do not exist|^[\d, ]+$|^\w[\w-]*$"


class GridEngine(System):
    prefix = "#$"
    labels: ClassVar[Mapping[Role, str]] = {"name": "-N {}", "queue": "-q {}", "account": "-P {}"}
    roles: ClassVar[Mapping[Role, str]] = {
        "name": r"-N ",
        "log": r"-[oej] ",
        "queue": r"-q ",
        "account": r"-P ",
        "walltime": r"-l [hs]_rt=",
        "cores": r"-pe ",
        "memory": r"-l (\w*mem\w*|[hs]_(rss|data)|virtual_free|vf|mf|ram\w*)=",
        "extent": r"-(t|tc|binding) |-l (excl(usive)?\b|\w*gpu|slots=)",
    }
    standing = ("-S /bin/bash", "-cwd", "-j y", "-V")
    jobqueue_options: ClassVar[Mapping[str, str]] = {"resource-spec": "-l {}"}
    # The description of the job that we may be in.
    misleading = (
        r"JOB_(ID|NAME|SCRIPT)|NSLOTS|NHOSTS|NQUEUES|PE|PE_HOSTFILE|QUEUE|REQUEST|RESTARTED"
        r"|SGE_(O_.*|TASK_.*|STD.*_PATH|JOB_SPOOL_DIR|BINDING)"
    )
    job_variable = "JOB_ID"
    id_pattern = r"^(?:Your job )?(\d+)(?:\.\S+| \(.*)?\s*$"

    def split(self, directive: str) -> list[str]:
        return one_resource_each(super().split(directive))

    def resources(self, request: Request) -> dict[Role, list[str]]:
        given = [option for option in request.options if self.role(option) == "cores"]
        cores = []
        if request.cores > 1:
            name = given[-1].split()[1] if given else self._parallel_environment(request.queue)
            cores = [f"-pe {name} {request.cores}"]
        resource, per_core = self._memory_resource()
        megabytes = math.ceil(request.megabytes / (request.cores if per_core else 1))
        return {
            "cores": cores,
            "memory": [f"-l {resource}={megabytes}M"],
            "walltime": [f"-l h_rt={clock(request.seconds)}"],
        }

    def warning(self, seconds: int) -> list[str]:
        """SIGUSR2 before qdel kills, and SIGUSR1 at the soft limit."""
        return ["-notify", f"-l s_rt={clock(seconds - min(WARNING, seconds // 10))}"]

    def submit_command(self, log: Path) -> list[str]:
        return ["qsub", "-terse", "-o", log.name]

    def job_environment(self, script: str) -> dict[str, str]:
        """It cuts a value at its first newline, which would break an exported shell function."""
        return {k: v for k, v in super().job_environment(script).items() if "\n" not in v}

    def states(self, ids: Collection[str]) -> dict[str, State]:
        live = self._listing("prs")
        ended = self._listing("z") if set(ids) - live.keys() else {}
        states = {id: State(Phase.FINISHED, "finished") for id in ids if id in ended}
        for id in set(ids) - (ended.keys() - live.keys()):
            code = live.get(id, "")
            if code and "E" not in code:
                states[id] = State(Phase.RUNNING if {*code} & {*"rt"} else Phase.WAITING, code)
            # A filter in the user's .sge_qstat can hide a job from the listing, but not from -j.
            elif "job_number:" in (details := self.ask("qstat", "-j", id, harmless=_GONE)):
                reasons = re.findall(r"(?m)^error reason\s*\d*:\s*(.*)", details)
                words = "; ".join(filter(None, [code, *reasons])) or "qstat shows it only with -j"
                states[id] = State(Phase.STUCK if code or reasons else Phase.WAITING, words)
        return states

    def find(self, script: str) -> list[str]:
        details = self.ask("qstat", "-j", self.name(script), harmless=_GONE)
        return re.findall(r"(?m)^job_number:\s*(\d+)", details)

    def cancel(self, ids: Collection[str]) -> None:
        self.ask("qdel", *ids)

    def _listing(self, which: str) -> dict[str, str]:
        answer = self.ask("qstat", "-u", getpass.getuser(), "-s", which)
        return dict(re.findall(r"(?m)^ *(\d+)(?: +\S+){3} +(\S+)", answer))

    def _parallel_environment(self, queue: str | None) -> str:
        """One that keeps a job on one node, and that the queue offers."""
        try:
            queues = queue.split(",") if queue else self.ask("qconf", "-sql").split()
            offered: set[str] = set()
            for name in queues:
                settings = self.ask("qconf", "-sq", name.partition("@")[0]).replace("\\\n", "")
                offered.update(re.findall(r"[\w.+-]+", *re.findall(r"(?m)^pe_list(.*)", settings)))
            defined = self.ask("qconf", "-spl", harmless="no parallel environment").split()
            for name in sorted(offered & {*defined}, key=lambda name: (name != "smp", name)):
                if "$pe_slots" in self.ask("qconf", "-sp", name):
                    return name
        except ClusterError:  # The commonest name. If it is wrong, qsub says so.
            return "smp"
        raise ClusterError(
            "Grid Engine offers no parallel environment that keeps a job on one node. Set "
            'cores = 1 and raise jobs, or name one, as in directives = ["-pe NAME 8"]'
        )

    def _memory_resource(self) -> tuple[str, bool]:
        """The one that this site counts, and whether it is asked for by the core."""
        with suppress(ClusterError):
            rows = [line.split() for line in self.ask("qconf", "-sc").splitlines()]
            counted = {row[0]: row[5] for row in rows if len(row) > 5 and row[4] != "NO"}
            for name in _MEMORY:
                if counted.get(name, "NO") != "NO":
                    return name, counted[name] == "YES"
        return "mem_free", True
