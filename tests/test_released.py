"""What commit 16ebe28 released. Each number and name here was taken from that commit."""

import inspect
import json
import pkgutil
import tarfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import kpzsolve
import workflow
from catalog import open_study
from kpzsolve.units import Interface

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1"


@dataclass(frozen=True)
class Corrugation(kpzsolve.Initial):
    """A user's own start, as that commit's docs/initial-conditions.md shows one."""

    kind = "corrugation"
    amplitude: float = 1.0

    def height(self, x):
        return self.amplitude * np.cos(x)


X, PAPERS = np.linspace(-12, 12, 25), "chernykh-stepanov"
#: The start, the resolution, the method that it gets, and H and S at Lambda = -3.
GRIDS = [
    (kpzsolve.Flat(), 12, "spectral", -1.25337803945611, 1.9099136161004167),
    (kpzsolve.Droplet(), 12, "spectral", -1.9559977364262613, 2.9735944595681603),
    (kpzsolve.Parabola(2), 12, "spectral", -0.6992353865368935, 2.121754405259483),
    (kpzsolve.Stationary(), 16, PAPERS, -1.7573198550178573, 2.6672452383073164),
    (kpzsolve.Profile(X, np.cos(X)), 16, PAPERS, -0.8733056833558099, 1.736610729217692),
    (Corrugation(0.5), 16, PAPERS, -1.0291890090185127, 1.8124603898691198),
]


@pytest.mark.parametrize(
    ("initial", "resolution", "method", "H", "S"), GRIDS, ids=[grid[0].kind for grid in GRIDS]
)
@pytest.mark.slow
def test_a_resolution_with_no_method_keeps_its_method_and_its_numbers(
    store, tmp_path, initial, resolution, method, H, S
):
    path = kpzsolve.solve(-3, initial=initial, resolution=resolution)
    store(tmp_path, Lambda=-3, resolution=resolution, initial=initial, histories=False)
    ds = open_study(tmp_path)
    assert path.method == ds.method == method
    assert (path.H, path.S, ds.H.item(), ds.S.item()) == pytest.approx((H, S, H, S), rel=1e-9)


def test_a_profile_from_a_function_keeps_its_numbers():
    path = kpzsolve.solve(2, initial=kpzsolve.Profile(np.cos), resolution=16)
    assert (path.H, path.S) == pytest.approx((0.9756110683157178, 0.7023060742028839), rel=1e-9)


def test_a_users_own_start_is_solved_within_the_released_error():
    path = kpzsolve.solve(2, initial=Corrugation(0.5))
    expected = 0.9099912691487662, 0.7441790842692506
    assert (path.H, path.S) == pytest.approx(expected, rel=5.3e-6 + path.error)
    assert path.error <= 1e-5


@pytest.mark.slow
def test_minus_log_p_is_the_action_over_epsilon(kpz):
    p = Interface(nu=1, lambda_=-0.1, D=1, T=1).probability(height=20)
    flags = ["--nu", 1, "--lambda", -0.1, "--D", 1, "--T", 1, "--height", 20, "--json"]
    for values in (vars(p), json.loads(kpz("probability", *flags).stdout)):
        assert values["minus_log_p"] == pytest.approx(values["S"] / values["epsilon"], rel=1e-14)
        assert values["minus_log_p"] == pytest.approx(524.45, abs=0.005)


def unpack(name, parent):
    with tarfile.open(FORMAT_1 / f"{name}.tar.xz") as archive:
        archive.extractall(parent, filter="data")
    return parent / name


def outline(ds):
    return {name: (v.dims, v.shape, v.dtype, v.attrs) for name, v in ds.variables.items()}


@pytest.mark.parametrize("name", ["flat", "stationary", "profile"])
@pytest.mark.slow
def test_a_released_file_does_the_same_work_and_gives_the_same_dataset(store, tmp_path, name):
    folders = unpack(name, tmp_path), tmp_path / "new"
    keys = dict(workflow.Study.read(FORMAT_1 / f"{name}.toml"), cluster=workflow.Cluster(cores=1))
    solved = store(tmp_path / "new", **keys)
    for opener in (open_study, xr.open_zarr):
        old, new = (opener(folder / "lattice.zarr") for folder in folders)
        assert len(solved) == old.status.size
        assert outline(new.compute()) == outline(old.compute())
        assert (set(new.coords), set(new.attrs)) == (set(old.coords), set(old.attrs))
        assert (new.attrs["name"], new.method, new.initial) == (name, old.method, old.initial)
        assert new.study.items() >= old.study.items()
        assert new.runs[0].keys() == old.runs[0].keys()
        numbers = [key for key in ("H", "S", "status", "order_parameter", "rho") if key in old]
        xr.testing.assert_allclose(new[numbers], old[numbers], rtol=1e-9, atol=1e-10)
        if "h" in old:
            # The release's sum for a table's noise-free height is off by 1.1e-8 near its ends.
            atol = 2e-8 if name == "profile" else 1e-10
            xr.testing.assert_allclose(new.h, old.h, rtol=0, atol=atol)


def test_the_released_tables_noise_free_height_is_right_near_its_end():
    start, x, t = kpzsolve.Profile.read(FORMAT_1 / "profile.csv"), 11.47, 0.9

    def weight(y):
        return np.exp(-((y - x) ** 2) / (4 * t) - start.height(np.array([y])).item() / 2)

    total = quad(weight, -30, 40, points=start.x, limit=200, epsabs=0, epsrel=1e-13)[0]
    expected = -2 * np.log(total / np.sqrt(4 * np.pi * t))
    assert start.noise_free(np.array(x), np.array(t)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_a_finished_study_has_nothing_left_to_solve(kpz, tmp_path):
    folder = unpack("flat", tmp_path)
    done = kpz("run", FORMAT_1 / "flat.toml", "--output", folder, "--no-report")
    assert "0 of 4 cells to solve" in done.stderr
    assert len(open_study(folder).runs) == 1


@pytest.mark.slow
def test_a_study_that_names_no_grids_keeps_the_method_of_a_released_folder(kpz, tmp_path):
    folder, file = unpack("stationary", tmp_path), tmp_path / "stationary.toml"
    before = open_study(folder).load()
    file.write_text((FORMAT_1 / file.name).read_text().replace("resolution =", "# "))
    done = kpz("run", file, "--output", folder, "--no-report")
    assert "keeps its method, chernykh-stepanov" in done.stderr
    assert "0 of 4 cells to solve" in done.stderr
    xr.testing.assert_identical(open_study(folder), before)
    planned = kpz("run", "stationary", "--output", folder, "--dry-run")
    assert "keeps its method, chernykh-stepanov" in planned.stderr


@pytest.mark.parametrize(
    ("name", "parameters"),
    {
        "kpzsolve.ConvergenceError": "message iterations residual",
        "kpzsolve.Parabola": "L",
        "kpzsolve.Profile": "x h",
        "kpzsolve.solve": "Lambda H initial method resolution rtol",
        "kpzsolve.theory.cumulants": "initial",
        "kpzsolve.theory.exact": "Lambda initial",
        "kpzsolve.theory.has_exact": "initial",
        "kpzsolve.theory.tails": "initial",
        "kpzsolve.units.Interface": "nu lambda_ D T",
        "kpzsolve.units.Probability": "minus_log_p epsilon H S error valid notes",
        "catalog.Extrapolation": "value error order verdict",
        "catalog.extrapolate": "resolutions values",
        "catalog.open_study": "folder",
        "workflow.run": "study output client workers retry report",
        "workflow.submit": "study output retry",
    }.items(),
)
def test_released_arguments_keep_their_names_and_their_order(name, parameters):
    today = inspect.signature(pkgutil.resolve_name(name)).parameters
    assert [key for key in today if key in parameters.split()] == parameters.split()
