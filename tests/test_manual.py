"""The tutorial and the guides: their length, and their code as a reader would run it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import workflow
from kpzsolve import Initial

DOCS = Path(__file__).parents[1] / "docs"
CONTENTS = re.findall(r":caption: (?:Tutorial|Guides)\n([^`]*)", (DOCS / "index.md").read_text())
PAGES = {name: (DOCS / f"{name}.md").read_text() for name in "".join(CONTENTS).split()}
#: test_example.py runs the first, and tests/batch runs the others on batch systems.
ELSEWHERE = {"example", "cluster", "dask"}


def test_the_tutorial_and_the_guides_have_at_most_7000_words():
    assert PAGES.keys() == {page.stem for page in DOCS.glob("*.md")} - {"index", "performance"}
    assert sum(len(text.split()) for text in PAGES.values()) <= 7000


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(PAGES.keys() - ELSEWHERE))
def test_a_page_runs_from_top_to_bottom(name, tmp_path, monkeypatch, capfd):
    """A block of TOML is the file that its first line names, and a block of text is output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))
    blocks, names = re.findall(r"(?s)```(\w*)\n(.*?)```", PAGES[name]), {"__name__": "__main__"}
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(compile(block, f"{name}.md", "exec"), names)
        elif language == "sh":
            subprocess.run(["sh", "-ec", block], check=True)
        elif language == "toml":
            (file := tmp_path / block.split()[1]).write_text(block)
            workflow.Study.read(file)
        else:
            assert language == "text"
            assert block in capfd.readouterr().out
    plt.close("all")
    for figure in re.findall(r"!\[.*\]\((.*)\)", PAGES[name]):
        assert (tmp_path / Path(figure).name).stat().st_size > 10_000
