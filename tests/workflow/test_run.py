"""Runs on real worker processes."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import catalog
import workflow
from kpzsolve import ConvergenceError, Initial
from workflow._cluster.local import NO_WEB, local


@pytest.fixture(scope="module")
def client():
    with local(2) as pool:
        yield pool.client


@pytest.fixture
def troubled(monkeypatch):
    """A start that goes wrong at some values of Lambda, while a file exists."""
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))

    @dataclass(frozen=True)
    class Troubled(Initial):
        kind = "troubled"
        flag: str
        driver: int = os.getpid()

        def height(self, x):
            return 0 * x

        def symmetric(self, Lambda):
            if os.getpid() != self.driver and os.access(self.flag, os.F_OK):
                if Lambda == 2:
                    raise ConvergenceError("stuck")
                if Lambda == 3:
                    raise MemoryError("too big")
                if Lambda == 4:
                    os._exit(1)
            return True

    return Troubled


@pytest.mark.slow
def test_a_cell_that_fails_is_recorded_and_the_others_go_on(client, troubled, tmp_path):
    (flag := tmp_path / "trouble").touch()
    study = workflow.Study(Lambda=[1, 2, 3, 4, 5], resolution=16, initial=troubled(str(flag)))

    def run(**options):
        return workflow.run(study, tmp_path / "s", client=client, report=False, **options).squeeze()

    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    ds = run()
    assert ds.status.values.tolist() == [1, 2, 3, 3, 1]
    assert ds.S.notnull().values.tolist() == [True, False, False, False, True]
    for message, cause in zip(ds.message.values[1:], ("stuck", "too big", "died"), strict=False):
        assert cause in message
    flag.unlink()
    assert run().status.values.tolist() == [1, 2, 1, 1, 1]
    assert run(retry=True).status.values.tolist() == [1, 1, 1, 1, 1]


@pytest.mark.slow
def test_the_answers_do_not_depend_on_the_workers(client, store, tmp_path):
    keys = {"Lambda": [-50, 0, 700], "resolution": [14, 24]}
    store(tmp_path / "here", **keys)
    there = workflow.run(workflow.Study(**keys), tmp_path / "there", client=client, report=False)
    here = catalog.open_study(tmp_path / "here")
    xr.testing.assert_equal(here.drop_vars("seconds"), there.drop_vars("seconds"))
    assert client.status == "running"


@pytest.mark.slow
def test_a_local_cluster_is_encrypted_and_on_loopback(client):
    assert client.scheduler.address.startswith("tls://127.0.0.1:")
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [s for p in processes for s in p.net_connections() if s.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


@pytest.mark.slow
def test_a_scheduler_is_used_by_its_address_and_a_missing_answer_gives_status_1(kpz):
    x = np.linspace(-8, 8, 33)
    np.savetxt(kpz.folder / "h.txt", np.c_[x, 0 * x])
    (kpz.folder / "s.toml").write_text(
        "Lambda = [1, 200]\nresolution = 64\nhistories = false\n"
        'initial = { kind = "profile", file = "h.txt" }'
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": NO_WEB}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as own:
        done = kpz("run", "s.toml", "--scheduler", own.scheduler_address, "--no-report", status=1)
        with Client(own) as still_there:
            assert still_there.submit(abs, -1).result() == 1
    assert "too short" in done.stderr
    (failure,) = json.loads(kpz("status", "results/s", "--json").stdout)["failures"]
    assert failure["Lambda"] == 200


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import workflow\n"
        "study = workflow.Study(Lambda=1, resolution=10, histories=False)\n"
        "print(workflow.run(study, report=False).status.item())"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"1\n"
