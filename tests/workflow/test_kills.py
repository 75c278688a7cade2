"""A few rounds of the benchmark that kills drivers and workers under a live reader."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def kills(*options):
    """The benchmark's exit status, its counts by name, and all that it printed."""
    command = [sys.executable, "-m", "benchmarks.kills", *options]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    counts = {name: int(n) for n, name in re.findall(r"(?m)^ +(\d+) (.+)$", done.stdout)}
    return done.returncode, counts, done.stdout + done.stderr


def test_a_kill_in_any_phase_loses_repeats_and_mislabels_no_cell():
    status, counts, output = kills("--kills=10", "--seed=1")
    assert status == 0, output
    assert sum(count for name, count in counts.items() if "as the run" in name) == 10
    assert counts["open_study"] > 10
    assert counts["open_zarr"] > 10


@pytest.mark.parametrize(
    ("sabotage", "fault"),
    [("lose", "lost"), ("repeat", "solved twice"), ("mislabel", "mislabelled")],
)
def test_the_checks_notice_a_broken_store(sabotage, fault):
    status, counts, output = kills("--kills=1", f"--sabotage={sabotage}")
    assert status == 1, output
    assert counts[fault] > 0, output
