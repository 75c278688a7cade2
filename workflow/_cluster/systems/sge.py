"""Grid Engine. Each site names its own ways to ask for cores and memory, so qconf is asked."""

import getpass
import math
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import ClassVar

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems.base import Phase, QsubSystem, Request, Role, State, last_match

#: Resources by which sites share out memory.
_MEMORY = ("m_mem_free", "mem_free", "virtual_free", "h_rss", "h_data", "h_vmem")
#: What qstat -j says of a job that it does not know. It then repeats the id or the name.
_GONE = r"do not exist|^[\d, ]+$|^\w[\w-]*$"


class GridEngine(QsubSystem):
    kind, prefix = "sge", "#$"
    labels: ClassVar = {"name": "-N {}", "queue": "-q {}", "account": "-P {}"}
    roles: ClassVar = {
        "log": r"-[oej] ",
        "walltime": r"-l h_rt=",
        "cores": r"-pe ",
        "memory": r"-l (\w*mem\w*|[hs]_(rss|data)|virtual_free|vf|mf|ram\w*)=",
        "extent": r"-binding |-l (excl(usive)?\b|\w*gpu|slots=)",
    }
    array_pattern = r"-tc? "
    fixed_options = ("-S /bin/bash", "-j y", "-V")
    # Those that describe an enclosing job.
    dropped_variables = (
        r"JOB_(ID|NAME|SCRIPT)|NSLOTS|NHOSTS|NQUEUES|PE|PE_HOSTFILE|QUEUE|REQUEST|RESTARTED"
        r"|SGE_(O_.*|TASK_.*|STD.*_PATH|JOB_SPOOL_DIR|BINDING)"
    )
    job_variable = "JOB_ID"
    id_pattern = r"^(?:Your job )?(\d+)(?:\.\S+| \(.*)?\s*$"

    def resources(self, request: Request) -> dict[Role, list[str]]:
        slots = int(last_match(r"-pe \S+ ([1-9]\d*)", request.kept_options) or request.cores)
        cores = []
        if request.cores > 1:
            name = last_match(r"-pe (\S+)", request.options) or self._one_node_pe(request.queue)
            cores = [f"-pe {name} {request.cores}"]
        return {
            "cores": cores,
            "memory": [
                f"-l {resource}={math.ceil(request.megabytes / (slots if by_slot else 1))}M"
                for resource, by_slot in self._memory_resources().items()
            ],
            "walltime": [f"-l h_rt={self.clock(request.seconds)}"],
        }

    def warning(self, seconds: int) -> list[str]:
        """SIGUSR2 before qdel kills, and SIGUSR1 at the soft limit."""
        return ["-notify", f"-l s_rt={self.clock(seconds - self.warning_seconds(seconds))}"]

    def output_file(self, log: Path) -> Path:
        """Grid Engine would expand $HOME and the like in a path, and knows no way to quote them."""
        return Path(os.devnull) if "$" in str(log.resolve()) else log

    def submit_options(self, log: Path) -> list[str]:
        if self.output_file(log) != log:
            return ["-terse", "-wd", "/", "-o", os.devnull]
        return ["-terse", "-cwd", "-o", log.name]

    def job_environment(self, script: str) -> dict[str, str]:
        """Grid Engine cuts a value at its first newline, which breaks an exported function."""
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

    def _listing(self, which: str) -> dict[str, str]:
        """Each job's state. ``which`` has p for pending, r running, s suspended or z ended."""
        answer = self.ask("qstat", "-u", getpass.getuser(), "-s", which)
        return dict(re.findall(r"(?m)^ *(\d+)(?: +\S+){3} +(\S+)", answer))

    def _one_node_pe(self, queue: str | None) -> str:
        """A parallel environment (PE) that keeps a job on one node, and that the queue offers."""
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
        table = self.ask_if_possible("qconf", "-sc")
        rows = re.findall(rf"(?m)^({'|'.join(_MEMORY)})(?: +\S+){{3}} +(YES|FORCED) +(\S+)", table)
        return {
            name: consumable in ("YES", "NO")
            for name, requestable, consumable in rows
            if requestable == "FORCED" or consumable != "NO"
        } or {"mem_free": True}
