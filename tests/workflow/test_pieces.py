"""A long cell is cut into pieces, which are stored as they finish."""

import shutil
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import kpzsolve
import workflow
from catalog import open_study
from catalog.store import is_study, preview
from kpzsolve import Flat, Initial, Problem, Stationary
from kpzsolve._sampler import draw, extrapolation, join, run
from kpzsolve.quantities import Column, Point, Quantity, Samplings
from kpzsolve.sampling import LOGS, MOST_SAMPLES, SAMPLES
from workflow import Study
from workflow._cluster.local import local
from workflow._plan.plan import Plan
from workflow._study import syntax

CHEAP = {"Lambda": 1, "resolution": 10, "histories": False}
SUM = CHEAP | {"quantities": ["sum"]}


@pytest.fixture
def Sum(monkeypatch):
    """A quantity whose piece n is Lambda n. The pieces in ``failing`` raise."""
    monkeypatch.setattr(Quantity, "kinds", dict(Quantity.kinds))

    @dataclass(frozen=True)
    class Sum(Quantity):
        key, uses_path = "sum", False
        columns = {"total": Column("sum of n times piece n")}  # noqa: RUF012
        computed, failing = [], {3}
        scale: float = 1.0

        def compute(self, point):
            raise AssertionError("a cut cell is never computed whole")

        def pieces(self, point):
            return 5

        def compute_piece(self, point, piece):
            self.computed.append(piece)
            if piece in self.failing:
                raise ValueError("this piece fails")
            return {"term": self.scale * point.Lambda * piece}

        def join(self, point, pieces):
            return {"total": sum(n * piece["term"] for n, piece in enumerate(pieces))}

    return Sum


def piece_files(folder):
    return sorted(folder.glob("pieces/*/[0-9]*.npz"), key=lambda file: file.name)


def pieces_computed_by(store, Sum, folder, **keys):
    Sum.computed.clear()
    Sum.failing.clear()
    store(folder, **keys)
    return Sum.computed


@pytest.mark.slow
def test_the_default_number_of_samples_keeps_its_seeded_numbers_and_is_not_cut():
    """A change of the random stream belongs in docs/reference/upgrading.md."""
    found = kpzsolve.sample(1, epsilon=2, seed=3, progress=False)
    assert found.log_density == pytest.approx(-0.8322395, abs=found.log_density_error / 100)
    assert found.log_tail == pytest.approx(-0.8624294, abs=found.log_tail_error / 100)
    assert Samplings((40.0,)).pieces(Point(Problem(Flat()), -40), 40.0, 0) == 1
    with pytest.raises(ValueError, match="cannot be cut"):
        draw(kpzsolve.solve(1), 2.0, SAMPLES, 0, piece=0, pieces=2)


@pytest.mark.parametrize(("Lambda", "start"), [(1, Flat()), (-3, Flat()), (-2, Stationary())])
@pytest.mark.slow
def test_the_joined_pieces_are_the_whole_run_and_repeat_no_sample(monkeypatch, Lambda, start):
    monkeypatch.setattr(extrapolation, "SAMPLES", 1000)
    path, samples = kpzsolve.solve(Lambda, initial=start), 2130
    pieces = [draw(path, 2.0, samples, 5, piece, 3) for piece in range(3)]
    whole = run(path, 2.0, samples, 5, progress=False)
    assert join(path, 2.0, samples, pieces) == pytest.approx(whole, rel=1e-9, abs=1e-12)
    islands = np.concatenate([piece["fine_greatest"][:, 1] for piece in pieces])
    assert len(set(islands)) == sum(piece["fine_count"] for piece in pieces) == 41


@pytest.mark.parametrize("samples", [SAMPLES + 1, 10**6, MOST_SAMPLES])
@pytest.mark.parametrize("Lambda", [-40, 0, 300])
def test_a_piece_is_never_so_small_that_building_the_lattices_dominates(Lambda, samples):
    pieces = Samplings((1.0,), samples=samples).pieces(Point(Problem(Flat()), Lambda), 1.0, 0)
    assert 1 <= pieces <= min(1000, 2 * samples / SAMPLES)


@pytest.mark.slow
def test_a_failed_piece_fails_its_cell_and_the_next_run_goes_on(Sum, store, tmp_path):
    store(tmp_path, **SUM)
    assert Sum.computed == [0, 1, 2, 3]
    assert open_study(tmp_path).sum_message.item() == "this piece fails"
    assert "2 of 5 pieces to compute" in Plan.make(Study(**SUM), preview(tmp_path)).summary()
    assert pieces_computed_by(store, Sum, tmp_path, **SUM) == [3, 4]
    assert open_study(tmp_path).total.item() == 30
    assert not (tmp_path / "pieces").exists()


@pytest.mark.slow
def test_a_piece_that_is_damaged_or_misplaced_is_computed_again(Sum, store, tmp_path):
    store(tmp_path, **SUM)
    first, second, third = piece_files(tmp_path)
    first.write_bytes(first.read_bytes()[:-20])
    second.write_bytes(third.read_bytes())
    shutil.copy(third, third.with_name("4" + third.name[1:]))
    assert pieces_computed_by(store, Sum, tmp_path, **SUM) == [0, 1, 3, 4]
    assert open_study(tmp_path).total.item() == 30


@pytest.mark.parametrize("change", ["setting", "revision", "version", "count", "Lambda"])
@pytest.mark.slow
def test_pieces_of_anything_else_are_not_used(Sum, store, tmp_path, monkeypatch, change):
    store(tmp_path, **SUM)
    if change != "Lambda":
        changed = {
            "setting": (Sum.__init__, "__defaults__", (2.0,)),
            "revision": (Sum, "revision", 2),
            "version": (kpzsolve, "__version__", "99"),
            "count": (Sum, "pieces", lambda *_: 4),
        }
        monkeypatch.setattr(*changed[change])
    keys = SUM | {"Lambda": 2 if change == "Lambda" else 1}
    assert pieces_computed_by(store, Sum, tmp_path, **keys)[:4] == [0, 1, 2, 3]
    assert len(piece_files(tmp_path)) == (3 if change == "Lambda" else 0)


@pytest.mark.slow
def test_pieces_of_a_start_whose_code_has_changed_are_not_used(Sum, store, tmp_path, monkeypatch):
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))

    @dataclass(frozen=True)
    class Mine(Initial):
        kind = "mine"

        def height(self, x):
            return x**2

    # With no stored result, nothing else would notice the change.
    monkeypatch.setattr(kpzsolve.quantities.Paths, "compute", lambda *_, **__: 1 / 0)
    store(tmp_path, **SUM, initial=Mine())
    assert len(piece_files(tmp_path)) == 3
    Mine.height = lambda self, x: 2 * x**2
    assert pieces_computed_by(store, Sum, tmp_path, **SUM, initial=Mine()) == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_pieces_serve_a_study_that_has_gained_an_axis(Sum, store, tmp_path):
    store(tmp_path, **SUM, initial={"kind": "parabola", "L": 1})
    wider = SUM | {"initial": {"kind": "parabola", "L": [1, 2]}}
    assert sorted(pieces_computed_by(store, Sum, tmp_path, **wider)) == [0, 1, 2, 3, 3, 4, 4]


def test_the_next_run_removes_the_pieces_that_a_killed_one_left(Sum, store, tmp_path):
    assert len(pieces_computed_by(store, Sum, tmp_path, publish=False, **SUM)) == 5
    assert piece_files(tmp_path)
    assert not store(tmp_path, **SUM)
    assert not (tmp_path / "pieces").exists()


@pytest.mark.slow
def test_on_real_workers_a_failed_piece_stops_only_its_own_cell(Sum, tmp_path):
    def compute_piece(self, point, piece):
        return {"term": 1 / (int(point.Lambda) - 1 + piece)}

    Sum.compute_piece, Sum.pieces = compute_piece, lambda *_: 60
    with local(1) as pool:
        ds = workflow.run(Study(**SUM | {"Lambda": [1, 2]}), tmp_path, pool.client, report=False)
    assert "ZeroDivisionError" in ds.sum_message.values[0]
    assert ds.total.values[1] == pytest.approx(sum(n / (1 + n) for n in range(60)))
    assert len(piece_files(tmp_path)) < 59


@pytest.mark.slow
def test_a_killed_run_goes_on_from_its_pieces_and_equals_the_uncut_sample(
    kpz, wait_for, store, tmp_path
):
    sampling = {"epsilon": 2, "samples": 280_000, "seed": 4}
    (kpz.folder / "s.toml").write_text(syntax.dump(CHEAP | {"sampling": sampling}))
    command, out = ("run", "s.toml", "--no-report"), kpz.folder / "results" / "s"
    driver = kpz.start(*command, "--workers", 1)
    wait_for(lambda: is_study(out) and piece_files(out))
    driver.kill()
    driver.communicate(timeout=100)
    left = 4 - len(piece_files(out))
    message = kpz(*command, "--workers", 2).stderr
    assert f"with {left} of 4 pieces to compute" in message
    assert f"{left} of {left} pieces\n" in message
    assert not (out / "pieces").exists()

    ds, alone = open_study(out), kpzsolve.sample(1, **sampling, progress=False)
    found = ds.kpz.sampled().squeeze()
    errors = (f"{name}_error" for name in LOGS)
    for name in ("samples", "effective_samples", "grid_error", *LOGS, *errors):
        assert found[name] == pytest.approx(getattr(alone, name), rel=1e-9)
    store(tmp_path / "uncut", **CHEAP, sampling=sampling | {"samples": 40})
    uncut = xr.open_zarr(tmp_path / "uncut" / "lattice.zarr")
    assert {n: (v.dims, v.attrs) for n, v in xr.open_zarr(out / "lattice.zarr").items()} == {
        n: (v.dims, v.attrs) for n, v in uncut.items()
    }
