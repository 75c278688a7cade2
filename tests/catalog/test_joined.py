"""Joined studies keep only the first one's attributes. Each slice gets its own theory or none."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catalog
from kpzsolve import Parabola, Stationary, theory

pytestmark = pytest.mark.slow

LAMBDA = [-3, -1, 1, 3]
SPECTRAL = {"resolution": [14, 18, 22]}
STUDIES = {
    "flat": SPECTRAL,
    "droplet": SPECTRAL | {"initial": "droplet"},
    "narrow": SPECTRAL | {"initial": Parabola(1)},
    "wide": SPECTRAL | {"initial": Parabola(1.1)},
    "stationary": {
        "initial": "stationary",
        "method": "spectral-elements",
        "resolution": [6, 8, 10],
    },
    "elements": {"method": "spectral-elements", "resolution": [8, 10, 12]},
    "paper": {"method": "chernykh-stepanov", "resolution": [32, 48, 64]},
}
PAIRS = [
    ("flat", "droplet"),
    ("flat", "stationary"),
    ("stationary", "flat"),
    ("flat", "elements"),
    ("paper", "flat"),
    ("elements", "paper"),
    ("narrow", "wide"),
]


@pytest.fixture(scope="module")
def folders(store, tmp_path_factory):
    parent = tmp_path_factory.mktemp("studies")
    for name, keys in STUDIES.items():
        store(parent / name, Lambda=LAMBDA, histories=False, **keys)
    return parent


@pytest.fixture(scope="module")
def studies(folders):
    return {name: catalog.open_study(folders / name) for name in STUDIES}


def joined(studies, *names, **options):
    index = pd.Index(names, name="start")
    return xr.concat([studies[name] for name in names], index, join="outer", **options)


@pytest.mark.filterwarnings("ignore:the dataset names", "ignore:this joined dataset")
@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_a_slice_has_its_own_bars_and_no_other_starts_theory(studies, first, second):
    both, own = joined(studies, first, second), studies[second]
    bare = joined(studies, first, second, combine_attrs="drop")
    names = ["H", "H_error", "S", "S_error"]
    parts = both.sel(start=second), both.sel(start=second, drop=True), bare.sel(start=second)
    for best in (both.kpz.convergence().sel(start=second), *(p.kpz.convergence() for p in parts)):
        best = best[names].reset_coords(drop=True)
        xr.testing.assert_allclose(best, own.kpz.convergence()[names], rtol=1e-9, atol=0)
    for part in parts:
        if "theory" in (found := part.kpz.cumulants()):
            assert found.theory.values.tolist() == own.kpz.cumulants().theory.values.tolist()
    assert "theory" not in both.kpz.cumulants()


def test_the_first_slice_keeps_its_theory_also_through_plain_xarray(folders):
    plain = {name: xr.open_zarr(folders / name / "lattice.zarr") for name in ("flat", "droplet")}
    both = joined(plain, "flat", "droplet")
    assert both.sel(start="flat").kpz.cumulants().theory[0] == theory.cumulants()[2]
    assert "theory" not in both.sel(start="droplet").kpz.cumulants()


def test_a_study_of_the_first_release_lends_no_theory_to_another(studies, released, tmp_path):
    old = catalog.open_study(released("flat", tmp_path)[0])[["H", "S", "status"]]
    new = studies["droplet"][["H", "S", "status"]]
    assert "theory" in old.kpz.cumulants()
    both = joined({"old": old, "new": new}, "old", "new")
    assert "theory" not in both.sel(start="new").kpz.cumulants()


def test_a_join_that_leaves_no_trace_is_named_in_a_warning(studies):
    part = joined(studies, "flat", "droplet").sel(start="droplet", drop=True)
    with pytest.warns(UserWarning, match="names a flat start, but its H and S disagree"):
        assert "theory" not in part.kpz.cumulants()


@pytest.mark.filterwarnings("ignore:the dataset names")
@pytest.mark.parametrize("drop", [False, True])
def test_the_action_is_counted_from_the_slices_own_noise_free_height(studies, drop):
    H = Parabola(1.1).noise_free_H() + np.array([-0.3, 0.01, 0.08])
    own = studies["wide"].kpz.action(H)
    found = joined(studies, "narrow", "wide").sel(start="wide", drop=drop).kpz.action(H)
    assert np.all(abs(found.S - own.S) <= found.S_error + own.S_error)
    assert np.all(found.S_error < 0.02 * own.S)


def test_a_slice_that_may_be_a_table_warns_of_what_its_bars_leave_out(studies):
    with pytest.warns(UserWarning, match="count only the grids"):
        joined(studies, "flat", "elements").kpz.convergence()


@pytest.mark.filterwarnings("ignore:the dataset names")
@pytest.mark.parametrize(
    "join",
    [
        lambda a, b: a.combine_first(b),
        lambda a, b: xr.merge([a, b], join="outer", compat="no_conflicts"),
        lambda a, b: xr.concat([a, b], "Lambda", join="outer"),
    ],
    ids=["combine_first", "merge", "concat"],
)
@pytest.mark.parametrize(
    ("first", "second"), [("flat", "droplet"), ("flat", "stationary"), ("narrow", "flat")]
)
def test_two_starts_along_lambda_are_not_fitted_together(studies, join, first, second):
    mixed = join(studies[first].sel(Lambda=[-3, 1]), studies[second].sel(Lambda=[-1, 3]))
    found = mixed.kpz.cumulants()
    assert found.value.isnull().all()
    assert "different starts" in found.note.values[0]
    assert "theory" not in found
    with pytest.raises(ValueError, match="different starts"):
        mixed.kpz.action(0.2)


def test_two_methods_along_lambda_each_keep_their_rule(studies):
    mixed = (
        studies["flat"].sel(Lambda=[-3, 1]).combine_first(studies["elements"].sel(Lambda=[-1, 3]))
    )
    for Lambda, name in ((1, "flat"), (3, "elements")):
        own = studies[name].kpz.convergence().S_error.sel(Lambda=Lambda)
        assert mixed.kpz.convergence().S_error.sel(Lambda=Lambda) == own
    found = mixed.kpz.cumulants().sel(n=2)
    assert abs(found.value - found.theory) <= found.error


def test_two_starts_along_resolution_give_the_finer_ones_values(studies):
    mixed = xr.concat([studies["stationary"], studies["flat"]], "resolution")
    xr.testing.assert_equal(
        mixed.kpz.convergence().S_error, studies["flat"].kpz.convergence().S_error
    )
    with pytest.warns(UserWarning, match=f"names a {Stationary.kind} start"):
        assert "theory" not in mixed.kpz.cumulants()
