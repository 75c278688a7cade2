"""``site``: a batch system with one queue, "test", for the test's own use.

Slurm and Grid Engine are the real ones, started here: Slurm with a login host and two nodes, and
Grid Engine on one node. PBS and LSF are stand-ins.
For one system alone: ``pytest.mark.parametrize("site", ["slurm"], indirect=True)``.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from workflow._study import syntax

HERE = Path(__file__).parent
ADMIN_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"
#: Seconds in which a cancelled job must have left the queue.
LEAVING = 20


class Site:
    """A running batch system, seen through its own commands and not through the product's."""

    #: What each command must be prefixed with, to run where the system can be reached.
    prefix = ()
    #: The ``kpz`` command of the current test, which runs there.
    kpz = None
    #: The interface by which the workers reach the driver, if the study must name one.
    interface = "lo"

    def __init__(self, stack):
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=self.kind))
        self.folder = Path(folder).resolve()
        #: The variables that lead to it. During a test they are set in this process too.
        self.env = {}
        self.start(stack)

    @property
    def cluster(self):
        """A study's ``[cluster]`` table."""
        table = {"kind": self.kind, "queue": "test", "walltime": "00:10:00"}
        return table | ({"interface": self.interface} if self.interface else {})

    def write_study(self, cluster=(), **keys):
        """Write s.toml, of two quick cells unless told otherwise. Returns its results' folder."""
        study = {"Lambda": [1, 2], "resolution": 10, "histories": False} | keys
        text = syntax.dump(study | {"cluster": self.cluster | dict(cluster)})
        (self.kpz.folder / "s.toml").write_text(text)
        return self.kpz.folder / "results" / keys.get("name", "s")

    def submit(self):
        """Run ``kpz submit s.toml``. Returns the driver's job and its log."""
        answer = self.kpz("submit", "s.toml").stdout
        job, log = re.match(r"Submitted job (\S+)\nLog: (.*)", answer).groups()
        return job, Path(log)

    def call(self, *command, check=True, **options):
        """What a command prints."""
        options = {"env": os.environ | self.env, "timeout": 120} | options
        done = subprocess.run([*self.prefix, *command], capture_output=True, text=True, **options)
        assert not (check and done.returncode), done.stderr + done.stdout
        return done.stdout

    def queued(self):
        """The ids of the jobs that have not ended."""
        return [row[0] for row in self.rows(*self.listing)]

    def holds(self, job):
        """The listing lacks an id's suffix, the name of its server."""
        return job.partition(".")[0] in self.queued()

    def cancel(self, *jobs, check=True):
        self.call(self.canceller, *jobs, check=check)

    def rows(self, *command, **options):
        lines = self.call(*command, **options).splitlines()
        return [line.split() for line in lines if line.lstrip()[:1].isdigit()]


class RealSite(Site):
    """A real system, started by one of the scripts in this folder.

    It has a network of its own, so several test processes can each start one. This process stays
    outside that network. ``site.kpz``, ``site.call`` and ``site.prefix`` run a command inside.
    """

    def require_daemons(self):
        found = [shutil.which(program, path=ADMIN_PATH) for program in self.daemons]
        if not all(found) or os.geteuid() != 0:
            absent(f"there is no {self.kind} to start: that takes root, and .ci/run's packages")

    def start_daemons(self, stack):
        """Returns what the script prints."""
        # The daemons are stopped when this pipe closes, and so even if the tests are killed.
        stop = [*self.prefix, "sh", "-c", 'read _; exec "$@"', "sh", self.script, "stop"]
        stack.enter_context(
            subprocess.Popen([*stop, self.folder], stdin=subprocess.PIPE, start_new_session=True)
        )
        return self.call(self.script, "start", self.folder)


class Slurm(RealSite):
    """The hosts "login", "node1" and "node2". Commands run on "login" unless ``on`` says otherwise.

    This process can call Slurm's commands too, but no worker can reach a scheduler inside it.
    """

    kind, script, daemons = "slurm", HERE / "two-node-slurm", ("slurmctld", "slurmd", "munged")
    listing, canceller = ("squeue", "--all", "--noheader", "--format=%i"), "scancel"
    interface = None

    def start(self, stack):
        self.require_daemons()
        with loopback_only():  # This skips the test if no namespace can be made.
            self.start_daemons(stack)
        self.prefix = self.on("login")
        (commands := self.folder / "bin").mkdir()
        for name in ("sbatch", "squeue", "scancel"):
            real = shutil.which(name)
            (commands / name).write_text(
                f'#!/bin/sh\n[ "$SLURM_CONF" = {self.folder}/slurm.conf ] && exec {real} "$@"\n'
                f'exec {shlex.join(self.prefix)} {real} "$@"\n'
            )
            (commands / name).chmod(0o755)
        self.env = {"PATH": f"{commands}:{os.environ['PATH']}"}

    def on(self, host):
        """What a command must be prefixed with, to run on that host."""
        return str(self.script), "on", str(self.folder), host


class GridEngine(RealSite):
    """One node. It listens on every address and checks no passwords, so it has only loopback."""

    kind, script, daemons = "sge", HERE / "one-node-gridengine", ("sge_qmaster", "sge_execd")
    listing, canceller = ("qstat",), "qdel"

    def start(self, stack):
        self.require_daemons()
        self.prefix = stack.enter_context(loopback_only())
        self.env["ONE_NODE_CPUS"] = "9"  # Room for a driver beside a job of 8 slots.
        exports = self.start_daemons(stack)
        self.env = dict(word.split("=", 1) for word in shlex.split(exports)[1:])


class StandIn(Site):
    def start(self, stack):
        commands = HERE / "standins" / self.kind
        self.env = {"PATH": f"{commands}:{os.environ['PATH']}", "STANDIN_SPOOL": str(self.folder)}


class PBS(StandIn):
    kind, listing, canceller = "pbs", ("qstat",), "qdel"

    def queued(self):
        # The listing cuts a server's name short, and qdel would refuse what is left of it.
        return [job.partition(".")[0] for job in super().queued()]


class LSF(StandIn):
    kind, canceller = "lsf", "bkill"

    def queued(self):
        # bjobs may count an empty queue as an error.
        return [row[0] for row in self.rows("bjobs", "-w", check=False)]


SITES = {site.kind: site for site in (Slurm, GridEngine, PBS, LSF)}


def absent(reason):
    if os.environ.get("KPZ_TEST_ALL"):
        pytest.fail(f"KPZ_TEST_ALL is set, and {reason}")
    pytest.skip(reason)


@contextmanager
def loopback_only():
    """Hold a network namespace with nothing but loopback. Yields the command that enters it."""
    hold = "hostname localhost && ip link set lo up && echo ready && read _"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = ["unshare", "--net", "--uts", "sh", "-c", hold]
    with subprocess.Popen(command, env={"PATH": ADMIN_PATH}, text=True, **pipes) as holder:
        if holder.stdout.readline() != "ready\n":
            absent(f"no network namespace can be made: {holder.stderr.read().strip()}")
        yield ("nsenter", f"--target={holder.pid}", "--net", "--uts")


@pytest.fixture(scope="session")
def running_site():
    """Each system is started when a test first asks for it, and stopped after the last test."""
    started = {}

    def get(kind):
        if kind not in started:
            started[kind] = SITES[kind](stack)
        return started[kind]

    with ExitStack() as stack:
        yield get


@pytest.fixture(scope="session")
def skewed(tmp_path_factory):
    """The variables that put a process's clock so many seconds ahead."""
    if not shutil.which("faketime"):
        absent("there is no faketime")
    library = subprocess.check_output(
        ["faketime", "-m", "now", "printenv", "LD_PRELOAD"], text=True
    )

    # Under libfaketime 0.9.10, Python's own sleep fails with "Invalid argument".
    mended = tmp_path_factory.mktemp("sleep")
    (mended / "sitecustomize.py").write_text(
        "import select, time\ntime.sleep = lambda seconds: select.select([], [], [], seconds)"
    )

    def variables(seconds):
        shift = {"LD_PRELOAD": library.strip(), "FAKETIME": f"{seconds:+}"}
        shift |= {"FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
        clock = subprocess.check_output(["date", "+%s"], env=os.environ | shift)
        assert int(clock) - time.time() == pytest.approx(seconds, abs=30)
        return shift | {"PYTHONPATH": str(mended)}

    return variables


@pytest.fixture(params=SITES)
def site(request, running_site, kpz, tmp_path, monkeypatch, wait_for):
    """A test fails if it leaves a job in the queue, or a key on disk."""
    site = running_site(request.param)
    site.kpz, kpz.prefix = kpz, site.prefix
    for name, value in site.env.items():
        monkeypatch.setenv(name, value)
    yield site
    monkeypatch.undo()  # What the test has set could hide jobs from the listing.
    with suppress(AssertionError):
        wait_for(lambda: not site.queued(), LEAVING)
    left, keys = site.queued(), [*tmp_path.rglob(".keys"), *tmp_path.rglob("*.pem")]
    kpz.close()
    while jobs := site.queued():
        site.cancel(*jobs, check=False)
        wait_for(lambda: not {*jobs} & {*site.queued()}, 3 * LEAVING)
    assert not left, "jobs were left in the queue"
    assert not keys, "keys were left on disk"
