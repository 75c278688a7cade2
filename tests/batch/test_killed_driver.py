"""SIGKILL leaves a driver no time, so the next run clears up after it."""

import json
import shutil
import socket

import pytest

from workflow._cluster import killed_driver

pytestmark = pytest.mark.slow


@pytest.fixture
def orphan(site, wait_for, monkeypatch):
    """The folder of a killed run, whose one job is still in the queue."""
    out = site.write_study({"prologue": ["sleep 600"]})
    driver = site.kpz.start("run", "s.toml", "--no-report")
    wait_for((out / killed_driver.RECORD).exists)
    driver.kill()
    driver.communicate()
    assert len(site.queued()) == 1
    host = site.call("hostname").strip()
    monkeypatch.setattr(socket, "gethostname", lambda: host)  # This process acts for that host.
    return out


def test_the_next_run_cancels_the_jobs_of_a_killed_driver(site, orphan, wait_for):
    (job,) = site.queued()
    site.write_study()
    assert "They are cancelled" in site.kpz("run", "s.toml", "--no-report").stderr
    wait_for(lambda: job not in site.queued(), 30)


@pytest.mark.parametrize("site", ["slurm"], indirect=True)
@pytest.mark.parametrize("doubt", [{"host": "elsewhere"}, {"since": 0}])
def test_an_id_that_may_mean_another_job_is_only_named(site, orphan, doubt, capsys):
    (job,), record = site.queued(), orphan / killed_driver.RECORD
    record.write_text(json.dumps(json.loads(record.read_text()) | doubt))
    killed_driver.clear(orphan)
    assert f"worker jobs {job}" in capsys.readouterr().err
    assert site.queued() == [job]
    site.cancel(job)


@pytest.mark.parametrize("site", ["slurm"], indirect=True)
def test_a_copy_of_a_study_has_no_say_over_the_jobs_of_its_original(site, orphan, capsys):
    killed_driver.clear(shutil.copytree(orphan, orphan.with_name("copy")))
    assert not capsys.readouterr().err
    assert len(site.queued()) == 1
    killed_driver.clear(orphan)
