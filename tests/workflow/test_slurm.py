"""Runs through a real Slurm, which these tests start on loopback."""

import os
import re
import shutil
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

import catalog
import workflow
from catalog._store.manifest import is_study
from catalog._store.snapshot import read_snapshot
from workflow._cluster import jobs
from workflow._study import syntax

ONE_NODE = Path(__file__).parents[1] / "one-node-slurm"
CLUSTER = {"kind": "slurm", "interface": "lo", "queue": "test", "walltime": "00:10:00"}


@pytest.fixture(scope="module", autouse=True)
def slurm():
    if not (shutil.which("slurmctld", path="/usr/sbin") and os.geteuid() == 0):
        if os.environ.get("KPZ_TEST_ALL"):
            pytest.fail("KPZ_TEST_ALL is set, and Slurm cannot be started")
        pytest.skip("there is no Slurm to start: that takes root, and the packages in .ci/run")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        subprocess.run([ONE_NODE, "start", folder], check=True)
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        yield
        subprocess.run([ONE_NODE, "stop", folder], check=True)


def queued():
    listing = ["squeue", "--noheader", "--states=PENDING,RUNNING", "--format=%i"]
    return subprocess.check_output(listing, text=True).split()


def small(**cluster):
    return {"Lambda": [1, 2], "resolution": 10, "histories": False, "cluster": CLUSTER | cluster}


def test_a_cancelled_job_is_replaced_and_every_job_is_released(kpz, wait_for):
    study = {"Lambda": list(range(48)), "resolution": 12, "cluster": CLUSTER | {"cores": 2}}
    (kpz.folder / "s.toml").write_text(syntax.dump(study))
    driver, out = kpz.start("run", "s.toml", "--no-report"), kpz.folder / "results" / "s"
    wait_for(lambda: is_study(out) and read_snapshot(out).cells)
    subprocess.run(["scancel", "--signal=KILL", "--full", *queued()], check=True)
    keys = [out / ".keys", *(out / ".keys").iterdir()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in keys] == [0o700, 0o600, 0o600]
    message = driver.communicate(timeout=200)[1]
    assert (driver.returncode, message.count("Submitted worker job")) == (0, 2), message
    assert (catalog.open_study(out).status == 1).all()
    assert not queued()
    assert not keys[0].exists()


def test_a_submitted_run_finishes_without_its_study_file(kpz, wait_for):
    name = "a 'b' $(touch x) %j"
    (kpz.folder / "s.toml").write_text(syntax.dump({"name": name} | small()))
    answer = kpz("submit", "s.toml").stdout
    (kpz.folder / "s.toml").unlink()
    job, log = re.match(r"Submitted job (\d+)\nLog: (.*)", answer).groups()
    wait_for(lambda: job not in queued(), 200)
    assert "Report:" in Path(log).read_text()
    assert (catalog.open_study(kpz.folder / "results" / name).status == 1).all()
    assert not list(kpz.folder.rglob("x"))


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_rejected_job_is_told_in_slurms_words(tmp_path, command):
    with pytest.raises(workflow.ClusterError, match="nvalid partition"):
        getattr(workflow, command)(workflow.Study(**small(queue="nowhere")), tmp_path)


def test_workers_that_die_at_the_start_show_their_log(tmp_path):
    study = workflow.Study(**small(prologue=["echo no such module", "exit 1"]))
    with pytest.raises(workflow.ClusterError, match=r"\.log, ends:\n  no such module"):
        workflow.run(study, tmp_path)
    assert not queued()


def test_workers_that_never_connect_are_given_up_on(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "ABSENT", 0.5)
    with pytest.raises(workflow.ClusterError, match="before any worker connected"):
        workflow.run(workflow.Study(**small(prologue="sleep 600")), tmp_path)
    assert not queued()
