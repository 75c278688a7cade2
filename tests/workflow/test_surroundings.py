"""A run finishes whatever the user's matplotlib, terminal, pipe or notebook."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from jupyter_client import KernelManager

import catalog

KPZ = Path(sys.executable).with_name("kpz")
KEYS = {"Lambda": [-1, 1], "resolution": [10, 12, 14], "histories": False}
RUN = "run s.toml -o s --workers 1"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "s.toml").write_text(
        "Lambda = [-1, 1]\nresolution = [10, 12, 14]\nhistories = false"
    )
    return tmp_path


@pytest.fixture
def solved(folder, store):
    store(folder / "s", **KEYS)
    return folder


@pytest.fixture
def dead_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def shell(folder, line, **options):
    """``kpz`` and ``python`` in the line are those under test."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    path = {"PATH": f"{KPZ.parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-o", "pipefail", "-c", line]
    return subprocess.run(
        command, cwd=folder, env=os.environ | path, encoding="latin-1", timeout=280, **options
    )


def report(folder):
    assert catalog.open_study(folder / "s").S.count() == 6
    return (folder / "s" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("variables", "settings"),
    [
        ("MPLBACKEND=qtagg", b"text.usetex: True\nfont.family: Nothing\nsavefig.dpi: x\nno colon"),
        ("MPLBACKEND=nonsense", b""),
        ("", "# réglages".encode("latin-1")),
        ("MPLCONFIGDIR=s.toml/below", b""),
    ],
    ids=["usetex", "back end", "undecodable", "unwritable"],
)
@pytest.mark.slow
def test_the_figures_are_drawn_whatever_the_users_matplotlib(solved, variables, settings):
    (solved / "matplotlibrc").write_bytes(settings)
    done = shell(solved, f"{variables} kpz {RUN}")
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert "cumulant 2" in done.stdout
    assert "be drawn" not in report(solved) + done.stderr
    assert (solved / "s" / "figures" / "action.pdf").exists()


@pytest.mark.slow
def test_a_matplotlib_that_cannot_be_imported_costs_only_the_figures(solved):
    (solved / "broken").mkdir()
    (solved / "broken" / "matplotlib.py").write_text("raise ImportError('no libfreetype')")
    done = shell(solved, f"PYTHONPATH=broken kpz {RUN}")
    assert done.returncode == 0, done.stderr
    assert "cumulant 2" in done.stdout
    for text in (done.stderr, report(solved)):
        assert "No figure could be drawn: ImportError: no libfreetype" in text


@pytest.mark.slow
def test_a_lost_figure_is_named_costs_no_other_and_is_tried_again(solved):
    (obstacle := solved / "s" / "figures" / "action.pdf").mkdir(parents=True)
    done = shell(solved, f"kpz {RUN}")
    assert done.returncode == 0, done.stderr
    assert "The figure 'action' could not be drawn" in done.stderr
    assert (first := report(solved)).count("could not be drawn") == 1
    obstacle.rmdir()
    shell(solved, f"kpz {RUN}")
    assert "be drawn" not in report(solved)
    assert report(solved).count("<img") == first.count("<img") + 1 > 1


@pytest.mark.parametrize("ending", ["2>&1 | head -1", "<&- >&- 2>&-", ">/dev/full 2>&1"])
@pytest.mark.slow
def test_a_run_finishes_when_nobody_can_hear_it(folder, ending):
    if "/dev/full" in ending and not Path("/dev/full").exists():
        pytest.skip("there is no /dev/full")
    assert shell(folder, f"kpz {RUN} {ending}").returncode == 0
    assert "<img" in report(folder)


@pytest.mark.slow
def test_a_script_finishes_its_run_under_a_closed_pipe(folder, dead_pipe):
    script = "import workflow; workflow.run('s.toml', 's', workers=1)"
    done = shell(folder, f'python -c "{script}"', stdout=dead_pipe, stderr=dead_pipe)
    assert done.returncode == 0
    assert "<img" in report(folder)


@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "--version",
        "init new.toml",
        "solve --Lambda 1 --resolution 10",
        "probability --nu 1 --lambda 1 --D 1 --T 1 --height 1",
        "run s.toml --dry-run",
        "status s",
        "list --json",
        "analyze s",
        "report s",
        "export s table.csv",
    ],
)
@pytest.mark.slow
def test_a_closed_pipe_is_no_failure(solved, dead_pipe, line):
    done = shell(solved, f"kpz {line}", stdout=dead_pipe)
    assert (done.returncode, done.stderr) == (0, "")


def test_bad_input_keeps_its_status_under_a_closed_pipe(folder, dead_pipe):
    for line in ("kpz nonsense", "kpz init s.toml"):
        assert shell(folder, line, stdout=dead_pipe, stderr=dead_pipe).returncode == 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.slow
def test_an_answer_that_is_lost_to_a_full_disk_is_a_failure(folder):
    done = shell(folder, "kpz solve --Lambda 1 --resolution 10 >/dev/full")
    assert done.returncode == 1
    assert done.stderr == "kpz: standard output could not be written: No space left on device\n"


@pytest.mark.parametrize("encoding", ["latin-1", "koi8-r", "ascii"])
@pytest.mark.slow
def test_symbols_that_an_encoding_lacks_are_spelled_out(folder, encoding):
    done = shell(folder, f"PYTHONIOENCODING={encoding} kpz probability --help")
    assert "h_t = nu h_xx + (lambda/2)" in done.stdout


def on_terminal(folder, **variables):
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    command = [KPZ, *RUN.split()]
    process = subprocess.Popen(command, cwd=folder, env=os.environ | variables, **streams)
    os.close(terminal)
    return process, screen


@pytest.mark.parametrize("kind", ["dumb", "xterm"])
@pytest.mark.slow
def test_an_ascii_terminal_shows_progress_and_the_table(folder, kind):
    process, screen = on_terminal(folder, TERM=kind, PYTHONIOENCODING="ascii")
    shown = b""
    with suppress(OSError):  # Linux's way to say that the other end has closed.
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert process.wait(280) == 0
    assert all(words in shown.decode("ascii") for words in ("6 of 6 cells\r", "cumulant 2"))
    assert (b"\x1b" in shown) == (kind == "xterm")


@pytest.mark.slow
def test_a_run_outlives_its_terminal(folder):
    process, screen = on_terminal(folder, TERM="xterm")
    shown = b""
    while b"0 of 6 cells" not in shown:
        shown += os.read(screen, 4096)
    os.close(screen)
    assert process.wait(280) == 0
    assert "<img" in report(folder)


@pytest.mark.slow
def test_a_notebook_without_widgets_shows_progress_and_no_warning(folder, tmp_path_factory):
    sockets = tmp_path_factory.mktemp("ipc")
    kernel = KernelManager(transport="ipc", ip=str(sockets / "k"))
    kernel.start_kernel(cwd=folder)
    client, messages = kernel.blocking_client(), []
    cell = """
import sys; sys.modules["ipywidgets"] = None
import workflow; lattice = workflow.run("s.toml", "s", workers=1)
"""
    try:
        client.start_channels()
        client.wait_for_ready(120)
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=280)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert [message["content"] for message in messages if message["msg_type"] == "stream"] == []
    bars = [
        message["content"]["data"]["text/plain"]
        for message in messages
        if message["content"].get("transient", {}).get("display_id")
    ]
    assert (bars[0], bars[-1]) == ("0 of 6 cells", "6 of 6 cells")
    assert "<img" in report(folder)
