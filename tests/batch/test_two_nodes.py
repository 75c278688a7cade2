"""A login host and two nodes: their networks, their clocks, and what can befall a job on them."""

import json
import os
import re
import shlex
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

import catalog
from workflow._cluster import jobs
from workflow._cluster.systems import SYSTEMS

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["slurm"], indirect=True)]

RUN = ("run", "s.toml", "--no-report")
DOCS = Path(__file__).parents[2] / "docs" / "dask.md"
STUDY = {"Lambda": list(range(-3, 9)), "resolution": 10, "histories": False}
#: Dask runs this in a worker, which then stops in its third task until it is released. With SLOW
#: set, it spends so many seconds on each task instead.
STALL = """
import itertools, os, pathlib, time

def dask_setup(worker):
    folder, count = pathlib.Path.cwd(), itertools.count(1)
    submit = worker.executors["default"].submit

    def stalling(task, *arguments, **keywords):
        if "SLOW" in os.environ:
            (folder / "stalled").touch()
            time.sleep(float(os.environ["SLOW"]))
        elif next(count) == 3:
            (folder / "stalled").touch()
            while not (folder / "released").exists():
                time.sleep(0.2)
        return task(*arguments, **keywords)

    worker.executors["default"].submit = lambda *a, **k: submit(stalling, *a, **k)
"""
#: ``kpz``, after some Python that shortens one of its waits of several minutes.
IMPATIENT_KPZ = "from workflow._cluster import scheduler, scripts; {}; import runpy, sys; "
IMPATIENT_KPZ += "sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"


@contextmanager
def typed_after(site, *prefix):
    """In here, ``site.kpz`` runs behind this command."""
    site.kpz.prefix = prefix
    try:
        yield site.kpz
    finally:
        site.kpz.prefix = site.prefix


def impatient(site, change):
    return typed_after(site, *site.prefix, sys.executable, "-Pc", IMPATIENT_KPZ.format(change))


@pytest.fixture
def local_values(store, tmp_path):
    """Asserts that a folder holds what a run of STUDY on this machine gives."""
    store(tmp_path / "local", **STUDY)
    expected = catalog.open_study(tmp_path / "local")[["H", "S", "status"]]
    assert (expected.status == 1).all()
    return lambda out: xr.testing.assert_equal(catalog.open_study(out)[[*expected]], expected)


class StalledRun:
    """A run whose only worker is in the middle of a cell.

    The shell test ``chosen`` picks that worker's job. Other jobs start no worker before ``go``.
    """

    def __init__(self, site, wait_for, name, chosen=None, prologue=(), **cluster):
        self.site, self.folder = site, site.kpz.folder.parent / name
        self.folder.mkdir()
        (self.folder / "stall.py").write_text(STALL)
        preload = shlex.quote(repr([str(self.folder / "stall.py")]))
        lines = [
            f"cd {shlex.quote(str(self.folder))}",
            f"if [ ! -e stalled ] && {chosen or 'true'}; then echo $SLURM_JOB_ID >job",
            f"export DASK_DISTRIBUTED__WORKER__PRELOAD={preload}",
            "else until [ -e go ]; do sleep 0.2; done; fi",
            *prologue,
        ]
        cluster = {"directives": "--nodelist=node1", "prologue": lines} | cluster
        self.out = site.write_study(cluster, name=name, **STUDY)
        self.driver = site.kpz.start(*RUN)
        wait_for(lambda: (self.folder / "stalled").exists() or self.driver.poll() is not None, 300)
        assert self.driver.poll() is None, self.driver.communicate()[1]
        self.job = (self.folder / "job").read_text().strip()

    def allow(self, step):
        (self.folder / step).touch()

    def finish(self):
        """What the driver said."""
        message = self.driver.communicate(timeout=500)[1]
        assert (self.driver.returncode, "Traceback" in message) == (0, False), message
        print(f"{self.folder.name}:\n{message}")
        return message


def check_clocks_that_are_ahead(site, run, skewed):
    """Another host sees that the run lives, and leaves the study to it."""

    def clock(seconds):
        return "env", *(f"{name}={value}" for name, value in skewed(seconds).items())

    with typed_after(site, *site.on("node1"), *clock(120)) as kpz:
        assert f"It is run by process {run.driver.pid} on login" in kpz("status", run.out).stdout
    # This process alone sees another file in the lock's place, as if locks were local to a host.
    run.allow("lock")
    own_lock = "sh", "-c", 'mount --bind "$0" "$1" && shift && exec "$@"'
    files = run.folder / "lock", run.out / ".lock"
    with typed_after(site, *site.on("node1"), *own_lock, *files, *clock(1200)) as kpz:
        assert f"{run.driver.pid} on login is already running" in kpz(*RUN, status=2).stderr


def test_a_study_has_the_local_values_after_a_cut_link_requeue_walltime_stop_or_wrong_clock(
    site, local_values, skewed, wait_for
):
    """The five runs share the cluster, since each mostly waits. ``site`` checks queue and keys."""
    link = (*site.on("node2"), "ip", "link", "set", "eth0")
    on_node2 = "[ $SLURMD_NODENAME = node2 ]"
    cut = StalledRun(site, wait_for, "cut", on_node2, jobs=2, directives=[])
    site.call(*link, "down")
    try:
        cut.allow("go")

        requeued = StalledRun(site, wait_for, "requeued")
        site.call("scontrol", "requeue", requeued.job)
        requeued.allow("go")

        expired = StalledRun(site, wait_for, "expired", prologue=["export SLOW=15"], walltime="1m")
        expired.allow("go")

        with impatient(site, "scheduler._CHANGES['distributed.scheduler.worker-ttl'] = '40s'"):
            stopped = StalledRun(site, wait_for, "stopped", "mkdir first", jobs=2)
        site.call("scancel", "--full", "--signal=STOP", stopped.job)
        stopped.allow("go")

        export = shlex.join(["export", *(f"{k}={v}" for k, v in skewed(-1200).items())])
        late = StalledRun(site, wait_for, "late", prologue=[export])
        check_clocks_that_are_ahead(site, late, skewed)
        late.allow("released")

        cut.finish()
    finally:
        # Slurm itself gives up a silent node after five minutes, and requeues its jobs.
        site.call("scontrol", "update", "node=node2", "state=down", "reason=cut")
        site.call(*link, "up")
        site.call("scontrol", "update", "node=node2", "state=resume")
        cut.allow("released")
    assert late.finish().count("Submitted worker job") == 1
    stopped.finish()
    assert re.search(rf"Job {expired.job} ended .*replaced", expired.finish())
    assert re.search(rf"Job {requeued.job} (is back in the queue|ended)", requeued.finish())
    for run in (cut, requeued, expired, stopped, late):
        local_values(run.out)


@pytest.mark.parametrize("patience", [0, 300], ids=["replaced", "followed"])
def test_a_requeued_job_is_never_left_in_the_queue(site, tmp_path, monkeypatch, wait_for, patience):
    """This job outlasts SIGTERM, and so is listed as COMPLETING for some seconds."""
    monkeypatch.setattr(jobs, "ENDING_TIMEOUT", patience)
    script = "#!/bin/sh\n#SBATCH -J {}\ntrap '' TERM\necho started\nsleep 600\n"
    kept = jobs.Jobs(SYSTEMS["slurm"], script.format, tmp_path)
    kept.maintain(1, [], 0)
    [job] = kept.ids
    wait_for(lambda: any(log.read_text() for log in tmp_path.glob("*.log")))
    site.call("scontrol", "requeue", job)
    wait_for(lambda: kept.maintain(0, [], 0) or "COMPLETING" not in site.call("squeue", "-o%T"))
    wait_for(lambda: kept.maintain(0, [], 0) or kept.ids == site.queued())
    assert kept.ids == [job] * bool(patience)
    kept.release()


def test_a_job_that_comes_back_after_it_was_seen_to_finish_is_cancelled(site, tmp_path, wait_for):
    kept = jobs.Jobs(SYSTEMS["slurm"], "#!/bin/sh\n#SBATCH -J {}\ntrue\n".format, tmp_path)
    kept.maintain(1, [], 0)
    [job] = kept.ids
    wait_for(lambda: kept.maintain(0, [], 0) or not kept.ids)
    site.call("scontrol", "requeue", job)
    assert site.queued() == [job]
    kept.release()
    assert not site.queued()


def test_the_login_hosts_name_for_the_network_serves_though_the_nodes_have_another(
    site, tmp_path, monkeypatch
):
    (tmp_path / "jobqueue.yaml").write_text("jobqueue: {slurm: {interface: br0}}")
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "jobqueue.yaml"))
    assert "br0" not in site.call(*site.on("node1"), "ip", "address")
    out = site.write_study({"interface": "br0"})
    assert site.kpz(*RUN).stderr.count("Submitted worker job") == 1
    assert (catalog.open_study(out).status == 1).all()


def test_a_submitted_study_shows_its_job_until_that_has_run_on_a_node(site, tmp_path, wait_for):
    """The driver's job is given the login host's name for the network, too."""
    site.call("scontrol", "update", "partition=test", "state=down")
    try:
        out = site.write_study({"interface": "br0"})
        job, log = site.submit()
        said = site.kpz("status", out).stdout
        assert f"submitted as job {job}, whose state is PENDING" in said
        assert "No run is under way" not in said
    finally:
        site.call("scontrol", "update", "partition=test", "state=up")
    wait_for(lambda: not site.holds(job), 300)
    state = json.loads(site.kpz("status", out, "--json").stdout)
    assert (state["cells"]["converged"], state["queued"]) == (2, []), log.read_text()


@pytest.mark.parametrize("cluster", ["local", "slurm"])
def test_a_host_with_no_default_route_gets_no_warning(site, cluster):
    assert not site.call("ip", "route", "show", "default")
    (site.kpz.folder / "s.toml").write_text(f'Lambda = 1\nresolution = 10\ncluster = "{cluster}"')
    said = site.kpz(*RUN).stderr + "".join(
        log.read_text() for log in site.kpz.folder.rglob("*.log")
    )
    assert not re.search(r"Warning|8\.8\.8\.8", said), said


def test_only_workers_that_cannot_reach_the_driver_bring_advice_on_the_network(site):
    site.write_study({"interface": "lo"})
    with impatient(site, "scripts.DEATH_TIMEOUT = 2") as kpz:
        assert "set `interface`" in kpz(*RUN, status=1).stderr
    site.write_study({"prologue": ["echo 'ImportError: no numba'", "seq 20", "exit 1"]})
    message = site.kpz(*RUN, status=1).stderr
    assert ("ImportError: no numba" in message, "interface" in message) == (True, False), message


def test_the_docs_dask_jobqueue_cluster_gives_the_local_values(site, local_values, tmp_path):
    blocks = re.findall(r"(?s)```python\n(.*?)```", DOCS.read_text())
    [code] = [block for block in blocks if "SLURMCluster" in block]
    site.write_study(name="theirs", **STUDY)
    (site.kpz.folder / "s.toml").rename(tmp_path / "study.toml")
    sbatch = tmp_path / "bin" / "sbatch"
    sbatch.parent.mkdir()
    sbatch.write_text(
        f'#!/bin/sh\ncat "$1" >>{tmp_path}/jobs\nexec {site.folder}/bin/sbatch "$@"\n'
    )
    sbatch.chmod(0o755)
    env = os.environ | {"PATH": f"{sbatch.parent}:{os.environ['PATH']}"}
    site.call(sys.executable, "-c", code, cwd=tmp_path, env=env, timeout=500)
    local_values(tmp_path / "results" / "theirs")
    submitted = (tmp_path / "jobs").read_text()
    assert ("-J dask-worker" in submitted, "kpz-" in submitted) == (True, False)
