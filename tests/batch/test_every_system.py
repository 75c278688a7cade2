"""What holds on every batch system, for studies that differ in ``kind`` alone.

After each test, ``site`` checks that the queue is empty and that no key is left on disk.
"""

import os
import shlex
import shutil
import signal
import stat

import pytest
import xarray as xr

import catalog
from catalog.store import is_study, read

pytestmark = pytest.mark.slow

RUN = ("run", "s.toml", "--no-report")
REFUSALS = {
    "slurm": "invalid partition",
    "sge": 'unknown queue "nowhere"',
    "pbs": "unknown queue",
    "lsf": "no such queue",
}
ARRAYS = {"slurm": "--array=1-2", "sge": "-t 1-2", "pbs": "-J 1-2", "lsf": '-J "w[1-2]"'}
HOLDS = {"slurm": "--hold", "sge": "-h", "pbs": "-h", "lsf": "-H"}
#: Far more cells than are solved before a test steps in.
ENDLESS = {"Lambda": list(range(1, 600)), "resolution": 12}
#: Python runs this as it starts, if PYTHONPATH has come along. Only a worker is given an address.
WITNESS = """
import os, pathlib, sys
if any("tls://" in word for word in sys.orig_argv):
    pathlib.Path(__file__).with_name("seen").write_text(os.environ.get("LD_LIBRARY_PATH", ""))
"""


def stored(out):
    return int((read(out).columns["status"] != 0).sum()) if is_study(out) else 0


def published(out):
    return int(xr.open_zarr(out / "lattice.zarr").S.count())


def one_job_hangs(folder, after):
    """Workers leave by themselves when the driver goes. This job stays until it is cancelled."""
    tickets = [f"mkdir {shlex.quote(str(folder / str(number)))}" for number in range(after)]
    return {"jobs": 2, "prologue": " || ".join([*tickets, "sleep 600"])}


@pytest.fixture
def libraries_reach_the_workers(tmp_path, monkeypatch):
    """Sets LD_LIBRARY_PATH as a user's shell might. Call it to learn if a worker had the same."""
    path = "/opt/my libs/a,b:/opt/it's/$HOME"
    (tmp_path / "sitecustomize.py").write_text(WITNESS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("LD_LIBRARY_PATH", path)
    return lambda: path in (tmp_path / "seen").read_text()


def test_a_study_completes_through_run(site, libraries_reach_the_workers):
    out = site.write_study(name="1 `touch x` %J $PWD, c;d")
    site.kpz(*RUN)
    assert (catalog.open_study(out).status == 1).all()
    assert libraries_reach_the_workers()
    assert not list(site.kpz.folder.rglob("x"))


def test_a_study_completes_through_submit_without_its_file(
    site, libraries_reach_the_workers, wait_for
):
    out = site.write_study(name="a 'b' $(touch x) %j")
    job, log = site.submit()
    (site.kpz.folder / "s.toml").unlink()
    wait_for(lambda: not site.holds(job), 200)
    assert "Report:" in log.read_text()
    assert (catalog.open_study(out).status == 1).all()
    assert libraries_reach_the_workers()
    assert not list(site.kpz.folder.rglob("x"))


def test_a_cancelled_worker_job_is_replaced(site, wait_for):
    out = site.write_study(Lambda=list(range(48)), resolution=12)
    driver = site.kpz.start(*RUN)
    wait_for(lambda: stored(out))
    driver.suspend()  # Or the study could be finished before the job is gone.
    keys = [out / ".keys", *(out / ".keys").iterdir()]
    modes = [stat.S_IMODE(path.stat().st_mode) for path in keys]
    site.cancel(*site.queued())
    wait_for(lambda: not site.queued())
    driver.resume()
    message = driver.communicate(timeout=200)[1]
    assert (driver.returncode, message.count("Submitted worker job")) == (0, 2), message
    assert (catalog.open_study(out).status == 1).all()
    assert (modes[0], {*modes[1:]}) == (0o700, {0o600})


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_rejected_job_is_told_in_the_systems_words(site, command):
    site.write_study(cluster={"queue": "nowhere"})
    assert REFUSALS[site.kind] in site.kpz(command, "s.toml", status=1).stderr.lower()


def test_workers_that_die_at_the_start_show_their_log(site):
    site.write_study(cluster={"prologue": ["echo no such module >&2", "exit 1"]})
    assert "\n  no such module" in site.kpz(*RUN, status=1).stderr


@pytest.mark.parametrize("name", ["SIGHUP", "SIGINT", "SIGTERM", "SIGUSR2"])
def test_a_signal_stops_a_run_with_its_results_kept(site, name, tmp_path, wait_for):
    out = site.write_study(one_job_hangs(tmp_path, after=1), **ENDLESS)
    # The tests may themselves run under nohup, or in the background, with the signal ignored.
    site.kpz.prefix = (*site.prefix, "env", f"--default-signal={name}")
    driver = site.kpz.start(*RUN)
    before = wait_for(lambda: stored(out))
    assert len(site.queued()) == 2
    os.killpg(driver.pid, signal.Signals[name])
    message = driver.communicate(timeout=100)[1]
    assert (driver.returncode, "Traceback" in message) == (130, False), message
    assert before <= published(out) < len(ENDLESS["Lambda"])


def test_cancelling_the_drivers_job_releases_the_workers_jobs(site, tmp_path, wait_for):
    out = site.write_study(one_job_hangs(tmp_path, after=2), **ENDLESS)
    job, log = site.submit()
    before = wait_for(lambda: stored(out))
    assert len(site.queued()) == 3
    site.cancel(job)
    wait_for(lambda: not site.queued(), 40)
    assert before <= published(out) < len(ENDLESS["Lambda"])
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_job_array_is_refused_before_anything_is_queued(site, command):
    site.write_study(cluster={"directives": ARRAYS[site.kind]})
    assert "asks for a job array" in site.kpz(command, "s.toml", status=2).stderr
    assert not site.queued()


def test_the_status_shows_a_submitted_job_until_it_is_cancelled(site, wait_for):
    out = site.write_study(cluster={"directives": HOLDS[site.kind]})
    job, _ = site.submit()
    assert f"It was submitted as job {job}, whose state is" in site.kpz("status", out).stdout
    copy = shutil.copytree(out, out.with_name("copy"))
    listed = site.kpz("list", out.parent).stdout.splitlines()
    assert [line.partition(":")[0] for line in listed if "queued" in line] == [str(out)]
    assert any(line.startswith(str(copy)) for line in listed)
    site.cancel(job)
    wait_for(lambda: not site.queued())
    assert "No run is under way" in site.kpz("status", out).stdout
