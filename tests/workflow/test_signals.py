"""Signals, at every moment of a run and in bursts."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import xarray as xr

from catalog.store import is_study, read
from workflow._console import interrupts
from workflow._study import syntax

RUN = ("run", "s.toml", "--output", "out", "--workers", 1)
BURST = (signal.SIGHUP, signal.SIGHUP, signal.SIGUSR2, signal.SIGTERM, signal.SIGQUIT)
PRELUDE = """
import faulthandler, signal, sys, time
from signal import *
from workflow._console.interrupts import REPEAT_SECONDS, caught, deferred, shielded
sys.excepthook = lambda kind, *_: print(kind.__name__)
for number in valid_signals() - {SIGKILL, SIGSTOP}:
    signal(number, default_int_handler if number == SIGINT else SIG_DFL)
"""


def printed(program):
    """By a process of its own, which a signal that is missed would kill."""
    done = subprocess.run([sys.executable, "-c", PRELUDE + program], capture_output=True, text=True)
    return done.stdout.split()


def test_each_signal_waits_for_the_end_and_its_handler_is_put_back():
    names = ["HUP", "INT", "QUIT", "TERM", "USR1", "USR2", "XCPU", "ALRM", "VTALRM", "PROF", "ABRT"]
    program = f"""
for name in {names}:
    before = getsignal(number := Signals["SIG" + name])
    try:
        with deferred():
            raise_signal(number), raise_signal(number), print(name)
    except KeyboardInterrupt:
        print(getsignal(number) is before)
"""
    assert printed(program) == [word for name in names for word in (name, "True")]


@pytest.mark.slow
def test_a_burst_does_not_abort_the_clean_up():
    program = """
with caught():
    try:
        raise_signal(SIGUSR2), print("missed")
    finally:
        time.sleep(1.2 * REPEAT_SECONDS)
        raise_signal(SIGINT), raise_signal(SIGTERM), raise_signal(SIGUSR2), print("clean")
"""
    assert printed(program) == ["clean", "KeyboardInterrupt"]


@pytest.mark.slow
def test_a_repeated_ctrl_c_gets_out_once_the_jobs_are_released():
    program = """
with deferred():
    raise_signal(SIGINT), time.sleep(1.2 * REPEAT_SECONDS)
    with shielded():
        raise_signal(SIGINT), print("released")
    print("stuck")
"""
    assert printed(program) == ["released", "KeyboardInterrupt"]


def test_a_hosts_handlers_keep_their_signals():
    program = """
signal(SIGALRM, lambda *_: print("tick"))
signal(SIGTERM, lambda *_: 1 / 0)
faulthandler.register(SIGUSR1)
with deferred() as stop:
    raise_signal(SIGALRM), raise_signal(SIGUSR1), print(stop.asked)
raise_signal(SIGALRM), raise_signal(SIGUSR1)
with deferred(), shielded():
    raise_signal(SIGTERM), print("released")
"""
    assert printed(program) == ["tick", "False", "tick", "released", "ZeroDivisionError"]


def test_an_error_with_no_signal_behind_it_is_not_hidden():
    with pytest.raises(ZeroDivisionError), interrupts.deferred(), interrupts.shielded():
        divmod(1, 0)


def stored(folder):
    return int((read(folder).columns["status"] != 0).sum()) if is_study(folder) else 0


def write_study(kpz, cells):
    study = {"Lambda": list(range(cells)), "resolution": 10}
    (kpz.folder / "s.toml").write_text(syntax.dump(study))
    return kpz.folder / "out"


MOMENTS = {
    "claiming": (40, lambda driver, out: out.exists()),
    "starting": (40, lambda driver, out: is_study(out) and driver.children()),
    "solving": (40, lambda driver, out: stored(out)),
    "publishing": (3, lambda driver, out: stored(out) == 3),
    "analysing": (3, lambda driver, out: [*out.glob(".draft-*.zarr"), *out.glob("analysis.zarr")]),
    "drawing": (3, lambda driver, out: (out / "figures").exists()),
}


@pytest.mark.slow
@pytest.mark.parametrize("moment", MOMENTS)
def test_a_hail_of_signals_stops_a_run_cleanly_at_any_moment(kpz, wait_for, moment):
    cells, has_come = MOMENTS[moment]
    out, driver = write_study(kpz, cells), kpz.start(*RUN)
    wait_for(lambda: has_come(driver, out))
    workers, before = driver.children(), stored(out)

    def hail():
        for number in BURST:
            with suppress(ProcessLookupError):
                os.killpg(driver.pid, number)
        return driver.poll() is not None

    wait_for(hail)
    message = driver.communicate(timeout=100)[1]
    assert (driver.returncode, "Traceback" in message) == (130, False), message
    assert message.endswith("run the same command again to go on.\n")
    assert not before or xr.open_zarr(out / "lattice.zarr").S.count() >= before
    assert not [*out.glob(".draft-*"), *out.glob(".pulse")]
    assert not psutil.wait_procs(workers, timeout=20)[1]


@pytest.mark.slow
def test_a_run_under_nohup_outlives_its_terminal(kpz, wait_for):
    kpz.prefix = ("nohup",)
    out, driver = write_study(kpz, 8), kpz.start(*RUN, "--no-report")
    wait_for(out.exists)
    while driver.poll() is None:
        os.killpg(driver.pid, signal.SIGHUP)
        time.sleep(0.1)
    assert (driver.returncode, stored(out)) == (0, 8), driver.communicate()[1]


@pytest.mark.slow
def test_keys_that_a_killed_run_left_are_removed_even_with_nothing_to_solve(kpz, store):
    out = write_study(kpz, 1)
    store(out, Lambda=[0], resolution=10)
    (out / ".keys").mkdir()
    (out / ".keys" / "key.pem").touch()
    kpz(*RUN, "--no-report")
    assert not (out / ".keys").exists()
