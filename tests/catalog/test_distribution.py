"""The prefactor in the convergence stage, the distribution, and their figures."""

import warnings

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


@pytest.mark.slow
def test_the_best_F_holds_the_closed_form_in_its_bar(droplet):
    best = droplet.kpz.convergence()
    assert best.F.notnull().values.tolist() == [True] * 4 + [False]
    best = best.sel(Lambda=slice(10))
    assert (abs(best.F - theory.prefactor(best.Lambda)) <= best.F_error).all()
    assert best.F_error.max() < 2e-6
    body = best.sel(Lambda=0)
    variance = theory.cumulants(kpzsolve.Droplet())[2]
    assert abs(body.dH_dLambda - variance) <= body.dH_dLambda_error < 1e-6


@pytest.mark.slow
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
@pytest.mark.slow
def test_the_distribution_is_that_of_a_single_path(droplet, Lambda):
    path, epsilon = kpzsolve.solve(Lambda, initial=kpzsolve.Droplet()), [0.01, 1]
    found = droplet.kpz.distribution(epsilon).sel(Lambda=Lambda)
    for name in ("log_density", "log_tail"):
        error = found[f"{name}_error"]
        assert (abs(found[name] - getattr(path, name)(epsilon)) <= error).all()
        assert error.max() < 1e-4


@pytest.fixture(scope="module")
def stationary(store, tmp_path_factory):
    """Two values of Lambda that differ by rounding, and one on each side of the transition."""
    folder = tmp_path_factory.mktemp("stationary")
    Lambda = [-6.5, -6, -0.2, -0.19999999999999998]
    keys = {"initial": "stationary", "histories": False, "prefactor": True}
    store(folder, Lambda=Lambda, method="spectral-elements", resolution=[8], **keys)
    return open_study(folder)


def without_next_order(ds):
    return ds.drop_vars(["dF_dLambda", "anharmonicity"])


@pytest.mark.slow
def test_the_next_order_is_that_of_a_single_path_whatever_its_neighbours(stationary):
    found = stationary.kpz.distribution(0.01).next_order
    for Lambda in (-6.5, -6):
        path = kpzsolve.solve(Lambda, initial=kpzsolve.Stationary())
        assert found.sel(Lambda=Lambda) == pytest.approx(path.next_order(0.01), rel=1e-3)
    assert found[2:].values == pytest.approx(0.03 * 0.01)


@pytest.mark.slow
def test_without_its_terms_the_next_order_is_near_or_has_a_warning(stationary, droplet):
    with pytest.warns(ExpansionWarning, match="from -6.5 to -6 .* not stored"):
        found = without_next_order(stationary).kpz.distribution(0.01)
    assert ["not stored" in note for note in found.note.values] == [True, True, False, False]
    assert found.next_order[2:].values == pytest.approx(0.03 * 0.01)
    for whole, epsilon in ((stationary, 0.01), (droplet.sel(Lambda=[10]), 1)):
        with warnings.catch_warnings(action="ignore", category=ExpansionWarning):
            rough = without_next_order(whole).kpz.distribution(epsilon).next_order
        ratio = rough / whole.kpz.distribution(epsilon).next_order
        assert 0.7 < ratio.min() <= ratio.max() < 3


@pytest.mark.parametrize("columns", [lambda ds: ds, without_next_order], ids=["all", "fewer"])
def test_strong_noise_gives_a_warning_and_then_NaN(droplet, columns):
    with pytest.warns(ExpansionWarning, match="too large.*may not be small"):
        found = columns(droplet).kpz.distribution([1, 32, 200]).sel(Lambda=10)
    assert found.log_density.isnull().values.tolist() == [False, False, True]
    assert (found.note != "").values.tolist() == [False, True, True]


def test_the_figure_marks_the_points_whose_next_order_is_large(droplet):
    with pytest.warns(ExpansionWarning, match="may not be small"):
        ax = droplet.kpz.plot.distribution(20, ax=Figure().add_subplot())
    (marks,) = (line for line in ax.lines if line.get_marker() == "x" and len(line.get_xdata()))
    np.testing.assert_array_equal(
        marks.get_xdata(), droplet.kpz.convergence().H.sel(Lambda=[8, 10])
    )
    assert "weak noise in doubt" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kpzsolve.sampling.SamplingWarning")
def test_the_weak_values_beside_samples_are_judged_with_or_without_a_stored_order(store, tmp_path):
    sampling = {"epsilon": [1, 12, 40], "samples": 40}
    store(tmp_path, Lambda=30, resolution=12, histories=False, sampling=sampling)
    ds, path = open_study(tmp_path).load(), kpzsolve.solve(30)
    unjudged = ds.drop_vars("raw_weak_next_order").copy(deep=True)
    unjudged.raw_weak_log_density.loc[{"epsilon": 40}] = kpzsolve.weak_noise.log_density(
        path.S, path.F, path.dH_dLambda, 40
    )
    unjudged.raw_weak_log_mgf.loc[{"epsilon": 40}] = (30 * path.H - path.S) / 40 + path.F
    for one in (ds, unjudged):
        with pytest.warns(ExpansionWarning, match="too large.*may not be small"):
            found = one.kpz.sampled().squeeze()
        for name in ("weak_log_density", "weak_log_tail", "weak_log_mgf"):
            assert found[name].isnull().values.tolist() == [False, False, True]
        assert (found.weak_note != "").values.tolist() == [False, True, True]
        assert found.weak_next_order[0] == pytest.approx(path.next_order(1), rel=0.2)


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
