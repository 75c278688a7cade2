"""What a site brings to every batch system: default settings, and a controller that times out."""

import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import catalog

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs" / "cluster.md"
SUBMITTERS = {"slurm": "sbatch", "sge": "qsub", "pbs": "qsub", "lsf": "bsub"}


def test_the_table_in_the_docs_runs_a_study(site):
    blocks = re.findall(r"(?s)```toml\n(.*?)```", DOCS.read_text())
    tables = [tomllib.loads(block)["cluster"] for block in blocks]
    [table] = [table for table in tables if table["kind"] == site.kind]
    out = site.write_study(table)
    site.kpz("run", "s.toml", "--no-report")
    assert (catalog.open_study(out).status == 1).all()


@pytest.mark.parametrize("site", ["slurm", "sge"], indirect=True)
def test_the_study_outranks_the_users_jobqueue_yaml(site, tmp_path, monkeypatch, wait_for):
    """The node could never run a job of the sizes that the settings name."""
    theirs, settings = tmp_path / "theirs", tmp_path / "jobqueue.yaml"
    sizes = "job-cpu: 999, job-mem: 999G, resource-spec: mem_free=999G"
    settings.write_text(f"jobqueue: {{{site.kind}: {{{sizes}, log-directory: {theirs}}}}}")
    monkeypatch.setenv("DASK_CONFIG", str(settings))
    out = site.write_study({"memory": "1GB"})
    job, log = site.submit()
    wait_for(lambda: not site.holds(job), 200)
    assert (catalog.open_study(out).status == 1).all()
    assert "Report:" in log.read_text()
    assert [file.stat().st_size > 0 for file in log.parent.glob("worker_*.log")] == [True]
    assert not theirs.exists()


def test_a_job_whose_submission_failed_late_is_found_and_cancelled(
    site, tmp_path, monkeypatch, wait_for
):
    name, answer = SUBMITTERS[site.kind], tmp_path / "answer"
    submit = f'{shlex.quote(shutil.which(name))} "$@" >{shlex.quote(str(answer))}'
    (tmp_path / name).write_text(f"#!/bin/sh\n{submit}\necho timed out >&2\nexit 1\n")
    (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    site.write_study({"prologue": "sleep 600"})
    assert "timed out" in site.kpz("submit", "s.toml", status=1).stderr
    assert re.search(r"\d", answer.read_text())
    wait_for(lambda: not site.queued(), 30)
