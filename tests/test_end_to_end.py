"""One small study through every library that the product needs.

``make floors`` runs this file with the lowest versions that pyproject.toml allows.
"""

import numpy as np
import pytest
import xarray as xr

import catalog
import kpzsolve
from kpzsolve import theory

pytestmark = pytest.mark.slow

STUDY = "Lambda = [-10, -1, 1, 10]\nresolution = [14, 18, 22]\nprefactor = true"


def test_a_study_runs_on_dask_and_is_drawn_reported_and_exported(kpz):
    (kpz.folder / "s.toml").write_text(STUDY)
    assert "be drawn" not in kpz("run", "s.toml", "-o", "s", "--workers", 1).stderr
    folder = kpz.folder / "s"
    assert "cumulant 2" in (folder / "report.html").read_text(encoding="utf-8")
    for figure in ("action", "prefactor", "history_positive", "lattice"):
        assert (folder / "figures" / f"{figure}.png").stat().st_size > 10_000

    ds = catalog.open_study(folder)
    best = ds.kpz.convergence()
    assert np.all(abs(best.S - theory.exact(best.Lambda.values)[1]) <= best.S_error)
    assert best.F.notnull().all()
    cell = ds.sel(Lambda=10, resolution=22)
    assert cell.h.sel(t=1).values[cell.x.values == 0] == pytest.approx(float(cell.H), rel=1e-4)
    xr.testing.assert_equal(xr.open_zarr(folder / "lattice.zarr").S, ds.S)
    xr.testing.assert_equal(xr.open_zarr(folder / "analysis.zarr", group="convergence").S, best.S)

    ds.kpz.export(file := folder / "s.nc")
    with xr.open_dataset(file) as back, xr.open_dataset(file, group="tails") as tails:
        xr.testing.assert_equal(back, ds)
        xr.testing.assert_equal(tails, ds.kpz.tails())


def test_spectral_elements_reach_the_exact_stationary_action():
    start = kpzsolve.Stationary()
    path = kpzsolve.solve(-8, initial=start)
    assert abs(path.S - theory.exact(-8, start)[1]) <= path.S_error < 1e-5
