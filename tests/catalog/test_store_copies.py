"""Copies of a study that were made while it ran, and that hold files of several publications."""

import pickle
import random
import re
import shutil
import warnings
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

from catalog import disk, open_study
from catalog.store import Axis, Layout, Variable, _writer, open_for_writing, read

pytestmark = pytest.mark.filterwarnings("ignore:.*It is kept as")

FIRST, ALL = range(0, 64, 2), range(-4, 64, 2)


def layout(labels):
    variables = {
        "done": Variable(("a",), "int8"),
        "V": Variable(("a",), "float64", mark="done"),
        "has": Variable(("a",), "bool", mark="done"),
        "v": Variable(("a",), "float64", mark="has", within=("node",)),
    }
    return Layout({"a": Axis(tuple(labels))}, variables, {"node": 3})


def record(writer, labels):
    for a in labels:
        writer.record({"a": a, "done": 1, "V": a + 0.5, "has": True, "v": a + np.arange(3)})


def run(folder, labels, axis=FIRST, first_run="Monday"):
    with open_for_writing(folder) as writer:
        writer.extend(layout(axis), {"runs": [first_run]})
        record(writer, labels)
    return folder


def opened(folder):
    """The whole cells, each checked against its right values, and the text of any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ds = open_study(folder).compute(scheduler="sync")
    a, done, has = ds.a.values, ds.done.values == 1, ds.has.values
    np.testing.assert_array_equal(ds.V, np.where(done, a + 0.5, np.nan))
    np.testing.assert_array_equal(ds.v, np.where(has[:, None], a[:, None] + np.arange(3), np.nan))
    return {*a[has].tolist()}, " ".join(str(warning.message) for warning in caught)


def files(folder):
    """Each file's path within the folder, but for the lock and the pulse."""
    found = (file for file in folder.rglob("[!.]*") if file.is_file())
    return [file.relative_to(folder).as_posix() for file in found]


def contents(folder):
    return {(folder / name).read_bytes() for name in files(folder) if disk.DRAFT not in name}


class Copier:
    """Copies a folder a few files at a time, in random order, and skips those that have gone."""

    def __init__(self, source, target, published, rng):
        self.source, self.target, self.published, self.rng = source, target, set(published), rng
        self.speed, self.lists_again = rng.choice([0.15, 0.3, 0.6, 2, 8]), rng.random() < 0.3
        self.seen, self.left, self.credit = set(), [], 0
        #: The stage of the run, and the number of its latest publication, at each step.
        self.moments = set()
        self.list()

    def list(self):
        new = [name for name in files(self.source) if name not in self.seen]
        self.seen.update(new)
        self.left += sorted(new, key=lambda name: re.sub(r"draft-\w+", "", name))
        self.rng.shuffle(self.left)

    def advance(self, steps=1):
        self.credit += self.speed * steps
        while self.left and self.credit >= 1:
            self.credit -= 1
            name = self.left.pop()
            with suppress(FileNotFoundError):
                data = (self.source / name).read_bytes()
                (self.target / name).parent.mkdir(parents=True, exist_ok=True)
                (self.target / name).write_bytes(data)
            if self.lists_again and len(self.left) == 12:
                self.lists_again = False
                self.list()


@pytest.mark.slow
def test_fifty_copies_of_a_running_study_open_and_lose_nothing_to_a_run(tmp_path, monkeypatch):
    """The copiers advance between any two of the writer's steps on the disk."""
    rng, source = random.Random(20), tmp_path / "study"
    copiers, publications, recorded, period = [], [], set(), None
    monkeypatch.setattr(_writer, "PAUSE", 1e9)

    def step():
        if publications and len(copiers) < 50 and rng.random() < 0.22:
            copiers.append(Copier(source, tmp_path / str(len(copiers)), publications[-1][0], rng))
        for copier in copiers:
            if copier.left:
                copier.moments.add((period, len(publications)))
            copier.advance()

    def with_copying(act):
        return lambda *arguments: (step(), act(*arguments))[1]

    order = rng.sample(FIRST, 32)
    with monkeypatch.context() as patch:
        for name in ("write", "link", "remove", "_exchange"):
            patch.setattr(disk, name, with_copying(getattr(disk, name)))
        for axis, cells in [(FIRST, order[:20]), (ALL, [-4, *order[20:], -2])]:
            with open_for_writing(source) as writer:
                period = axis, "extending"  # This publishes too.
                writer.extend(layout(axis), {})
                period = axis, "solving"
                for batch in np.array_split(cells, 4):
                    record(writer, batch.tolist())
                    recorded.update(batch.tolist())
                    step()
                    manifest = writer.flush().manifest
                    names = [name for name in manifest.files if re.match(r"\w+/c\.", name)]
                    data = {(source / "lattice.zarr" / name).read_bytes() for name in names}
                    publications.append((set(recorded), {manifest.encode(), *data}))
                period = axis, "closing"  # The files of the earlier publications go.
    assert len(copiers) == 50

    outcomes = Counter()
    for copier in copiers:
        periods = {period for period, _ in copier.moments}
        is_brief = not copier.left and len(periods) == 1 and len(copier.moments) <= 2
        copier.advance(10**4)
        copy, held = copier.target, contents(copier.target)
        cells, warning = opened(copy)
        lacking = copier.published - cells
        outcomes["lacking" if lacking else "mixed" if warning else "whole"] += 1
        outcomes["brief"] += is_brief
        if lacking:
            assert not is_brief, "a copy that spans two publications of one run lacks nothing"
            assert re.search(r"missing files \(\w+/c\.", warning)
        for published, needed in publications:
            assert published <= cells or not needed <= held

        run(copy, [], ALL)
        assert opened(copy)[0] >= cells
        assert not read(copy, thorough=True).damaged
        assert np.isfinite(xr.open_zarr(copy / "lattice.zarr").V.sel(a=list(cells))).all()
        if warning:
            assert held <= contents(copy)
    assert all(outcomes[kind] for kind in ("whole", "mixed", "lacking", "brief")), outcomes


@pytest.mark.slow
def test_an_older_manifest_beside_a_newer_lattice_costs_no_cell(store, tmp_path):
    keys = {"Lambda": [-2, 0.3], "resolution": [10, 12]}
    study, copy = tmp_path / "study", tmp_path / "copy"
    store(study, most=2, **keys)
    copy.mkdir()
    shutil.copy(study / "manifest.json", copy)
    store(study, **keys)
    shutil.copytree(study / "lattice.zarr", copy / "lattice.zarr")
    xr.testing.assert_identical(open_study(copy), open_study(study))
    assert store(copy, **keys) == []
    assert not read(copy, thorough=True).damaged
    xr.testing.assert_identical(xr.open_zarr(copy / "lattice.zarr"), open_study(study))


@pytest.mark.slow
def test_a_newer_manifest_without_its_files_falls_back_on_the_older(tmp_path):
    study = run(tmp_path / "study", [0, 40])
    copy = shutil.copytree(study, tmp_path / "copy")
    shutil.copy(run(study, [2], ALL) / "manifest.json", copy)
    cells, warning = opened(copy)
    assert cells == {0, 40}
    assert "V/c.0" in warning
    with pytest.warns(UserWarning, match="missing"):
        ds = open_study(copy)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)), ds)
    assert opened(run(copy, [], ALL)) == ({0, 40}, "")


def test_a_copy_that_spans_two_publications_is_whole(tmp_path):
    study, copy = run(tmp_path / "study", [0, 40]), tmp_path / "copy"
    with open_for_writing(study) as writer:
        writer.extend(layout(FIRST), {})
        listed = [name for name in files(study) if name.startswith("cells/")]
        for a in (2, 42):
            record(writer, [a])
            writer.flush()
        (copy / "cells").mkdir(parents=True)
        for name in ("manifest.json", *listed):
            shutil.copy(study / name, copy / name)
    assert opened(copy)[0] == {0, 40}
    needed = {checksum.digest for checksum in read(study).manifest.files.values()}
    (spare,) = {file.name for file in (study / "cells").iterdir()} - needed
    assert (study / "cells" / spare).read_bytes() == (study / "manifest.json").read_bytes()


@pytest.mark.parametrize("newer", ["journal", "manifest.json"])
@pytest.mark.slow
def test_a_journal_of_another_moment_is_used_or_kept(tmp_path, newer):
    study = run(tmp_path / "study", [0])
    copy = shutil.copytree(study, tmp_path / "copy")
    with open_for_writing(study) as writer:
        writer.extend(layout(ALL), {})
        record(writer, [-2, 2])
        shutil.copytree(study / "journal", copy / "journal", dirs_exist_ok=True)
    if newer == "manifest.json":
        shutil.copy(study / newer, copy)
    (segment,) = (copy / "journal").iterdir()
    lines, (cells, warning) = segment.read_bytes(), opened(copy)
    assert cells == ({0, 2} if newer == "journal" else {-2, 0, 2})
    assert (segment.name in warning) == (newer == "journal")
    assert opened(run(copy, [])) == (cells, "")
    assert lines in contents(copy)


def test_two_continuations_of_a_study_are_joined(tmp_path):
    here = run(tmp_path / "here", [0])
    there = run(shutil.copytree(here, tmp_path / "there"), [2])
    run(run(here, [4]), [40])
    shutil.copytree(there, here, dirs_exist_ok=True)
    assert opened(run(here, [])) == ({0, 2, 4, 40}, "")


@pytest.mark.parametrize("part", [".", "lattice.zarr"])
@pytest.mark.slow
def test_a_study_that_was_begun_again_is_kept_apart(tmp_path, part):
    old, new = run(run(tmp_path / "old", [0]), [2]), run(tmp_path / "new", [4], first_run="Friday")
    source, target = (new, old) if part == "." else (old, new)
    shutil.copytree(source / part, target / part, dirs_exist_ok=True)
    held, (cells, warning) = contents(target), opened(target)
    assert cells == {4}
    assert "another study" in warning
    assert opened(run(target, [], first_run="Friday")) == ({4}, "")
    assert held <= contents(target)


@pytest.mark.parametrize("manifest", [True, False])
def test_a_copy_of_cells_alone_is_opened_or_kept(tmp_path, manifest):
    ignore = None if manifest else shutil.ignore_patterns("*.json")
    copy = tmp_path / "copy"
    shutil.copytree(run(tmp_path / "study", [0]) / "cells", copy / "cells", ignore=ignore)
    held = contents(copy)
    assert opened(run(copy, []))[0] == ({0} if manifest else set())
    assert manifest or held <= contents(copy)


def test_a_newer_lattice_under_a_drafts_name_is_kept(tmp_path):
    study = run(tmp_path / "study", [0])
    copy = shutil.copytree(study, tmp_path / "copy")
    shutil.copytree(run(study, [2]) / "lattice.zarr", copy / f"{disk.DRAFT}1.zarr")
    (kept,) = run(copy, []).glob("lattice.kept-*")
    assert xr.open_zarr(kept).V.sel(a=2) == 2.5


def test_files_that_are_not_the_stores_are_left_alone(tmp_path):
    names = ["other/0.json", "cells/notes.json", "journal/notes.log"]
    run(tmp_path, [0])
    for name in names:
        disk.write(tmp_path / name, b"mine")
    run(tmp_path, [2], ALL)
    assert all((tmp_path / name).read_bytes() == b"mine" for name in names)


def test_a_publication_does_not_copy_an_unchanged_field_again(tmp_path):
    file = run(tmp_path, [0]) / "lattice.zarr/v/c.0.0"
    (tmp_path / "witness").hardlink_to(file)
    run(tmp_path, [40])
    assert file.samefile(tmp_path / "witness")
