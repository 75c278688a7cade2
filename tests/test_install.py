"""The wheel, outside the checkout: its studies, its version and its types."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import kpzsolve

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
SCRIPT = """
from typing import assert_type

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import catalog
import kpzsolve
import workflow
from kpzsolve.units import Interface

path = kpzsolve.solve(H=5, initial=kpzsolve.Profile(np.cos))
assert_type(path.F, float)
assert_type(path.h([0, 1], 1), NDArray[np.float64])
assert_type(kpzsolve.sample(1, epsilon=2).log_tail, float)
assert_type(Interface(1, 1, 1, 1).probability(2).valid, bool)
assert_type(kpzsolve.theory.cumulants(), dict[int, float])
study = workflow.Study(
    Lambda=[1, {"from": 2, "to": 3, "count": 4}],
    initial={"kind": "parabola", "L": [1, 2]},
    sampling={"epsilon": 1},
    cluster=workflow.Cluster(kind="slurm", prologue=["module load python"]),
)
assert_type(study.Lambda, tuple[float, ...])
assert_type(workflow.run(study), xr.Dataset)
assert_type(workflow.submit(study).job, str)
assert_type(catalog.KPZAccessor(catalog.open_study("s")).tails(), xr.Dataset)

# In strict mode, a comment that silences nothing is itself an error.
kpzsolve.solve("1")  # type: ignore[arg-type]
path.action  # type: ignore[attr-defined]
workflow.Study(Lambda=1, history=False)  # type: ignore[call-arg]
workflow.rnu(study)  # type: ignore[attr-defined]
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs a module with only the wheel's copy of our packages in sight."""
    home = tmp_path_factory.mktemp("user")

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(home / "site")}
        command = [sys.executable, "-P", "-m", *map(str, words)]
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("pip", "install", "--quiet", "--no-deps", "--target", "site", ROOT)
    run.home = home
    return run


def test_a_users_script_gets_real_types(installed):
    for package in ("kpzsolve", "catalog", "workflow"):
        assert (installed.home / "site" / package / "py.typed").exists()
    (installed.home / "script.py").write_text(SCRIPT)
    installed("mypy", "--strict", "script.py")


@pytest.mark.parametrize("file", sorted(ROOT.glob("workflow/studies/*.toml")), ids=lambda f: f.stem)
def test_each_study_ships(installed, file):
    assert f"{file.stem}: " in installed("workflow", "run", file.stem, "--dry-run")


def test_the_wheel_has_this_version_and_its_templates(installed):
    assert kpzsolve.__version__ in installed("workflow", "--version")
    installed("workflow", "init", "mine.toml")
    assert (installed.home / "site/workflow/templates/report.html").exists()
