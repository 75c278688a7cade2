"""``site``: a batch system with one queue, "test", for the test's own use.

Slurm and Grid Engine are the real ones, started here on one node. PBS and LSF are stand-ins.
For one system alone: ``pytest.mark.parametrize("site", ["slurm"], indirect=True)``.
"""

import os
import random
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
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

    def __init__(self, stack):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=self.kind)))
        #: The variables that lead to it. During a test they are set in this process too.
        self.env = {}
        self.start(stack)

    @property
    def cluster(self):
        """A study's ``[cluster]`` table. Only ``kind`` differs between the systems."""
        return {"kind": self.kind, "interface": "lo", "queue": "test", "walltime": "00:10:00"}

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
        command, options = [*self.prefix, *command], {"env": os.environ | self.env} | options
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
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


class OneNode(Site):
    """A real system, started by one of the scripts in this folder."""

    def start(self, stack):
        found = [shutil.which(program, path=ADMIN_PATH) for program in self.daemons]
        if not all(found) or os.geteuid() != 0:
            absent(f"there is no {self.kind} to start: that takes root, and .ci/run's packages")
        self.make_room(stack)
        script = HERE / self.script
        # The daemons are stopped when this pipe closes, and so even if the tests are killed.
        stop = [*self.prefix, "sh", "-c", 'read _; exec "$@"', "sh", script, "stop", self.folder]
        stack.enter_context(subprocess.Popen(stop, stdin=subprocess.PIPE, start_new_session=True))
        exports = self.call(script, "start", self.folder)
        self.env = dict(word.split("=", 1) for word in shlex.split(exports)[1:])


class Slurm(OneNode):
    kind, script, daemons = "slurm", "one-node-slurm", ("slurmctld", "slurmd", "munged")
    listing, canceller = ("squeue", "--all", "--noheader", "--format=%i"), "scancel"

    def make_room(self, stack):
        self.env["ONE_NODE_PORT"] = str(two_free_ports())


class GridEngine(OneNode):
    """It listens on every address and checks no passwords, so it gets a network of its own.

    This process stays outside. Only ``site.kpz`` and ``site.call`` reach it.
    """

    kind, script, daemons = "sge", "one-node-gridengine", ("sge_qmaster", "sge_execd")
    listing, canceller = ("qstat",), "qdel"

    def make_room(self, stack):
        self.prefix = stack.enter_context(loopback_only())
        self.env["ONE_NODE_CPUS"] = "9"  # Room for a driver beside a job of 8 slots.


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


def two_free_ports():
    """The first of two neighbours, below the ports that the kernel hands out by itself."""
    for port in random.SystemRandom().sample(range(20000, 32000, 2), 100):
        with suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port
    raise OSError("no two neighbouring ports are free")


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
