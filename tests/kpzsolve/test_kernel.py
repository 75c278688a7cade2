"""The compiled march: its banded solver, and its cache."""

import os
import runpy
import subprocess
import sys

import numba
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


@pytest.mark.slow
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


SMALL_KERNEL = """
from kpzsolve._numerics.compiling import compiled

@compiled("(float64,)")
def twice(x):
    return 2 * x
"""
DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: np.random.default_rng(0).bytes(len(data)),
    "zeros in the middle": lambda data: data[:20] + bytes(len(data[20:800])) + data[800:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
@pytest.mark.slow
def test_a_damaged_file_in_the_cache_is_repaired(tmp_path, monkeypatch, suffix, damage):
    def was_loaded_from_the_cache():
        twice = runpy.run_path(str(source), run_name="__main__")["twice"]
        assert twice(1.5) == 3
        return bool(twice.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (source := tmp_path / "small.py").write_text(SMALL_KERNEL)
    assert [was_loaded_from_the_cache() for _ in range(2)] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    damaged = DAMAGE[damage](file.read_bytes())
    assert damaged != file.read_bytes()
    file.write_bytes(damaged)
    assert [was_loaded_from_the_cache() for _ in range(2)] == [False, True]
