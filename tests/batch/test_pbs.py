"""What is peculiar to PBS and Torque, against the stand-ins."""

import re
import time
from pathlib import Path

import pytest

import catalog
from workflow import Cluster
from workflow._cluster.scripts import driver_script, worker_script
from workflow._cluster.systems import SYSTEMS, Phase

from .standins.controls import RUN, hear, stop
from .standins.controls import switch as switch

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["pbs"], indirect=True)]


@pytest.fixture(params=["openpbs", "torque"])
def flavour(request, switch):
    switch(request.param)


def test_a_job_on_another_server_is_followed_and_released(site, wait_for):
    site.write_study(cluster={"queue": "test@other", "prologue": "sleep 100"})
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job ([\w.]+)")[1]
    assert job.endswith(".other.cluster.example")
    assert (len(site.rows("qstat", "@other")), site.queued()) == (1, [])
    assert "has run for" in hear(driver, f"Job {job} .*")[0]
    stop(driver)
    wait_for(lambda: not site.rows("qstat", "@other"), 15)


@pytest.mark.usefixtures("flavour")
def test_jobs_get_their_cores_and_memory_on_one_node(site, wait_for):
    site.write_study(cluster={"cores": 3, "memory": "6GiB", "prologue": "sleep 100"})
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job ([\w.]+)")[1]
    wait_for(lambda: "job_state = R" in site.call("qstat", "-f", job))
    full = site.call("qstat", "-f", job)
    stop(driver)
    assert re.search(r"exec_host = (.*)", full)[1] in ("node1/0*3", "node1/0+node1/1+node1/2")
    size, unit = re.search(r"(?i)Resource_List.mem = (\d+)([kmg])b", full).groups()
    assert int(size) * 1024 ** " kmg".index(unit.lower()) == 6 * 2**30


def test_a_study_completes_on_torque(site, switch, wait_for):
    switch("torque")
    out = site.write_study()
    job, log = site.submit()
    wait_for(lambda: "job_state = C" in site.call("qstat", "-f", job), 200)
    assert "Report:" in log.read_text()
    assert (catalog.open_study(out).status == 1).all()


@pytest.mark.usefixtures("flavour")
def test_a_running_job_has_the_log_that_is_named(site, wait_for):
    site.write_study(cluster={"prologue": ["echo loading modules >&2", "sleep 100"]})
    job, log = site.submit()
    wait_for(lambda: log.exists() and "loading modules" in log.read_text(), 15)
    site.cancel(job)
    wait_for(lambda: "job_state = R" not in site.call("qstat", "-f", job, check=False))
    assert "loading modules" in log.read_text()


@pytest.mark.parametrize("switches", [["forget"], ["torque", "forget"], ["torque"]], ids="-".join)
def test_an_ended_job_is_known_as_such_with_or_without_its_record(site, switch, switches):
    switch(*switches)
    site.write_study(cluster={"prologue": ["echo no such module >&2", "exit 1"]})
    message = site.kpz(*RUN, status=1).stderr
    assert "\n  no such module" in message
    assert "cannot be read" not in message


def test_a_job_held_with_an_error_gives_its_comment_and_is_cancelled(site, switch):
    switch("hold")
    site.write_study()
    driver = site.kpz.start(*RUN)
    message = driver.communicate(timeout=60)[1]
    assert driver.returncode == 1, message
    assert "too many failed attempts to run" in message
    assert not site.queued()


def test_no_job_is_taken_for_dead_while_the_server_is_down(site, switch):
    switch("busy")
    site.write_study()
    driver = site.kpz.start(*RUN)
    log = Path(hear(driver, r"its log is (.*)")[1])
    switch("down")
    assert "cannot be read" in hear(driver, r".*(cannot be read|replaced).*")[0]
    for name in ("down", "busy"):
        (site.folder / name).unlink()
    message = driver.communicate(timeout=100)[1]
    assert (driver.returncode, "Submitted" in message) == (0, False), message
    assert log.exists()


def test_a_job_that_is_rerun_is_followed_through_its_exit(site, tmp_path, wait_for):
    out = site.write_study(cluster={"prologue": f"mkdir {tmp_path}/first && sleep 600"})
    driver = site.kpz.start(*RUN)
    job, number = hear(driver, r"Submitted worker job ((\d+)[\w.]+)").groups()
    wait_for((tmp_path / "first").exists)
    (rerun := site.folder / "jobs" / number / "rerun").touch()
    wait_for(lambda: "job_state = E" in site.call("qstat", "-f", job))
    assert [state.phase for state in SYSTEMS["pbs"].states([job]).values()] == [Phase.ENDING]
    time.sleep(3)  # The driver polls the queue meanwhile.
    rerun.unlink()
    message = driver.communicate(timeout=200)[1]
    assert (driver.returncode, "Submitted" in message) == (0, False), message
    assert (catalog.open_study(out).status == 1).all()


def test_a_job_that_depends_on_another_waits_for_it(site):
    first = site.call("qsub", "-h", "-o", "/dev/null", "-j", "oe", input="true").strip()
    out = site.write_study(cluster={"directives": f"-W depend=afterok:{first}"})
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job ([\w.]+)")[1]
    assert "Hold_Types = s" in site.call("qstat", "-f", job)
    assert f"in the queue: H (it depends on afterok:{first}" in hear(driver, f"Job {job} .*")[0]
    site.cancel(first)
    message = driver.communicate(timeout=200)[1]
    assert (driver.returncode, "Submitted" in message) == (0, False), message
    assert (catalog.open_study(out).status == 1).all()


@pytest.mark.parametrize(
    ("directives", "select"),
    [
        (["-l vmem=8gb"], "1:ncpus=2:mem=4096mb:vmem=8gb"),
        (["-l arch=linux,cput=5:00", "-lmpiprocs=2"], "1:ncpus=2:mem=4096mb:arch=linux:mpiprocs=2"),
        (["-l model=ivy -l licence=1"], "1:ncpus=2:mem=4096mb:model=ivy"),
        (["-l select=1:ncpus=2:mem=1gb", "-l mem=9gb"], "1:ncpus=2:mem=9gb"),
        (["-l mem=9gb", "-l place=pack"], "1:ncpus=2:mem=9gb"),
    ],
)
def test_the_resources_of_a_chunk_go_inside_select(site, switch, tmp_path, directives, select):
    switch("busy")
    cluster = Cluster(kind="pbs", cores=2, memory="4GiB", directives=directives)
    scripts = (
        worker_script(cluster, "s", "w", "nowhere", tmp_path),
        driver_script(cluster, "s", [], tmp_path / "log"),
    )
    ids = [SYSTEMS["pbs"].submit(script, tmp_path / "log") for script in scripts]
    workers, driver = (site.call("qstat", "-fw", id) for id in ids)
    site.cancel(*ids)
    assert f"Resource_List.select = {select}\n" in workers
    assert re.search(r"select = 1:ncpus=1:mem=2862mb(:arch=linux|:model=ivy)?\n", driver)
