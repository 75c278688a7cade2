import inspect

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import catalog
from kpzsolve import Droplet, Flat, Stationary, theory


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
@pytest.mark.slow
def test_each_figure_draws_on_the_axes_that_it_is_given(flat, name):
    ax = Figure().add_subplot()
    assert getattr(flat.kpz.plot, name)(ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()


def exact(start, Lambda):
    """A dataset of the exact solution, as three grids would give it."""
    coords = {"Lambda": np.array(Lambda, float), "resolution": [16, 24, 34]}
    H, S = (
        xr.DataArray(np.outer(values, 1 + np.array([1e-8, 1e-10, 1e-12])), coords)
        for values in theory.exact(coords["Lambda"], start)
    )
    attrs = {"initial": start.describe(), "method": "spectral", "name": start.kind}
    return xr.Dataset({"H": H, "S": S}, attrs=attrs)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def wide():
    return exact(Flat(), [-60, -30, -10, -4, -1, 1, 4, 10, 100, 300, 1000])


@pytest.fixture(scope="module")
def with_prefactor(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefactor")
    keys = {"resolution": [14, 18, 22], "prefactor": True, "histories": False}
    store(folder, Lambda=[-15, -1, 1, 40], **keys)
    return catalog.open_study(folder)


def test_three_studies_on_one_narrow_figure_can_be_told_apart(wide):
    ax = Figure((3.4, 2.6)).add_subplot()
    assert len(wide.kpz.plot.action(ax).child_axes) == 2
    exact(Droplet(), [-30, -10, -1, 1, 10, 100]).kpz.plot.action(ax=ax, label="mine")
    narrow = exact(Stationary(), [-10, -5, -1, 1, 5, 10])
    narrow.kpz.plot.action(ax=ax)
    assert legend(ax) == ["flat", "mine", "stationary"]
    handles = ax.get_legend().legend_handles
    assert (
        len({one.get_color() for one in handles}) == len({one.get_marker() for one in handles}) == 3
    )
    assert not ax.child_axes
    assert ax.get_ylim()[0] == 0
    assert 0.2 < narrow.S.max() / ax.get_ylim()[1] < 1  # The smallest curve is not flattened.


def test_the_users_limits_and_insets_outlast_a_second_study(wide):
    ax = wide.kpz.plot.action(Figure().add_subplot())
    mine = ax.inset_axes((0, 0, 0.1, 0.1))
    ax.set(xlim=(-5, 5), ylim=(1, 30))
    wide.kpz.plot.action(ax)
    assert (ax.get_xlim(), ax.get_ylim(), ax.child_axes) == ((-5, 5), (1, 30), [mine])


def test_a_colour_may_be_a_row_of_a_colour_map(wide):
    ax = Figure().add_subplot()
    for colour in mpl.colormaps["viridis"](np.array([0.2, 0.8])):
        wide.kpz.plot.action(ax, color=colour)
        np.testing.assert_array_equal(ax.lines[-1].get_color(), colour)


def test_cleared_axes_are_as_good_as_new_and_insets_can_be_left_out(wide):
    ax = wide.kpz.plot.action(Figure().add_subplot(), insets=False)
    assert not ax.child_axes
    ax.clear()
    assert len(wide.kpz.plot.action(ax).child_axes) == 2
    assert ax.get_legend() is None


def test_every_figure_of_curves_takes_matplotlibs_keywords(flat):
    methods = inspect.getmembers(flat.kpz.plot, inspect.ismethod)
    without = {name for name, one in methods if "style" not in inspect.signature(one).parameters}
    assert {name for name in without if name[0] != "_"} == {"lattice", "save"}


@pytest.mark.parametrize(
    "name", ["action", "exponents", "height", "noise", "convergence", "prefactor", "distribution"]
)
@pytest.mark.parametrize("is_family", [False, True])
@pytest.mark.filterwarnings("ignore:this joined dataset")
@pytest.mark.slow
def test_keywords_reach_the_studys_curves_and_not_the_theory(flat, with_prefactor, name, is_family):
    ds = with_prefactor if name in ("prefactor", "distribution") else flat
    ds = ds.expand_dims(copy=[0, 1]) if is_family else ds
    ax = getattr(ds.kpz.plot, name)(ax=Figure().add_subplot(), label="mine", c="pink", lw=3.5)
    assert legend(ax).count("mine") == 1
    styled = [line for line in ax.lines if line.get_linewidth() == 3.5]
    assert {line.get_color() for line in styled} == {"pink"}
    assert any(len(line.get_xdata()) for line in styled)
    assert not set(styled) & set(dashed(ax))


def test_a_time_has_one_colour_in_both_panels_of_a_history(flat):
    h, rho = (
        {line.get_label(): line.get_color() for line in draw(-100, Figure().add_subplot()).lines}
        for draw in (flat.kpz.plot.height, flat.kpz.plot.noise)
    )
    times = {label: colour for label, colour in (h | rho).items() if label.startswith("$t$")}
    assert len(set(times.values())) == len(times) == 5
    assert all(h[label] == rho[label] for label in times.keys() & h.keys() & rho.keys())


def test_the_history_of_a_rough_start_shows_the_optimal_start(store, tmp_path):
    store(tmp_path, Lambda=2, resolution=6, initial="stationary", method="spectral-elements")
    ds = catalog.open_study(tmp_path)
    start = ds.kpz.plot.height(2, Figure().add_subplot()).lines[0]
    assert start.get_label() == "$t$ = 0"
    np.testing.assert_array_equal(start.get_ydata(), ds.h.sel(t=0).squeeze())


@pytest.mark.slow
def test_the_prefactors_plateau_lies_between_two_ticks_below_zero(with_prefactor):
    ax = with_prefactor.kpz.plot.prefactor(Figure().add_subplot())
    ticks = [tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick < 0]
    assert min(ticks) < -np.log(2) < max(ticks)


@pytest.mark.slow
def test_the_distribution_has_one_curve_for_each_epsilon_and_two_cruder_forms(with_prefactor):
    ax = with_prefactor.kpz.plot.distribution(ax=Figure().add_subplot())
    curves = [line for line in ax.lines if len(line.get_xdata()) > 100]
    assert len({line.get_color() for line in curves}) == len(curves) == 5


def test_the_transitions_fitted_curve_runs_from_the_critical_point_through_the_points():
    ds = exact(Stationary(), np.linspace(-7, -5.8, 13)).assign_attrs(method="chernykh-stepanov")
    H_c = theory.critical_point()[1]
    ds["order_parameter"] = np.sqrt(np.expm1((H_c - ds.H).clip(min=0) / 10))
    ax = ds.kpz.plot.transition(Figure().add_subplot(), label="mine")
    H, Delta = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    assert Delta[0] == 0
    assert H == pytest.approx(H_c - 10 * np.log1p(Delta**2), abs=1e-3)
    assert {"mine", "fitted series"} <= {*legend(ax)}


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


@pytest.mark.slow
def test_a_figure_that_cannot_be_drawn_leaves_a_warning_and_no_older_self(
    flat, tmp_path, monkeypatch
):
    monkeypatch.setattr("catalog._plots.curves.action", lambda *_, **__: 1 / 0)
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
