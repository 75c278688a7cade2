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
