import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

import catalog


@pytest.fixture(scope="module")
def flat(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    store(folder, Lambda=[-100, 1, 1000], resolution=[14, 18, 22])
    return catalog.open_study(folder)


def dashed(ax):
    return [line for line in ax.lines if line.get_linestyle() == "--"]


@pytest.mark.parametrize(
    "name", ["action", "exponents", "height", "noise", "convergence", "lattice"]
)
def test_each_figure_draws_on_the_axes_that_it_is_given(flat, name):
    ax = Figure().add_subplot()
    assert getattr(flat.kpz.plot, name)(ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()


def test_the_flat_theory_is_not_drawn_over_another_start(flat, store, tmp_path):
    store(tmp_path, Lambda=1000, resolution=22, initial="droplet")
    assert dashed(flat.kpz.plot.height(1000, Figure().add_subplot()))
    assert not dashed(catalog.open_study(tmp_path).kpz.plot.height(1000, Figure().add_subplot()))


def test_a_single_cell_can_be_drawn(flat):
    assert flat.sel(Lambda=-100, resolution=18).kpz.plot.noise(ax=Figure().add_subplot()).has_data()


def test_a_figure_with_no_data_says_so(flat):
    with pytest.raises(ValueError, match="no history at Lambda = 7"):
        flat.kpz.plot.height(7, Figure().add_subplot())


@pytest.mark.slow
def test_saved_figures_ignore_the_users_settings_and_leave_them_alone(flat, tmp_path):
    flat.kpz.plot.save(tmp_path / "plain")
    settings = {
        "text.usetex": True,
        "text.latex.preamble": r"\nonsense",
        "font.family": "No Such Font",
        "savefig.bbox": "tight",
        "savefig.transparent": True,
        "savefig.format": "pgf",
        "figure.dpi": 1e6,
        "pdf.use14corefonts": True,
        "axes.facecolor": "black",
    }
    with mpl.rc_context(settings):
        before = dict(mpl.rcParams.copy())
        names = flat.kpz.plot.save(tmp_path / "mine")
        assert dict(mpl.rcParams.copy()) == before
    assert len(names) == 6
    for name in names:
        mine, plain = (tmp_path / folder / f"{name}.png" for folder in ("mine", "plain"))
        assert mine.read_bytes() == plain.read_bytes()


def test_a_figure_that_cannot_be_drawn_leaves_a_warning_and_no_older_self(
    flat, tmp_path, monkeypatch
):
    monkeypatch.setattr("catalog._plots.curves.action", lambda *_: 1 / 0)
    (tmp_path / "action.pdf").write_text("of other data")
    with pytest.warns(UserWarning, match="'action' could not be drawn: ZeroDivisionError"):
        assert len(flat.kpz.plot.save(tmp_path)) == 5
    assert not list(tmp_path.glob("action.*"))


@pytest.mark.slow
@pytest.mark.parametrize("program", ["raise SystemExit(1)", "print('no pickle')", "while 1: pass"])
def test_the_files_are_the_same_whatever_becomes_of_the_second_process(
    flat, tmp_path, monkeypatch, program
):
    part = flat.drop_vars(["h", "rho"])
    names = part.kpz.plot.save(tmp_path / "shared")
    (tmp_path / "broken.py").write_text(program)
    monkeypatch.setattr("catalog._plots.render.__file__", str(tmp_path / "broken.py"))
    monkeypatch.setattr("catalog._plots.two_cores.PATIENCE", 0.1)
    assert part.kpz.plot.save(tmp_path / "alone") == names
    for name in names:
        shared, alone = (tmp_path / folder / f"{name}.png" for folder in ("shared", "alone"))
        assert shared.read_bytes() == alone.read_bytes()
