"""What is peculiar to LSF, against the stand-ins."""

import re
from pathlib import Path

import pytest
import xarray as xr

from catalog.store import is_study, read
from workflow._cluster.systems import SYSTEMS, Phase

from .standins.controls import RUN, hear, stop
from .standins.controls import switch as switch

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["lsf"], indirect=True)]


def field(site, job, name):
    return site.call("bjobs", "-noheader", "-o", name, job).strip()


def in_bytes(size):
    """A bare number is in KB, unless the site's lsf.conf says otherwise."""
    number, unit = re.fullmatch(r"([\d.]+)([KMG]?)B?", size.upper()).groups()
    return float(number) * 1024 ** " KMG".index(unit or "K")


@pytest.mark.parametrize("switches", [["forget"], ["exit-255", "forget"], ["direct"]], ids="-".join)
def test_an_ended_job_is_replaced_and_shows_its_log_however_lsf_tells_of_it(site, switch, switches):
    switch(*switches)
    site.write_study(cluster={"prologue": ["echo no such module >&2", "exit 1"]})
    driver = site.kpz.start(*RUN)
    message = driver.communicate(timeout=60)[1]
    assert (driver.returncode, message.count("Submitted worker job")) == (1, 3), message
    assert "\n  no such module" in message
    assert "cannot be read" not in message


def test_memory_is_reserved_as_well_as_limited_and_the_cores_share_a_host(site, wait_for):
    site.write_study(cluster={"cores": 3, "memory": "6GiB", "prologue": "sleep 100"})
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job (\d+)")[1]
    wait_for(lambda: field(site, job, "stat") == "RUN")
    stop(driver)
    assert field(site, job, "exec_host") == "node1:node1:node1"
    reserved = re.search(r"rusage\[mem=([\w.]+)", field(site, job, "combined_resreq"))[1]
    assert in_bytes(reserved) == 6 * 2**30
    assert in_bytes(field(site, job, "memlimit")) == 6 * 2**30


def test_a_users_own_span_is_not_asked_for_twice(site, switch):
    switch("busy")
    site.write_study(cluster={"cores": 2, "directives": ['-R "span[ptile=2]"']})
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job (\d+)")[1]
    stop(driver)
    assert "span[ptile=2]" in field(site, job, "combined_resreq")


def test_the_drivers_run_limit_keeps_results_and_releases_jobs(site, wait_for):
    out = site.write_study(Lambda=list(range(1, 600)), resolution=12)
    job, log = site.submit()
    before = wait_for(lambda: is_study(out) and int((read(out).columns["status"] != 0).sum()))
    (site.folder / "jobs" / job / "expired").touch()
    wait_for(lambda: not site.queued(), 40)
    assert field(site, job, "exit_code") == "130"
    assert before <= xr.open_zarr(out / "lattice.zarr").S.count() < 599
    assert "Traceback" not in log.read_text()


def test_a_running_job_has_the_log_that_is_named(site, wait_for):
    site.write_study(cluster={"prologue": ["echo loading modules >&2", "sleep 100"]})
    job, log = site.submit()
    wait_for(lambda: log.exists() and "loading modules" in log.read_text(), 15)
    assert field(site, job, "stat") == "RUN"
    site.cancel(job)


def test_a_waiting_job_is_followed_whatever_columns_the_shell_sets(site, switch, monkeypatch):
    switch("busy")
    monkeypatch.setenv("LSB_BJOBS_FORMAT", "user queue jobid")
    site.write_study()
    driver = site.kpz.start(*RUN)
    job = hear(driver, r"Submitted worker job (\d+)")[1]
    assert "PEND (Job slot limit reached: 1 host)" in hear(driver, f"Job {job} .*")[0]
    stop(driver)


def test_no_job_is_taken_for_dead_while_lsf_is_down(site, switch):
    switch("busy", "exit-255")
    site.write_study()
    driver = site.kpz.start(*RUN)
    hear(driver, "Submitted worker job")
    switch("down")
    assert "Cannot connect to LSF" in hear(driver, r".*(cannot be read|replaced).*")[0]
    for name in ("down", "busy"):
        (site.folder / name).unlink()
    message = driver.communicate(timeout=100)[1]
    assert (driver.returncode, "Submitted" in message) == (0, False), message


def test_a_job_that_lsf_has_suspended_gives_the_reason_and_is_cancelled(site, switch):
    switch("hold")
    site.write_study()
    message = site.kpz(*RUN, status=1).stderr
    assert "held with an error (PSUSP (Job was suspended by LSF" in message
    assert not site.queued()


def test_a_job_that_its_user_holds_is_waiting(site, tmp_path):
    job = SYSTEMS["lsf"].submit("#BSUB -H\ntrue\n", tmp_path / "log")
    state = SYSTEMS["lsf"].states([job])[job]
    site.cancel(job)
    assert (state.phase, "bresume" in state.text) == (Phase.WAITING, True)


def test_the_docs_name_what_a_site_may_change(site):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "clusters.md").read_text()
    assert ("ABS_RUNLIMIT=Y" in page, "10.1.0.2" in page) == (True, True)
