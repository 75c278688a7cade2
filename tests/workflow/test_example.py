"""docs/example.md, as a reader would run it."""

import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_example_prints_what_its_page_says(example, tmp_path):
    script, check = example(tmp_path)
    check(subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True))
    assert (tmp_path / "scan.png").stat().st_size > 10_000
