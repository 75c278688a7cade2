"""Real runs, killed in every way."""

import json
import os
import random
import resource
import signal
import time

import psutil
import pytest
import xarray as xr

import catalog
from catalog.store import is_study
from workflow._study import syntax

STUDY = {"Lambda": list(range(-10, 70)), "resolution": [10, 12]}
RUN = ("run", "s.toml", "--output", "out", "--workers", 2, "--no-report")


@pytest.fixture
def out(kpz):
    (kpz.folder / "s.toml").write_text(syntax.dump(STUDY))
    return kpz.folder / "out"


def stored(folder):
    """Each finished cell's solve time, which a second solve would not repeat."""
    if not is_study(folder):
        return {}
    return catalog.open_study(folder).seconds.to_series().dropna().to_dict()


def workers_of(driver):
    return driver.children()


@pytest.mark.slow
def test_a_study_that_is_killed_again_and_again_equals_an_undisturbed_one(
    kpz, out, store, wait_for, tmp_path
):
    chance, kept = random.Random(7), {}
    for blow in ("early", "driver", "everyone", "worker"):
        driver = kpz.start(*RUN)
        if blow == "early":
            wait_for(out.exists)
        else:
            wait_for(lambda kept=kept: len(stored(out)) > len(kept))
        time.sleep(chance.uniform(0, 0.3))
        workers = workers_of(driver)
        if blow == "worker":
            chance.choice(workers).kill()
        elif blow == "everyone":
            os.killpg(driver.pid, signal.SIGKILL)
        else:
            driver.kill()
        driver.communicate(timeout=200)  # It returns once the workers have gone too.
        assert driver.returncode == (0 if blow == "worker" else -signal.SIGKILL)
        assert kept.items() <= stored(out).items()
        kept = stored(out)
    store(tmp_path / "calm", **STUDY)
    battered, calm = (xr.open_zarr(f / "lattice.zarr") for f in (out, tmp_path / "calm"))
    xr.testing.assert_equal(battered.drop_vars("seconds"), calm.drop_vars("seconds"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupted_run_publishes_its_cells_and_leaves_no_worker(kpz, out, wait_for, number):
    driver = kpz.start(*RUN)
    wait_for(lambda: stored(out))
    workers, before = workers_of(driver), len(stored(out))
    os.killpg(driver.pid, number)
    message = driver.communicate(timeout=100)[1]
    assert (driver.returncode, "Traceback" in message) == (130, False), message
    assert xr.open_zarr(out / "lattice.zarr").S.count() >= before
    assert not psutil.wait_procs(workers, timeout=20)[1]


@pytest.mark.slow
def test_a_live_study_can_be_read_but_not_run_again(kpz, out, wait_for):
    driver = kpz.start(*RUN)
    wait_for(lambda: stored(out))
    driver.suspend()
    assert json.loads(kpz("status", "out", "--json").stdout)["running"]
    assert catalog.open_study(out).h.notnull().any()
    assert f"process {driver.pid}" in kpz(*RUN, status=2).stderr


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_the_next_one_goes_on(kpz, out, store):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    assert "disk is full" in kpz(*RUN, status=1, preexec_fn=little_room).stderr
    kept = stored(out)
    assert len(kept) >= 4
    assert not kept.keys() & store(out, most=3, **STUDY)
    assert kept.items() < stored(out).items()
