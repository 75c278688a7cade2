"""Work on a real Slurm whose jobs have a walltime of one minute, which it enforces within 90 s.

The workers pause in some calls, so that the work outlasts a job on a machine of any speed.
"""

import pytest

import kpzsolve
from catalog import open_study
from kpzsolve.sampling import LOGS

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("site", ["slurm"], indirect=True)]

RUN = ("run", "s.toml", "--no-report")
PAUSE = """
import time
from kpzsolve.quantities import {quantity}

def paused(self, point, *arguments, real={quantity}.{method}, **labels):
    time.sleep({seconds})
    return real(self, point, *arguments, **labels)

if {quantity}.{method}.__name__ != "paused":  # Dask runs this file more than once.
    {quantity}.{method} = paused
"""


def pausing(folder, **where):
    """A line of a job's prologue, which makes its workers pause in one method."""
    (file := folder / "pause.py").write_text(PAUSE.format(**where))
    return f"export DASK_DISTRIBUTED__WORKER__PRELOAD=\"['{file}']\""


def test_a_sampling_cell_that_outlasts_a_job_is_finished_by_the_next(site, tmp_path):
    pause = pausing(tmp_path, quantity="Samplings", method="compute_piece", seconds=24)
    cluster = {"walltime": "1m", "prologue": f"mkdir {tmp_path}/first && {pause}"}
    sampling = {"epsilon": 2, "samples": 280_000}
    out = site.write_study(cluster, Lambda=1, resolution=[10, 13, 17], sampling=sampling)
    message = site.kpz(*RUN).stderr
    assert "4 of 4 pieces to compute" in message
    assert "DUE TO TIME LIMIT" in "".join(log.read_text() for log in out.glob("logs/*"))
    assert not (out / "pieces").exists()
    ds, alone = open_study(out), kpzsolve.sample(1, **sampling, progress=False)
    assert ds.sampling_seconds.item() > 24  # It has a piece of the first job.
    for name in LOGS:
        assert ds.kpz.sampled()[name].item() == pytest.approx(getattr(alone, name), rel=1e-9)


def test_a_cell_longer_than_the_walltime_fails_by_that_name_on_jobs_that_overlap(site, tmp_path):
    seconds = "1000 * (point.Lambda == 1)"
    pause = pausing(tmp_path, quantity="Paths", method="compute", seconds=seconds)
    prologue = [f"mkdir {tmp_path}/first || sleep 15", pause]
    out = site.write_study({"walltime": "1m", "jobs": 2, "prologue": prologue}, Lambda=[1, 2, 3])
    message = site.kpz(*RUN, status=1).stderr
    assert "did not finish within the walltime of 00:01:00" in message
    assert "memory" not in message
    assert message.count("Submitted") <= 4
    assert open_study(out).status.squeeze().values.tolist() == [3, 1, 1]
