"""Our packages have common names, and must not hide a user's own folders of those names."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(("package", "ours"), [("workflow", "_console"), ("catalog", "disk")])
@pytest.mark.slow
def test_a_users_folder_imports_and_replaces_none_of_our_modules(tmp_path, package, ours):
    (tmp_path / package / "scripts").mkdir(parents=True)
    (tmp_path / package / "scripts" / "tools.py").write_text("X = 7")
    (tmp_path / package / f"{ours}.py").write_text("raise SystemExit('the wrong module')")
    code = f"from {package}.scripts.tools import X; import {package}.{ours}; print(X)"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"7", done.stderr
