"""Cheap cells travel in groups."""

import itertools
import os
from dataclasses import dataclass

import pytest

import kpzsolve
import workflow
from workflow._cluster.local import local
from workflow._run import dispatch
from workflow._run.dispatch import GROUP_SECONDS, Backlog


def test_dear_tasks_go_alone_and_groups_shrink_toward_the_end():
    costs = dict(enumerate([3.0] * 5 + [0.02] * 5000))
    groups = list(Backlog(costs, costs, order=lambda job: (0, job)).groups(places=10))
    assert list(itertools.chain(*groups)) == list(costs)
    assert [len(group) for group in groups[:5] + groups[-5:]] == [1] * 10
    assert max(map(len, groups)) * 0.02 <= GROUP_SECONDS
    assert len(groups) < 300


@pytest.mark.slow
@pytest.mark.parametrize("patience", [0.0, 60.0])
def test_a_cell_that_kills_its_worker_costs_its_group_nothing(monkeypatch, tmp_path, patience):
    """With no patience, each group also hands back all but its first cell."""
    monkeypatch.setattr(kpzsolve.Initial, "kinds", dict(kpzsolve.Initial.kinds))
    for name, value in {"DEPTH": 1, "PATIENCE": patience}.items():
        monkeypatch.setattr(dispatch, name, value)

    @dataclass(frozen=True)
    class Fatal(kpzsolve.Parabola):
        kind = "fatal"
        driver: int = os.getpid()

        def noise_free_H(self):
            if self.L == 3 and os.getpid() != self.driver:
                os._exit(1)
            return super().noise_free_H()

    initial = {"kind": "fatal", "L": [1, 2, 3, 4, 5, 6]}
    study = workflow.Study(Lambda=1, resolution=10, histories=False, initial=initial)
    with local(1) as pool:
        pool.client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        ds = workflow.run(study, tmp_path, client=pool.client, report=False).squeeze()
    assert ds.status.values.tolist() == [1, 1, 3, 1, 1, 1]
    assert "died" in ds.message.values[2]
    assert ds.S.sel(L=5) == kpzsolve.solve(1, initial=kpzsolve.Parabola(5), resolution=10).S
