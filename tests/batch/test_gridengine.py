"""What is peculiar to Grid Engine, on a real one."""

import re
import shlex

import pytest
from dask.utils import parse_bytes

import catalog

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["sge"], indirect=True)]

RUN = ("run", "s.toml", "--no-report")


def details(site, job):
    """The fields of ``qstat -j``."""
    return dict(re.findall(r"(?m)^(\w[\w ]*): +(.*)", site.call("qstat", "-j", job)))


def test_a_job_held_with_an_error_gives_the_reason_at_once(site):
    site.write_study(cluster={"directives": "-i /no/such/input"})
    message = site.kpz(*RUN, status=1).stderr
    assert re.search("can't open .*/no/such/input", message), message
    assert "has run for" not in message
    assert "has waited" not in message


def test_a_folder_may_be_named_like_one_of_its_variables(site):
    out = site.write_study(name="a $JOB_ID $HOME")
    site.kpz(*RUN)
    assert (catalog.open_study(out).status == 1).all()


def test_the_driver_takes_one_slot_and_the_other_directives(site, tmp_path, wait_for):
    seen = tmp_path / "seen"
    prologue = f'echo "$NSLOTS $SGE_ACCOUNT" >>{shlex.quote(str(seen))}'
    out = site.write_study(cluster={"directives": ["-pe smp 8", "-A ours"], "prologue": prologue})
    job, _ = site.submit()
    assert wait_for(lambda: seen.exists() and seen.read_text()) == "1 ours\n"
    wait_for(lambda: not site.holds(job))
    assert seen.read_text() == "1 ours\n8 ours\n"
    assert (catalog.open_study(out).status == 1).all()


@pytest.mark.parametrize("directives", [[], ["-pe smp 4"]], ids=["found", "named"])
def test_a_job_asks_for_a_slot_a_core_and_for_memory_by_the_slot(site, directives, wait_for):
    cluster = {"cores": 4, "memory": "2GiB", "directives": directives, "prologue": "sleep 600"}
    site.write_study(cluster=cluster)
    driver = site.kpz.start(*RUN)
    asked = details(site, *wait_for(site.queued, 30))
    driver.terminate()
    driver.communicate(timeout=100)
    assert asked["parallel environment"].split() == ["smp", "range:", "4"]
    [memory] = re.findall(r"\w*(?:mem|rss)\w*=(\w+)", asked["hard resource_list"])
    assert parse_bytes(f"{memory}iB") == parse_bytes("2GiB") / 4


def test_a_deleted_driver_takes_its_waiting_job_and_its_keys_with_it(site, wait_for):
    # Grid Engine kills with no warning, unless the job has asked for one.
    out = site.write_study(cluster={"directives": "-h"})
    job, _ = site.submit()
    site.call("qrls", job)
    wait_for(lambda: len(site.queued()) == 2)
    assert (out / ".keys").exists()
    site.cancel(job)
    wait_for(lambda: not site.queued(), 30)
    assert not (out / ".keys").exists()
