"""A table's columns, lines, centre and level, in study files and on the command line."""

import json

import numpy as np
import pytest

from kpzsolve import Profile
from workflow import Study

X = np.linspace(0, 40, 81)
H = 0.1 * X + 0.3 * np.cos(X)
ROWS = "".join(f"{x},1,{h}\n" for x, h in zip(X, H, strict=True))
SCAN = "81,3\nTravel (µm),Force (mg),Raw (nm)\n" + ROWS
STUDY = (
    'Lambda = 1\n[initial]\nkind = "profile"\nfile = "scan.csv"\nskip = 1\nx = "Travel"\nh = 2\n'
)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("centred = false", Profile(X, H)),
        ("centred = true\nlevelled = true", Profile(X - 20, H).levelled()),
        ("centered = 1", Profile(X - 1, H)),
    ],
)
def test_a_study_is_identified_by_the_rows_that_its_choices_give(tmp_path, keys, expected):
    (tmp_path / "scan.csv").write_text(SCAN, encoding="utf-8")
    (tmp_path / "s.toml").write_text(STUDY + keys)
    with pytest.warns(UserWarning, match="µm and h in nm"):
        study = Study.read(tmp_path / "s.toml")
    assert study.describe() == Study(name="s", Lambda=1, initial=expected).describe()


@pytest.mark.slow
def test_the_commands_name_the_flags_and_say_what_they_read(kpz):
    (kpz.folder / "scan.csv").write_text(SCAN, encoding="utf-8")
    (kpz.folder / "s.toml").write_text(STUDY + "centred = true")
    command = "solve", "--Lambda", 0, "--json", "--initial", "profile", "--file", "scan.csv"
    assert "--x-column, --h-column and --skip" in kpz(*command, status=2).stderr
    choices = "--skip", 1, "--x-column", "Travel", "--h-column", 2, "--centred-at", 19, "--levelled"
    solved = kpz(*command, *choices)
    expected = Profile(X - 19, H).levelled().noise_free_H()
    assert json.loads(solved.stdout)["H"] == pytest.approx(expected, abs=1e-9)
    for said in (solved.stderr, kpz("run", "s.toml", "--dry-run").stderr):
        assert "x is column 0 (Travel, µm) and h is column 2 (Raw, nm), on lines 3 to 83" in said
        assert "kpz: scan.csv: x is in µm and h in nm" in said
