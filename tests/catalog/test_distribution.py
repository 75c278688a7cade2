"""The prefactor in the convergence stage, the distribution, and their figures."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import kpzsolve
from catalog import open_study
from kpzsolve import theory
from kpzsolve.weak_noise import ExpansionWarning


@pytest.fixture(scope="module")
def droplet(store, tmp_path_factory):
    """F is solved on two of the grids, and not at Lambda = 20."""
    folder = tmp_path_factory.mktemp("droplet")
    keys = {"initial": "droplet", "histories": False}
    store(folder, Lambda=[-2, 0, 8, 10, 20], resolution=[22, 28, 36], **keys)
    store(folder, Lambda=[-2, 0, 8, 10], resolution=[22, 36], prefactor=True, **keys)
    return open_study(folder)


@pytest.fixture(scope="module")
def family(droplet):
    """The same twice, along a further axis, but with F greater by 1 in the second."""
    both = xr.concat([droplet, droplet.assign(F=droplet.F + 1)], "copy")
    return both.assign_coords(copy=[0, 1])


def test_the_best_F_holds_the_closed_form_in_its_bar(droplet):
    best = droplet.kpz.convergence()
    assert best.F.notnull().values.tolist() == [True] * 4 + [False]
    best = best.sel(Lambda=slice(10))
    assert (abs(best.F - theory.prefactor(best.Lambda)) <= best.F_error).all()
    assert best.F_error.max() < 2e-6
    body = best.sel(Lambda=0)
    variance = theory.cumulants(kpzsolve.Droplet())[2]
    assert abs(body.dH_dLambda - variance) <= body.dH_dLambda_error < 1e-6


def test_cells_that_disagree_widen_the_bar_to_cover_both(droplet):
    ds = droplet.copy(deep=True)
    before = ds.kpz.convergence()
    ds.F.loc[{"Lambda": 10, "resolution": 22}] += 0.01
    after = ds.kpz.convergence()
    xr.testing.assert_equal(after.F, before.F)
    assert after.F_error.sel(Lambda=10) == pytest.approx(0.01, rel=0.01)
    assert after.F_error.sel(Lambda=8) == before.F_error.sel(Lambda=8)


def test_cells_with_no_errors_give_the_finest_F_and_no_bar(droplet):
    best = droplet[["H", "S", "F", "dH_dLambda"]].kpz.convergence()
    np.testing.assert_array_equal(best.F, droplet.F.sel(resolution=36))
    assert best.F_error.isnull().all()


@pytest.mark.parametrize("Lambda", [-2, 0, 10])
def test_the_distribution_is_that_of_a_single_path(droplet, Lambda):
    path, epsilon = kpzsolve.solve(Lambda, initial=kpzsolve.Droplet()), [0.01, 1]
    found = droplet.kpz.distribution(epsilon).sel(Lambda=Lambda)
    for name in ("log_density", "log_tail"):
        error = found[f"{name}_error"]
        assert (abs(found[name] - getattr(path, name)(epsilon)) <= error).all()
        assert error.max() < 1e-4


def test_the_next_order_is_the_size_of_the_miss_from_the_exact_distribution(droplet, reference):
    for row in (row for row in reference("finite-noise") if row["Lambda"] == 10):
        found = droplet.kpz.distribution(row["epsilon"]).sel(Lambda=10)
        miss = abs(found.log_density - row["log_density"])
        assert found.next_order / 3 < miss < 1.5 * found.next_order


def test_the_error_of_S_counts_over_epsilon(droplet):
    rough = droplet.assign(S=droplet.S + 1 / droplet.resolution**2).sel(Lambda=10)
    found, S_error = rough.kpz.distribution(1e-3), rough.kpz.convergence().S_error.item()
    for name in ("log_density_error", "log_tail_error"):
        assert found[name].item() == pytest.approx(S_error / 1e-3, rel=1e-3)


def test_a_missing_number_has_a_note(droplet):
    ds = droplet.copy(deep=True)
    ds.epsilon_limit.loc[{"Lambda": 8}] = 0.5
    with pytest.warns(ExpansionWarning, match=r"Lambda = 8 .* below 0\.5"):
        found = ds.kpz.distribution([0.1, 1])
    assert found.log_tail.sel(Lambda=8).isnull().values.tolist() == [False, True]
    for name in ("log_density", "log_density_error", "log_tail", "log_tail_error", "next_order"):
        assert (found[name].isnull() == (found.note != "")).all()


@pytest.mark.parametrize("epsilon", [0, -1, np.nan, "1", [[1, 2]]])
def test_a_bad_epsilon_is_refused(droplet, epsilon):
    with pytest.raises(ValueError, match="epsilon must be"):
        droplet.kpz.distribution(epsilon)


def test_further_axes_come_first_and_only_a_list_makes_epsilon_one(family):
    assert family.kpz.distribution(1).log_tail.dims == ("copy", "Lambda")
    found = family.transpose(..., "copy").kpz.distribution([1])
    assert found.log_tail.dims == ("copy", "Lambda", "epsilon")
    np.testing.assert_allclose(found.log_density.diff("copy").sel(Lambda=slice(10)), 1)


def test_the_figures_show_the_stages_numbers_beside_their_comparisons(droplet, family):
    def drawn(figure, *arguments):
        ax = figure(*arguments, ax=Figure().add_subplot())
        return ax, [text.get_text() for text in ax.get_legend().get_texts()]

    ax, labels = drawn(droplet.kpz.plot.prefactor)
    assert {"exact", r"$H^2/(8\pi^2)$"} <= {*labels}
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), droplet.kpz.convergence().F[:4])
    ax, labels = drawn(droplet.kpz.plot.distribution, 2)
    assert labels[1:] == [r"$-S/\epsilon$", "Gaussian"]
    np.testing.assert_array_equal(
        ax.lines[1].get_ydata(), droplet.kpz.distribution(2).log_density[:4]
    )
    assert drawn(family.kpz.plot.prefactor)[1] == ["copy = 0", "copy = 1"]
    assert "1 of 2 slices" in drawn(family.kpz.plot.distribution)[0].get_xlabel()
