"""What is peculiar to Slurm, on a real one, and what is done when its commands fail."""

import os
import re
import shutil
import sys

import pytest

import catalog
import workflow
from workflow._cluster import jobs
from workflow._cluster.systems import SYSTEMS, commands

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["slurm"], indirect=True)]

RUN = ("run", "s.toml", "--no-report")
#: A job that stays in the queue until it is cancelled.
HELD = "#!/bin/sh\n#SBATCH -J {}\n#SBATCH --hold\ntrue\n"


@pytest.fixture
def wrap(site, tmp_path, monkeypatch):
    """Puts a script in front of one of Slurm's commands, which it can call as $real."""
    folder = tmp_path / "bin"
    folder.mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)

    def put(name, body):
        (folder / name).write_text(f"#!/bin/sh\nreal={shutil.which(name, path=path)}\n{body}\n")
        (folder / name).chmod(0o755)

    return put


@pytest.fixture
def one_job(site, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "UNLISTED_TIMEOUT", 0.2)
    kept = jobs.Jobs(SYSTEMS["slurm"], HELD.format, tmp_path)
    kept.maintain(1, [], 0)
    yield kept
    kept.release()


@pytest.fixture
def next_words(one_job, capsys, wait_for):
    def listen():
        capsys.readouterr()
        return wait_for(lambda: one_job.maintain(0, [], 0) or capsys.readouterr().err, 10)

    return listen


def test_the_shells_settings_neither_hide_a_job_nor_change_it(site, tmp_path):
    shell = dict.fromkeys(
        ["SQUEUE_PARTITION", "SQUEUE_NAMES", "SCANCEL_PARTITION", "SBATCH_PARTITION"], "other"
    )
    shell |= {"SBATCH_WAIT": "1", "SBATCH_MEM_PER_NODE": "999G", "SBATCH_EXPORT": "NONE"}
    shell |= {"SBATCH_ACCOUNT": "ours", "SCANCEL_STATE": "PENDING"}
    prologue = [f"echo $SLURM_JOB_ACCOUNT >{tmp_path}/seen", f"mkdir {tmp_path}/first || sleep 600"]
    out = site.write_study({"jobs": 2, "prologue": prologue})
    message = site.kpz(*RUN, env=os.environ | shell).stderr
    assert (message.count("Submitted"), "replaced" in message) == (2, False), message
    assert (catalog.open_study(out).status == 1).all()
    assert (tmp_path / "seen").read_text() == "ours\n"


def test_a_job_on_another_cluster_is_followed_and_cancelled_there(site, wrap, tmp_path):
    # A real --clusters needs an accounting database. Here the real cluster answers to that flag.
    strip = 'case "$*" in *--clusters=other*) ;; *) exit 0 ;; esac\n'
    strip += 'for word; do shift; [ "$word" = --clusters=other ] || set -- "$@" "$word"; done\n'
    wrap("sbatch", 'echo "$($real "$@");other"')
    wrap("squeue", strip + 'echo "CLUSTER: other"; exec $real "$@"')
    wrap("scancel", strip + 'exec $real "$@"')
    kept = jobs.Jobs(SYSTEMS["slurm"], HELD.format, tmp_path)
    kept.maintain(1, [], 0)
    [job] = kept.ids
    assert re.fullmatch(r"\d+;other", job)
    assert "JobHeld" in SYSTEMS["slurm"].states([job])[job].text
    kept.release()
    wrap("squeue", 'exec $real "$@"')
    assert not site.queued()


def test_a_finished_job_is_told_with_its_state(site, one_job, next_words):
    site.cancel(*one_job.ids)
    assert "ended before any worker connected (CANCELLED" in next_words()


def test_an_unlisted_job_is_told_as_such_and_cancelled(site, wrap, next_words):
    wrap("squeue", "exit 0")
    assert "is not listed in the queue" in next_words()
    wrap("squeue", 'exec $real "$@"')
    assert not site.queued()


def test_an_unreadable_queue_costs_no_job(site, wrap, one_job, next_words):
    wrap("squeue", "echo Unable to contact slurm controller >&2; exit 1")
    assert re.search("cannot be read.*Unable to contact", next_words())
    wrap("squeue", 'exec $real "$@"')
    assert site.queued() == one_job.ids != []


def test_a_job_that_can_never_start_gives_the_reason_and_is_cancelled(site, one_job, next_words):
    [job] = one_job.ids
    doomed = site.call("sbatch", "--parsable", "--hold", "--wrap=true").strip()
    site.call("scontrol", "update", f"job={job}", f"dependency=afterok:{doomed}")
    site.call("scontrol", "release", job)
    site.cancel(doomed)
    assert re.search("held with an error.*DependencyNeverSatisfied", next_words())
    assert not site.queued()


def test_a_cancel_that_fails_once_is_tried_again(site, wrap, one_job, tmp_path):
    wrap("scancel", f'mkdir {tmp_path}/once && exit 1; exec $real "$@"')
    one_job.release()
    assert (tmp_path / "once").exists()
    assert not site.queued()


def test_a_job_that_cannot_be_cancelled_is_named(site, wrap, one_job, capsys):
    [job] = one_job.ids
    wrap("scancel", "echo Access denied >&2; exit 1")
    one_job.release()
    assert f"by hand: {job}. scancel failed: Access denied" in capsys.readouterr().err
    wrap("scancel", 'exec $real "$@"')
    site.cancel(job)


@pytest.mark.parametrize("command", ["run", "submit"])
@pytest.mark.parametrize("then", ["exec sleep 60", "echo Socket timed out >&2; exit 1"])
def test_a_job_whose_id_never_came_is_cancelled(site, wrap, tmp_path, monkeypatch, command, then):
    monkeypatch.setattr(commands, "TIMEOUT", 2)
    wrap("sbatch", f'$real "$@" >{tmp_path}/id; {then}')
    out = site.write_study({"directives": "--hold", "interface": "lo"})
    with pytest.raises(workflow.ClusterError, match=r"no answer|timed out"):
        getattr(workflow, command)(site.kpz.folder / "s.toml", out)
    assert int((tmp_path / "id").read_text())
    assert not site.queued()


def test_workers_that_never_connect_are_given_up_on(site, monkeypatch):
    monkeypatch.setattr(jobs, "NO_WORKER_TIMEOUT", 0.5)
    out = site.write_study({"prologue": "sleep 600", "interface": "lo"})
    with pytest.raises(workflow.ClusterError, match="cancelled before any worker connected"):
        workflow.run(site.kpz.folder / "s.toml", out)


def test_the_worked_example_gives_its_numbers_on_the_cluster(site, example, tmp_path):
    script, check = example(tmp_path, site.cluster | {"jobs": 2})
    check(site.call(sys.executable, script, cwd=tmp_path, timeout=600))
    assert len(list(tmp_path.glob("results/front/logs/*"))) >= 2
