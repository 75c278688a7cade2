"""The commands that start no cluster, in this process."""

import json
import signal
import subprocess
import sys
from unittest.mock import Mock

import pytest
import xarray as xr
from click.testing import CliRunner

from catalog import reporting
from kpzsolve import Droplet, theory
from workflow import Study
from workflow._cli import main
from workflow._report import figures, headline

TEXT = 'Λ < 0 ± 1\n"><script>&amp;  \\n'


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    handler = signal.getsignal(signal.SIGTERM)
    yield invoke
    signal.signal(signal.SIGTERM, handler)


def test_solve_takes_a_plain_negative_value(call):
    path = call("solve --Lambda -100 --initial droplet --json")
    assert (path["H"], path["S"]) == pytest.approx(theory.exact(-100, Droplet()), rel=path["error"])
    assert call("solve --H -3 --json")["H"] == pytest.approx(-3, rel=1e-9)
    assert call("solve --Lambda 1 --resolution 12 --json")["error"] is None


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve", 2, "either Lambda or H"),
        ("solve --Lambda 0,5", 2, "decimal point"),
        ("solve --Lambda 1 --L 2", 2, "--initial"),
        ("solve --Lambda 1 --rtol 1e-17", 1, "below the rounding"),
        ("probability --nu 0 --lambda 1 --D 1 --T 1 --height 1", 2, "nu must be positive"),
        ("run missing.toml", 2, "missing.toml: cannot be read"),
        ("submit flat", 2, "needs a batch system"),
        ("status .", 2, "is not a study"),
    ],
)
def test_a_failure_gives_its_status_and_cause_and_writes_nothing(
    call, tmp_path, line, status, message
):
    assert message in call(line, status)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_probability_gives_its_caveats(call):
    line = "probability --nu 1 --lambda -2 --D 5 --T 1 --height 1"
    answer = call(f"{line} --json")
    assert (answer["epsilon"], answer["H"], answer["minus_log_p"]) == (20, 2, answer["S"] / 20)
    assert all(words in call(line) for words in ("does not hold", "prefactor", "frame"))


def test_init_writes_a_valid_study_and_overwrites_none(call):
    call("init mine.toml")
    assert Study.read("mine.toml").name == "mine"
    assert "already exists" in call("init mine.toml", 2)


@pytest.mark.slow
def test_an_unfinished_study_can_be_listed_analysed_and_exported(call, store, tmp_path):
    store(tmp_path / "a" / "b", most=2, publish=False, Lambda=[1, 2, 3], resolution=10)
    counts = {"pending": 1, "converged": 2, "not_converged": 0, "failed": 0}
    assert call("status a/b --json")["cells"] == counts
    assert [study["folder"] for study in call("list . --json")] == ["a/b"]
    assert call("analyze a/b --json")["tails"]["exponent"] == [None, None]
    assert xr.open_zarr("a/b/analysis.zarr", group="convergence").S.count() == 2
    assert "unfinished" in call("export a/b table.csv")
    assert len((tmp_path / "table.csv").read_text().splitlines()) == 4


@pytest.mark.slow
def test_a_study_with_no_finished_cell_has_a_report(call, store, tmp_path):
    store(tmp_path / "s", most=0, Lambda=[1, 2], resolution=10, initial="stationary")
    call("report s")
    assert "2 cells are pending" in (tmp_path / "s" / "report.html").read_text()


@pytest.fixture
def finished(store, tmp_path, monkeypatch):
    """The folder of s.toml, with every cell solved. No figure is drawn, which saves seconds."""
    (file := tmp_path / "s.toml").write_text("Lambda = 1\nresolution = 10\nhistories = false")
    store(folder := tmp_path / "results" / "s", **dict(Study.read(file)))
    (folder / "figures").mkdir()
    monkeypatch.setattr(figures, "draw", lambda *_: Mock(drawn=[], troubles=[]))
    return folder


@pytest.mark.slow
def test_a_run_analyses_the_same_cells_only_once(call, store, finished, monkeypatch):
    monkeypatch.setattr(reporting, "stages", stages := Mock(wraps=reporting.stages))
    first = call("run s.toml")
    assert call("run s.toml") == first
    assert stages.call_count == 1

    store(finished, Lambda=2, resolution=10, histories=False)
    extended = call("run s.toml")
    assert stages.call_count == 2
    table = call("analyze results/s")
    assert table in extended
    assert table not in first


@pytest.mark.slow
def test_a_report_keeps_any_headline_and_is_rewritten_if_it_has_none(call, finished, monkeypatch):
    monkeypatch.setattr(headline, "text", lambda _: TEXT)
    assert TEXT in call("run s.toml")
    page = (report := finished / "report.html").read_bytes()
    assert b"<script>" not in page
    report.write_bytes(page.replace(b'name="headline"', b'name="other"'))
    assert TEXT in call("run s.toml")


def test_help_loads_no_numerical_library():
    script = "import sys, workflow._cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
