"""One run at a time, with file locks and without."""

import dataclasses
import errno
import fcntl
import json
import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from catalog.store import Axis, Layout, StudyError, Variable, _lock, open_for_writing, read

LAYOUT = Layout({"n": Axis((1, 2))}, {"done": Variable(("n",), "bool")})


@pytest.fixture(autouse=True)
def quick_pulse(monkeypatch):
    monkeypatch.setattr(_lock, "BEAT", 0.1)
    monkeypatch.setattr(_lock, "SILENCE", 1.0)


@pytest.fixture(params=[errno.ENOLCK, 524, errno.ENOSYS])
def no_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def beat(folder, host, skew=0):
    pulse = _lock.Pulse(host, 1, 0, time.time() + skew)
    (folder / _lock.PULSE).write_text(json.dumps(dataclasses.asdict(pulse)))


def record(folder, n):
    with open_for_writing(folder) as writer:
        writer.extend(LAYOUT, {})
        writer.record({"n": n, "done": True})
    return read(folder).take("done").tolist()


@pytest.mark.slow
def test_a_second_run_is_refused(tmp_path):
    script = "import sys, workflow; workflow.run(output=sys.argv[1])"
    with open_for_writing(tmp_path):
        second = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True)
    assert b"already running this study" in second.stderr


@pytest.mark.parametrize("skew", [0, -120, -1200, 1200, -1e9])
@pytest.mark.slow
def test_a_run_on_another_host_holds_the_study_only_while_it_beats(tmp_path, monkeypatch, skew):
    monkeypatch.setattr(_lock, "SILENCE", 12.0)  # However busy this machine is, a beat will come.
    dead = threading.Event()

    def keep_beating():
        while not dead.wait(0.1):
            beat(tmp_path, "node7", skew)

    beat(tmp_path, "node7", skew)
    (heart := threading.Thread(target=keep_beating, daemon=True)).start()
    assert str(_lock.live_run(tmp_path)) == "process 1 on node7"
    with pytest.raises(StudyError, match="on node7"):
        record(tmp_path, 1)
    dead.set()
    heart.join()
    monkeypatch.setattr(_lock, "SILENCE", 0.5)
    assert _lock.live_run(tmp_path) is None
    assert record(tmp_path, 2) == [False, True]


@pytest.mark.usefixtures("no_locks")
@pytest.mark.slow
def test_without_file_locks_the_pulse_keeps_a_second_run_out(tmp_path):
    with open_for_writing(tmp_path), pytest.raises(StudyError, match="already running"):
        record(tmp_path, 1)
    assert record(tmp_path, 2) == [False, True]


@pytest.mark.usefixtures("no_locks")
@pytest.mark.parametrize("host", ["node7", socket.gethostname()], ids=["elsewhere", "here"])
@pytest.mark.slow
def test_the_lock_files_of_a_dead_run_or_of_a_copy_block_nothing(tmp_path, host):
    (tmp_path / _lock.LOCK).write_text(f"1\n{host}\n")
    beat(tmp_path, host)
    assert record(tmp_path, 1) == [True, False]


def test_a_run_that_stalled_does_not_publish_over_the_one_that_took_its_place(tmp_path):
    def stall():
        with open_for_writing(tmp_path) as stalled:
            stalled.extend(LAYOUT, {})
            stalled.record({"n": 1, "done": True})
            for name in (_lock.LOCK, _lock.PULSE):  # As another host sees them after a silence.
                (tmp_path / name).unlink()
            record(tmp_path, 2)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_lock, "BEAT", 60)
        with pytest.raises(StudyError, match="another run has written"):
            stall()
    assert read(tmp_path).take("done").tolist() == [True, True]
