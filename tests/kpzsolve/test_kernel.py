"""The compiled march: its banded solver, and its cache."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import diags

import kpzsolve
from kpzsolve._history import kernel


def test_the_banded_solver_pivots_past_zeros_on_the_diagonal():
    size, offsets = 12, range(-2, 3)
    rows = np.vstack([np.random.default_rng(0).normal(size=(size, 6)), np.zeros((2, 6))])
    rows[:size:3, 2] = rows[size - 2, 4] = rows[size - 1, 3:5] = 0
    matrix = diags([rows[max(-k, 0) : size - max(k, 0), k + 2] for k in offsets], offsets)
    expected = np.linalg.solve(matrix.toarray(), rows[:size, 5])
    kernel._solve(rows)
    assert rows[:size, 5] == pytest.approx(expected, rel=1e-10)


def test_a_solve_alone_loads_no_compiler():
    script = "import sys, kpzsolve; kpzsolve.solve(1).rho(0, 0.5); print(*sys.modules)"
    assert b"numba" not in subprocess.check_output([sys.executable, "-c", script]).split()


@pytest.mark.slow
def test_a_damaged_cache_or_a_full_disk_changes_no_height(tmp_path):
    def height(first=""):
        script = f"{first}import kpzsolve; print(kpzsolve.solve(3).h(1, 0.5))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-Bc", script], env=environment))

    expected = kpzsolve.solve(3).h(1, 0.5)
    assert height("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100)); ") == expected
    assert height() == expected
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:100])
    assert height() == expected
