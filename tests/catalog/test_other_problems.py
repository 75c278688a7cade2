"""The theory is of h(0,1) on the line, so no other domain or observable is compared with it.

The cells here are those of the line, so only the attributes can tell the problems apart.
"""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from catalog import open_study, reporting
from kpzsolve import Domain, Droplet, Flat, Problem, Stationary, Wedge, theory

LAMBDA = np.array([-100, -30, -12, -9, -8, -7, -3, -1, 1, 3, 100, 300, 1000.0])
OTHERS = {
    "installed": {"domain": {"kind": "strip", "width": 2.0}},
    "not installed": {"domain": {"kind": "torus"}},
    "from netCDF": {"domain": json.dumps({"kind": "torus"})},
    "unreadable": {"domain": "a torus"},
    "observable": {"observable": {"kind": "roughness"}},
}


@pytest.fixture(autouse=True)
def strip(monkeypatch):
    monkeypatch.setattr(Domain, "kinds", dict(Domain.kinds))

    @dataclass(frozen=True)
    class Strip(Domain):
        kind = "strip"
        width: float = 1.0
        slope: float = 0.0

        def noise_free(self, initial, x, t):
            return initial.noise_free(x, t)

    return Strip


@pytest.fixture(params=OTHERS.values(), ids=OTHERS)
def other(request):
    return request.param


def exact(start):
    """Three grids with the exact H and S on the line, and a stand-in for the prefactor."""
    coords = {"Lambda": LAMBDA, "resolution": [14, 18, 22]}
    H, S = (
        xr.DataArray(np.outer(values, 1 + np.array([1e-8, 1e-10, 1e-12])), coords)
        for values in theory.exact(LAMBDA, start)
    )
    attrs = {"initial": start.describe(), "method": "spectral"}
    return xr.Dataset({"H": H, "S": S, "F": H / 10, "dH_dLambda": H / H.Lambda}, attrs=attrs)


def has_theory(ds, figure):
    ax = getattr(ds.kpz.plot, figure)(ax=Figure().add_subplot())
    lines = [line for panel in (ax, *ax.child_axes) for line in panel.lines]
    return any(line.get_linestyle() in ("--", ":") for line in lines)


@pytest.mark.parametrize("stage", ["tails", "cumulants", "transition"])
@pytest.mark.slow
def test_no_stage_has_a_theory(other, stage):
    line = exact(Stationary()).assign_attrs(method="chernykh-stepanov")
    line["order_parameter"] = np.sqrt((-6 - line.Lambda).clip(min=0)) + 0 * line.H
    known, found = (getattr(ds.kpz, stage)() for ds in (line, line.assign_attrs(other)))
    theories = [name for name in known if "theory" in name]
    assert theories
    xr.testing.assert_identical(found, known.drop_vars(theories))


@pytest.mark.parametrize("figure", ["action", "exponents", "prefactor"])
@pytest.mark.slow
def test_no_curve_has_a_theory(other, figure):
    line = exact(Flat())
    assert has_theory(line, figure)
    assert not has_theory(line.assign_attrs(other), figure)


def test_a_droplet_in_another_domain_has_no_exact_prefactor():
    line = exact(Droplet())
    assert has_theory(line, "prefactor")
    assert not has_theory(line.assign_attrs(OTHERS["not installed"]), "prefactor")


@pytest.mark.parametrize("figure", ["height", "noise"])
@pytest.mark.slow
def test_no_history_has_a_theory(other, figure, store, tmp_path):
    store(tmp_path, Lambda=1, resolution=14)
    line = open_study(tmp_path)
    assert has_theory(line, figure)
    assert not has_theory(line.assign_attrs(other), figure)


@pytest.mark.slow
def test_a_family_of_parabolas_has_no_inviscid_curve(other):
    line = exact(Flat()).expand_dims(L=[1e8, 1e9])
    line.attrs["initial"] = {"kind": "parabola", "L": [1e8, 1e9]}
    assert has_theory(line, "amplitude")
    assert not has_theory(line.assign_attrs(other), "amplitude")


def test_cells_that_follow_the_line_only_in_part_are_still_one_problem(other):
    ds = exact(Flat()).assign_attrs(study="stored")
    ds["S"] = ds.S * (1 + 1e-3 * (ds.Lambda > 50))
    with pytest.warns(UserWarning, match="names a flat start"):
        assert "different starts" in ds.kpz.cumulants().note.values[0]
    assert ds.assign_attrs(other).kpz.cumulants().value.notnull().all()


def test_an_axis_of_the_domain_is_named_by_its_key_or_with_its_table_in_front(strip):
    axes = {"slope": [1.0, 2.0], "width": [3.0, 4.0], "domain_slope": [5.0, 6.0]}
    ds = exact(Flat()).expand_dims(axes)
    ds.attrs["initial"] = {"kind": "wedge", "slope": axes["slope"]}
    ds.attrs["domain"] = {"kind": "strip", "width": axes["width"], "slope": axes["domain_slope"]}
    assert reporting.problem_of(ds.sel(slope=1, width=4)) is None
    one = ds.sel(slope=1, width=4, domain_slope=6)
    assert reporting.problem_of(one) == Problem(Wedge(1), strip(4, 6))


def test_the_released_start_of_still_gives_the_start():
    with pytest.deprecated_call(match="problem_of"):
        assert reporting.start_of(exact(Droplet())) == Droplet()
