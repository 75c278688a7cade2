"""Fixtures: reference tables, the real ``kpz`` command, and studies solved in this process."""

import csv
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest
from hypothesis import settings

from catalog.store import open_for_writing
from kpzsolve.tasks import attempt
from workflow import Study
from workflow._plan.plan import Plan
from workflow._run.sharing import Sharing

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

KPZ = Path(sys.executable).with_name("kpz")


@pytest.fixture(scope="session")
def reference():
    """The rows of a table in tests/reference."""

    def read(name):
        with (Path(__file__).parent / "reference" / f"{name}.csv").open() as stream:
            return [
                {
                    key: value if key in ("h0", "start") else float(value)
                    for key, value in row.items()
                }
                for row in csv.DictReader(stream)
            ]

    return read


class Command:
    """The installed command, run in one folder. ``prefix`` is a command that runs it in turn."""

    def __init__(self, folder):
        self.folder, self.prefix, self.started = folder, (), []

    def start(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*self.prefix, KPZ, *map(str, arguments)]
        process = psutil.Popen(command, cwd=self.folder, start_new_session=True, **pipes, **options)
        self.started.append(process)
        return process

    def __call__(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=280)
        assert process.returncode == status, err
        assert "Traceback" not in err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def close(self):
        while self.started:
            process = self.started.pop()
            with suppress(psutil.Error):
                process.kill()
            process.communicate()


@pytest.fixture
def kpz(tmp_path):
    """It runs in a hostile folder: one with a space, and a user's own modules of our names."""
    folder = tmp_path / "my work"
    folder.mkdir()
    for module in ("workflow", "catalog"):
        (folder / f"{module}.py").write_text("raise SystemExit('the wrong module')")
    with closing(Command(folder)) as command:
        yield command


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return value

    return wait


@pytest.fixture(scope="session")
def store():
    """Solve a study's missing cells into a folder, with no cluster. Returns their labels."""

    def solve(folder, most=None, publish=True, **keys):
        study = Study(**keys)
        with open_for_writing(folder) as writer:
            plan = Plan.make(study, writer.found)
            plan.prepare(writer, solving=True)
            solved = list(plan.costs)[:most]
            sharing = Sharing(plan, solved)
            jobs = deque(sorted(sharing.ready, key=sharing.order))
            while jobs:
                if not sharing.is_needed(job := jobs.popleft()):
                    continue
                ended, ready = sharing.finish(job, attempt(sharing.call(job)))
                jobs.extend(ready)
                for task, outcome in ended:
                    plan.record(writer, task, outcome)
            plan.pieces.remove_recorded(published=publish)
            if not publish:  # As if the run were killed here.
                writer.flush = lambda: None
        return [cell for _, cell in solved]

    return solve


@pytest.fixture(scope="session")
def example():
    """Write docs/example.md as a script, for any cluster. Returns it, and a check of its output."""
    docs = Path(__file__).parents[1] / "docs"
    page = (docs / "example.md").read_text()
    code = "".join(re.findall(r"(?s)```python\n(.*?)```", page))
    shown = "\n".join(re.findall(r"```\n\n    (.*)", page))

    def numbers(text):
        return [float(word) for word in re.findall(r"-?\d[\d.e-]*", text)]

    def write(folder, cluster=None):
        shutil.copy(docs / "front.csv", folder)
        local = '{"kind": "local"}'
        assert local in code
        (script := folder / "example.py").write_text(code.replace(local, str(cluster or local)))

        def check(output):
            *problem, weak, weak_error, next_order, sampled, error = numbers(output)
            expected = numbers(shown)
            assert [*problem, weak, next_order] == pytest.approx(
                [*expected[:4], expected[5]], abs=2e-3
            )
            assert weak_error == pytest.approx(expected[4], abs=0.011)
            assert error <= 2 * expected[7]
            assert abs(sampled - expected[6]) <= 3 * error
            assert abs(sampled - weak) <= next_order + error
            assert (folder / "front.png").stat().st_size > 10_000

        return script, check

    return write
