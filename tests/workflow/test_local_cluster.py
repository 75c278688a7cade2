"""Real clusters, whose workers are killed, that cannot start, or whose scheduler is lost."""

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client

import catalog
import workflow
from kpzsolve import Initial
from workflow._cluster.crashes import SETTLING_SECONDS
from workflow._cluster.local import local
from workflow._cluster.pool import COUNT_EVERY
from workflow._study import syntax

ONE_CELL = {"Lambda": 1, "resolution": 10, "histories": False}
RUN = ("run", "s.toml", "--output", "out", "--no-report")


@pytest.fixture(autouse=True)
def study(kpz):
    def write(**keys):
        (kpz.folder / "s.toml").write_text(syntax.dump(ONE_CELL | keys))

    write()
    return write


@pytest.fixture
def held(monkeypatch, tmp_path):
    """A flat start whose solve leaves its process id in a folder, and waits while that exists."""
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))

    @dataclass(frozen=True)
    class Held(Initial):
        kind = "held"
        folder: str
        driver: int = os.getpid()

        def height(self, x):
            return 0 * x

        def symmetric(self, Lambda):
            if os.getpid() != self.driver:
                with suppress(FileNotFoundError):
                    Path(self.folder, str(os.getpid())).touch()
                while Path(self.folder).exists():
                    time.sleep(0.05)
            return True

    (tmp_path / "held").mkdir()
    return Held(str(tmp_path / "held"))


def limit(kind, soft, hard=None):
    return lambda: resource.setrlimit(kind, (soft, hard or resource.getrlimit(kind)[1]))


def complaint(stderr):
    """The one line that a run writes beside its plan and its count of cells."""
    (line,) = (line for line in stderr.splitlines() if " cells" not in line or "kpz:" in line)
    assert line.startswith("kpz: ")
    return line


def workers_of(driver):
    """Not every child is one: the driver also runs ``uname``, for a moment."""
    workers = set()
    for child in driver.children():
        with suppress(psutil.NoSuchProcess):
            if any(word.endswith("worker.py") for word in child.cmdline()):
                workers.add(child)
    return workers


@pytest.mark.slow
def test_a_worker_is_replaced_whenever_and_however_it_is_killed(kpz, wait_for):
    driver, dead = kpz.start(*RUN), set()
    for number, age in 3 * [(signal.SIGKILL, 0), (signal.SIGTERM, 0.1), (signal.SIGKILL, 0.3)]:
        (worker,) = wait_for(lambda: workers_of(driver) - dead)
        time.sleep(age)
        worker.send_signal(number)
        dead.add(worker)
    assert driver.wait(100) == 0, driver.communicate()
    assert catalog.open_study(kpz.folder / "out").S.notnull().all()


@pytest.mark.slow
def test_a_cell_is_not_blamed_for_workers_that_die_idle_too(held, tmp_path, wait_for):
    """Every try is fatal, more often than it takes to blame a cell that kills its worker."""
    folder = tmp_path / "held"

    def kill_busy_and_idle_workers(client):
        def kill():
            (worker,) = set(psutil.Process().children()) - others
            worker.kill()
            wait_for(lambda: not worker.is_running())

        try:
            for turn in range(1, 4):
                wait_for(lambda turn=turn: len([*folder.iterdir()]) == turn, 60)
                time.sleep(2 * SETTLING_SECONDS)
                kill()
                if turn > 1:
                    client.wait_for_workers(1)
                    time.sleep(SETTLING_SECONDS + COUNT_EVERY)
                    kill()
        finally:
            folder.rename(tmp_path / "free")

    others = set(psutil.Process().children())
    with local(1) as pool:
        pool.client.cluster.scheduler.allowed_failures = 0
        killer = threading.Thread(target=kill_busy_and_idle_workers, args=[pool.client])
        killer.start()
        study = workflow.Study(**ONE_CELL, initial=held)
        lattice = workflow.run(study, tmp_path / "s", client=pool.client, report=False)
        killer.join()
    assert len([*(tmp_path / "free").iterdir()]) == 3
    assert lattice.S.notnull().all(), lattice.message.values


@pytest.mark.slow
def test_a_low_soft_limit_on_files_is_raised(kpz, study):
    study(Lambda=[1, 2, 3, 4])
    kpz(*RUN, "--workers", 4, preexec_fn=limit(resource.RLIMIT_NOFILE, 48))
    assert catalog.open_study(kpz.folder / "out").S.notnull().all()


@pytest.mark.slow
def test_a_low_hard_limit_on_files_is_named(kpz, study):
    study(Lambda=[1, 2, 3, 4])
    done = kpz(*RUN, "--workers", 4, status=1, preexec_fn=limit(resource.RLIMIT_NOFILE, 48, 48))
    assert "ulimit" in complaint(done.stderr)


def test_a_temporary_folder_that_cannot_be_used_is_named(monkeypatch, tmp_path, capfd):
    cause = r"^the local cluster cannot start: .*gone.*$"
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
        with pytest.raises(workflow.ClusterError, match=cause):
            workflow.run(workflow.Study(**ONE_CELL), tmp_path / "s")
    assert len(capfd.readouterr().err.splitlines()) == 1


@pytest.mark.slow
def test_workers_that_cannot_start_give_their_last_words(monkeypatch, tmp_path, capfd):
    (tmp_path / "dask.py").write_text("raise ImportError('this Dask is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(workflow.ClusterError, match=r"^[^\n]*this Dask is broken$"):
        workflow.run(workflow.Study(**ONE_CELL), tmp_path / "s")
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
def test_the_users_dask_settings_do_not_reach_a_local_cluster(kpz):
    (kpz.folder / "dask.yaml").write_text(
        "temporary-directory: /dev/null/scratch\n"
        "scheduler-address: tcp://127.0.0.1:1\n"
        "distributed:\n"
        "  comm: {timeouts: {connect: 1us}, compression: none-such, tls: {ciphers: none-such}}\n"
        "  scheduler: {idle-timeout: 1ms, preload: [none_such], blocked-handlers: [gather]}\n"
        "  worker: {preload: [none_such], lifetime: {duration: 1ms}}\n"
        "  client: {preload: [none_such]}\n"
    )
    done = kpz(*RUN, env=os.environ | {"DASK_CONFIG": str(kpz.folder / "dask.yaml")})
    assert done.stderr.splitlines()[1:] == ["1 of 1 cells"]


@pytest.mark.slow
def test_settings_that_stop_dask_from_loading_are_named(kpz):
    done = kpz(*RUN, status=1, env=os.environ | {"DASK_LOGGING__DISTRIBUTED": "loud"})
    assert "LOUD" in complaint(done.stderr)


@pytest.mark.slow
def test_clusters_that_overlap_leave_the_settings_and_environment_as_they_were():
    with dask.config.set({"distributed.comm.timeouts.connect": "77s"}):
        environment, first, second = dict(os.environ), local(0), local(0)
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None), second.__exit__(None, None, None)
        assert dask.config.get("distributed.comm.timeouts.connect") == "77s"
        assert os.environ == environment


CALLERS = {
    "stdin": "run()",
    "thread": "t = threading.Thread(target=run)\nt.start(); t.join()",
    "event loop": "async def cell(): run()\nasyncio.run(cell())",
    "daemon": "p = multiprocessing.get_context('fork').Process(target=run, daemon=True)\n"
    "p.start(); p.join()",
}


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.slow
def test_a_run_can_be_called_from(caller, tmp_path):
    script = (
        "import asyncio, multiprocessing, threading, workflow\n"
        f"study = workflow.Study(**{ONE_CELL})\n"
        "def run(): print(workflow.run(study, report=False).status.item())\n"
    )
    done = subprocess.run(
        [sys.executable, "-"],
        input=script + CALLERS[caller],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert (done.stdout, done.stderr.splitlines()[1:]) == ("1\n", ["1 of 1 cells"])


@pytest.mark.parametrize(
    "form", ["tcp://127.0.0.1:{}", "tls://127.0.0.1:{}", "tcp://127.0.0.1:x{}", "no://127.0.0.1:{}"]
)
@pytest.mark.slow
def test_a_bad_scheduler_address_is_named(kpz, form):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = form.format(deaf.getsockname()[1])
        assert address in complaint(kpz(*RUN, "--scheduler", address, status=1).stderr)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line(kpz, wait_for, number):
    file = kpz.folder / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", file]
    command += ["--host", "127.0.0.1", "--port", "0", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_for(file.exists)
            with closing(Client(scheduler_file=file, set_as_default=False)) as client:
                driver = kpz.start(*RUN, "--scheduler", client.scheduler.address)
                wait_for(
                    lambda: client.run_on_scheduler(
                        lambda dask_scheduler: len(dask_scheduler.tasks)
                    )
                )
            scheduler.send_signal(number)
            stderr = driver.communicate(timeout=100)[1]
        finally:
            scheduler.kill()
    assert driver.returncode == 1
    assert "scheduler was lost" in complaint(stderr)
