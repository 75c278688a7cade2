"""Grid Engine. Each site names its own ways to ask for cores and memory, so qconf is asked."""

import getpass
import math
import os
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

#: Resources by which sites share out memory.
_MEMORY = ("m_mem_free", "mem_free", "virtual_free", "h_rss", "h_data", "h_vmem")
#: qstat -j says so, and then repeats the id or the name.
_GONE = r"do not exist|^[\d, ]+$|^\w[\w-]*$"


class GridEngine(System):
    prefix = "#$"
    labels: ClassVar[Mapping[Role, str]] = {"name": "-N {}", "queue": "-q {}", "account": "-P {}"}
    roles: ClassVar[Mapping[Role, str]] = {
        "name": r"-N ",
        "log": r"-[oej] ",
        "queue": r"-q ",
        "account": r"-P ",
        "walltime": r"-l h_rt=",
        "cores": r"-pe ",
        "memory": r"-l (\w*mem\w*|[hs]_(rss|data)|virtual_free|vf|mf|ram\w*)=",
        "extent": r"-(t|tc|binding) |-l (excl(usive)?\b|\w*gpu|slots=)",
    }
    standing = ("-S /bin/bash", "-j y", "-V")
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
        named = re.findall(r"(?m)^-pe (\S+)", "\n".join(request.options))
        counts = re.findall(r"(?m)^-pe \S+ ([1-9]\d*)", "\n".join(request.in_force))
        cores, slots = [], int(counts[-1]) if counts else request.cores
        if request.cores > 1:
            name = named[-1] if named else self._parallel_environment(request.queue)
            cores = [f"-pe {name} {request.cores}"]
        return {
            "cores": cores,
            "memory": [
                f"-l {resource}={math.ceil(request.megabytes / (slots if by_slot else 1))}M"
                for resource, by_slot in self._memory_resources().items()
            ],
            "walltime": [f"-l h_rt={clock(request.seconds)}"],
        }

    def warning(self, seconds: int) -> list[str]:
        """SIGUSR2 before qdel kills, and SIGUSR1 at the soft limit."""
        return ["-notify", f"-l s_rt={clock(seconds - min(WARNING, seconds // 10))}"]

    def report(self, log: Path) -> Path:
        """It would expand $HOME and the like in a path, and knows no way to quote them."""
        return Path(os.devnull) if "$" in str(log.resolve()) else log

    def submit_command(self, log: Path) -> list[str]:
        if self.report(log) != log:
            return ["qsub", "-terse", "-wd", "/", "-o", os.devnull]
        return ["qsub", "-terse", "-cwd", "-o", log.name]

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

    def _memory_resources(self) -> dict[str, bool]:
        """Those that this site counts or demands, and whether each is asked for by the slot."""
        table = ""
        with suppress(ClusterError):
            table = self.ask("qconf", "-sc")
        rows = re.findall(rf"(?m)^({'|'.join(_MEMORY)})(?: +\S+){{3}} +(YES|FORCED) +(\S+)", table)
        return {
            name: consumable in ("YES", "NO")
            for name, requestable, consumable in rows
            if requestable == "FORCED" or consumable != "NO"
        } or {"mem_free": True}
