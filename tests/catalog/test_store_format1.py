"""The studies in tests/fixtures/format1, which the first release wrote."""

import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

from catalog import disk, open_study
from catalog.store import Axis, _lock, open_for_writing, read

VALUES = json.loads((Path(__file__).parents[1] / "fixtures/format1/values.json").read_text())


@pytest.fixture(autouse=True)
def no_wait_for_the_killed_run(monkeypatch):
    monkeypatch.setattr(_lock, "SILENCE", 0)


def contents(folder):
    files = (file for file in folder.rglob("[!.]*") if file.is_file())
    return {file: file.read_bytes() for file in files}


def assert_keeps(ds, before):
    rows, columns = (before.status == 1).values.nonzero()
    done = {"Lambda": xr.Variable("cell", rows), "resolution": xr.Variable("cell", columns)}
    xr.testing.assert_equal(ds.sel(Lambda=before.Lambda).compute().isel(done), before.isel(done))


@pytest.mark.parametrize("name", VALUES)
def test_every_value_is_the_one_that_the_release_read(released, tmp_path, name):
    ds = open_study(released(name, tmp_path)[0])
    digests = {
        key: hashlib.sha256(repr(variable.values.tolist()).encode()).hexdigest()[:16]
        for key, variable in ds.variables.items()
    }
    assert digests == VALUES[name]


@pytest.mark.parametrize("name", ["flat", "stationary", "profile"])
@pytest.mark.slow
def test_a_finished_study_has_nothing_to_solve_and_is_left_as_it_is(
    released, store, tmp_path, name
):
    folder, keys = released(name, tmp_path)
    before = contents(folder)
    assert store(folder, **keys) == []
    assert contents(folder) == before
    xr.testing.assert_identical(open_study(folder), xr.open_zarr(folder / "lattice.zarr"))


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.slow
def test_it_resumes_and_extends_without_solving_a_cell_twice(released, store, tmp_path, name):
    folder, keys = released(name, tmp_path)
    before = open_study(folder).load()
    assert len(store(folder, **keys)) == (4 if name == "killed" else 0)
    solved = store(folder, **keys | {"Lambda": [*keys["Lambda"], 0.1]})
    assert sorted(solved) == [(0.1, n) for n in keys["resolution"]]
    for ds in (open_study(folder), xr.open_zarr(folder / "lattice.zarr")):
        assert_keeps(ds, before)
        assert (ds.status == 1).all()
        assert ds.format_version == 2
        assert ds.runs[0] == before.runs[0]


@pytest.mark.slow
def test_an_axis_joins_it_as_it_migrates(released, tmp_path):
    folder, _ = released("killed", tmp_path)
    before, still_open = open_study(folder).load(), open_study(folder)
    with open_for_writing(folder) as writer:
        axes = {"k": Axis((1.0,), implied=2.0), **writer.found.layout.axes}
        derive = {"x": lambda Lambda: before.x.sel(Lambda=Lambda).values}
        writer.extend(dataclasses.replace(writer.found.layout, axes=axes, derive=derive), {})
    xr.testing.assert_equal(open_study(folder).sel(k=2, drop=True), before)
    assert open_study(folder).H.sel(k=1).isnull().all()
    xr.testing.assert_identical(still_open, before)


def test_a_release_killed_between_its_two_renames_loses_nothing(released, store, tmp_path):
    folder, keys = released("flat", tmp_path)
    (folder / "lattice.zarr").rename(folder / ".retired")
    assert open_study(folder).S.notnull().all()
    assert store(folder, **keys) == []
    assert xr.open_zarr(folder / "lattice.zarr").S.notnull().all()


@pytest.mark.slow
def test_damage_to_the_only_copy_is_noticed_and_solved_again(released, store, tmp_path):
    folder, keys = released("flat", tmp_path)
    (folder / "lattice.zarr/S/c.0.0").unlink()
    with pytest.warns(UserWarning, match="damaged"):
        assert open_study(folder).H.isnull().all()
    assert len(store(folder, **keys)) == 4
    assert not read(folder, thorough=True).damaged


@pytest.mark.slow
@pytest.mark.parametrize(("name", "exchange"), [("killed", True), ("flat", False)])
def test_a_migration_killed_at_any_step_loses_nothing(released, store, tmp_path, name, exchange):
    """A kill leaves the disk as it is, so the folder is copied before each step."""
    folder, keys = released(name, tmp_path)
    keys |= {"Lambda": [-3, *keys["Lambda"]]}
    before, states = open_study(folder).load(), {}

    def watched(step):
        def after_copying(*arguments):
            sizes = {path.name: len(list(path.rglob("*"))) // 8 for path in folder.iterdir()}
            shapes = (file.stat().st_size for file in folder.glob("**/manifest*/zarr.json"))
            state = *sorted(sizes.items()), *shapes, len(list(folder.glob("journal/*")))
            if state not in states:
                ignore = shutil.ignore_patterns(".pulse")
                states[state] = shutil.copytree(folder, tmp_path / str(len(states)), ignore=ignore)
            return step(*arguments)

        return after_copying

    with pytest.MonkeyPatch.context() as patch:
        if not exchange:
            patch.setattr(disk, "_exchange", lambda *_: False)
        for step in ("write", "link", "remove", "_exchange"):
            patch.setattr(disk, step, watched(getattr(disk, step)))
        for step in ("rename", "replace"):
            patch.setattr(Path, step, watched(getattr(Path, step)))
        store(folder, most=0, **keys)

    assert {read(state).manifest.version for state in states.values()} == {1, 2}
    assert all((state / "lattice.zarr").exists() for state in states.values()) == exchange
    for state in states.values():
        assert_keeps(open_study(state), before)
        store(state, most=0, **keys)
        assert_keeps(xr.open_zarr(state / "lattice.zarr"), before)
        assert not read(state, thorough=True).damaged
        assert not list(state.glob("lattice.kept-*"))
