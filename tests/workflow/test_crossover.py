"""The crossover study, through the real command, against the inviscid curve."""

import html
import json

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from kpzsolve.theory import inviscid
from workflow import Study


@pytest.mark.parametrize("L", [0.1, 1, 30])
def test_the_inviscid_amplitude_is_that_of_the_clouds_equation(L):
    def cloud(width):
        """With dt = ℓ ds the collapse is regular, and ∫3 dt/(4ℓ) is 3s/4."""
        energy = 2 * (width / L) ** 2 - 1.5 / width

        def collapse(s, y):
            return y[1]

        collapse.terminal, collapse.direction = True, 1
        path = solve_ivp(
            lambda s, y: [y[1], 1.5 + 2 * energy * y[0], y[0]],
            (0, 100),
            [width, 2 * width**2 / L, 0],
            events=collapse,
            rtol=1e-11,
            atol=1e-13,
        )
        return path.y[2, -1], 0.75 * path.t[-1]

    escape = (0.75 * L**2) ** (1 / 3)
    width = brentq(lambda width: cloud(width)[0] - 1, 1e-3, 0.99 * escape)
    assert inviscid.parabola_amplitude(L) == pytest.approx(0.4 * cloud(width)[1] ** -1.5, rel=1e-7)


@pytest.mark.slow
def test_the_crossover_follows_the_inviscid_curve_inside_its_bars(kpz):
    assert "L = 0.01" in kpz("run", "crossover", "--workers", 2).stdout
    folder = kpz.folder / "results" / "crossover"
    tail = xr.open_zarr(folder / "analysis.zarr", group="tails").sel(tail="positive").load()
    assert tail.L.values == pytest.approx(np.geomspace(0.01, 100, 9))
    truth = inviscid.parabola_amplitude(tail.L.values)
    assert np.all(abs(tail.amplitude - truth) <= tail.amplitude_error)
    assert np.all(tail.amplitude_error <= 1e-3 * truth)
    assert np.all(abs(tail.exponent - 2.5) <= tail.exponent_error)
    assert (folder / "figures" / "amplitude.pdf").exists()

    printed = json.loads(kpz("analyze", folder, "--json").stdout)["tails"]
    assert [both[1] for both in printed["amplitude"]] == tail.amplitude.values.tolist()
    kpz("export", folder, "x.nc")
    with xr.open_dataset(kpz.folder / "x.nc") as back:
        assert back.isel(L=4).kpz.tails().amplitude[1] == tail.amplitude[4]
    page = html.unescape((folder / "report.html").read_text())
    (kpz.folder / "again.toml").write_text(page.split('<pre id="study">')[1].split("</pre>")[0])
    assert Study.read(kpz.folder / "again.toml").describe() == Study.read("crossover").describe()
