"""The most useful cells go first, and those that may not fit in the walltime go last."""

import itertools
import os
import time
from dataclasses import dataclass

import pytest

import workflow
from catalog import open_study
from catalog.store import preview
from kpzsolve.quantities import Column, Quantity
from workflow import Study
from workflow._cluster.local import local
from workflow._plan.plan import Plan
from workflow._run import solve, walltime

CHEAP = {"resolution": 10, "histories": False}


@pytest.fixture
def recorded(monkeypatch):
    """The quantity and the cell of each result, in the order in which a run stores them."""
    cells, record = [], Plan.record

    def noting(plan, writer, task, attempt):
        cells.append((task.work.quantity.key, task.cell))
        record(plan, writer, task, attempt)

    monkeypatch.setattr(Plan, "record", noting)
    return cells


@pytest.fixture
def slow(monkeypatch):
    """A study whose cells at Lambda > 0 hold a worker until it ends, 4 s later.

    They are expected to take Lambda seconds. Local workers stand for jobs with a walltime of 2 s;
    tests/batch/test_walltime.py has real ones.
    """
    monkeypatch.setattr(Quantity, "kinds", dict(Quantity.kinds))

    @dataclass(frozen=True)
    class Slow(Quantity):
        key, uses_path = "slow", False
        columns = {"one": Column("1")}  # noqa: RUF012

        def seconds(self, point):
            return abs(point.Lambda)

        def compute(self, point):
            if point.Lambda > 0:
                time.sleep(4)
                os._exit(1)
            return {"one": 1}

    def study(*Lambda):
        cluster = {"kind": "slurm", "walltime": "00:00:02"}
        return Study(**CHEAP, Lambda=Lambda, quantities=["slow"], cluster=cluster)

    monkeypatch.setattr(solve, "_pool", lambda *_: local(1))
    monkeypatch.setattr(walltime, "OWN_PERIOD", 0.1)
    return study


def test_each_Lambda_gets_three_grids_before_any_gets_a_fourth(tmp_path):
    study = Study(Lambda=[-300, 1, 5000], resolution=[30, 40, 50, 60, 70])
    cells = [cell for _, cell in Plan.make(study, preview(tmp_path)).costs]
    assert cells[:3] == [(1, 50), (1, 40), (1, 30)]
    assert [len(list(own)) for _, own in itertools.groupby(cells[:9], lambda c: c[0])] == [3] * 3
    assert [resolution for _, resolution in cells[9:]].count(70) == 3
    assert cells[9][1] == 70


@pytest.mark.slow
def test_a_real_worker_does_the_paths_then_every_F_and_then_the_long_samples(recorded, tmp_path):
    """There are more paths than are sent at once."""
    keys = {"Lambda": [1, 2], "resolution": list(range(10, 30)), "histories": False}
    study = Study(**keys, prefactor=True, sampling={"epsilon": 1, "samples": 96_000})
    plan = Plan.make(study, preview(tmp_path))
    assert len(plan.cut) == 2
    workflow.run(study, tmp_path, workers=1, report=False)
    assert [key for key, _ in recorded] == ["paths"] * 40 + ["prefactor"] * 2 + ["sampling"] * 2
    # Results of neighbouring calls may overtake each other on their way to the driver.
    assert {*itertools.product([1, 2], [10, 11, 12])} <= {cell for _, cell in recorded[:10]}


@pytest.mark.slow
def test_on_two_workers_the_longest_cell_is_not_left_to_the_end(monkeypatch, tmp_path):
    monkeypatch.setattr(Quantity, "kinds", dict(Quantity.kinds))

    @dataclass(frozen=True)
    class Timed(Quantity):
        key, uses_path = "timed", False
        columns = {"begun": Column("the time at which it began")}  # noqa: RUF012

        def seconds(self, point):
            return point.Lambda

        def compute(self, point):
            begun = time.time()
            time.sleep(0.2)
            return {"begun": begun}

    study = Study(**CHEAP, Lambda=list(range(1, 21)), quantities=["timed"])
    ds = workflow.run(study, tmp_path, workers=2, report=False)
    in_turn = ds.Lambda.values[ds.begun.values.argsort()].tolist()
    assert 20 in in_turn[:10]
    assert 19 in in_turn[10:]


@pytest.mark.slow
def test_a_dry_run_names_the_cells_that_may_not_fit_and_no_others(kpz):
    (kpz.folder / "s.toml").write_text(
        "Lambda = [1, -39]\nresolution = 30\n[sampling]\nepsilon = 1\nsamples = 4000000\n"
        '[cluster]\nkind = "slurm"\nwalltime = "00:00:15"\n'
    )
    text = kpz("run", "s.toml", "--dry-run").stdout
    assert "cut into pieces: 2, with 294 of 294 pieces to compute" in text
    assert "may not fit in the walltime of 00:00:15: 1. They are tried last" in text
    assert "  sampling at Lambda = -39, epsilon = 1, seed = 0: about 0:00:20 for each piece" in text


def test_a_path_that_may_not_fit_goes_last_but_only_on_jobs_of_the_study(tmp_path):
    keys = {"Lambda": 30, "resolution": [16, 2048], "method": "chernykh-stepanov"}
    study = Study(**keys, prefactor=True, cluster={"kind": "slurm", "walltime": "00:00:05"})
    plan = Plan.make(study, preview(tmp_path))
    assert [cell for _, cell in plan.costs] == [(30, 16), (30,), (30, 2048)]
    assert "  paths at Lambda = 30, resolution = 2048: about" in plan.summary()
    assert "walltime" not in Plan.make(study, preview(tmp_path), own_cluster=False).summary()
    assert "walltime" not in Plan.make(Study(**keys), preview(tmp_path)).summary()


@pytest.mark.slow
def test_the_run_stops_when_a_named_cell_does_not_fit_and_has_all_that_do(slow, tmp_path):
    with pytest.raises(workflow.ClusterError, match=r"Lambda = 5 did.*walltime of 00:00:02"):
        workflow.run(slow(-3, -1, 5, 6, 7), tmp_path, report=False)
    ds = open_study(tmp_path)
    assert (ds.status == 1).all()
    assert ds.slow_status.values.tolist() == [1, 1, 3, 0, 0]


@pytest.mark.slow
def test_three_cells_that_outlast_it_unexpectedly_stop_the_run_and_go_last_in_the_next(
    slow, tmp_path
):
    study = slow(-1.5, 1.1, 1.2, 1.3)
    with pytest.raises(workflow.ClusterError, match="walltime of 00:00:02"):
        workflow.run(study, tmp_path, report=False)
    assert open_study(tmp_path).slow_status.values.tolist() == [0, 3, 3, 3]
    plan = Plan.make(study, preview(tmp_path))
    assert next(iter(plan.costs)).cell == (-1.5,)
    assert plan.summary().count("did not finish in an earlier run") == 3


@pytest.mark.slow
def test_on_the_users_own_workers_the_walltime_is_named_as_a_cause(slow, tmp_path, monkeypatch):
    for name, value in {"BORROWED_PERIOD": 0.1, "LEAST_LIFE": 1.0}.items():
        monkeypatch.setattr(walltime, name, value)
    ds = workflow.run(slow(-1, 1), tmp_path, client="replaced by the fixture", report=False)
    assert ds.slow_status.values.tolist() == [1, 3]
    assert "is the walltime of their jobs too short" in ds.slow_message.values[1]


@pytest.mark.parametrize(
    ("seconds", "life", "tries"),
    [
        (3500, 3505, 1),  # It had the whole job.
        (1800, 3590, 3),  # It began halfway, and may fit in the next job.
        (20, 3590, None),  # It was merely the last of many.
        (600, 600, None),  # The job was preempted, or ran out of memory.
    ],
)
def test_only_a_call_that_had_its_chance_is_blamed_on_the_walltime(seconds, life, tries):
    watch = walltime.WalltimeWatch(None, "01:00:00")
    assert next((n for n in range(1, 9) if watch._judge("key", seconds, life)), None) == tries
