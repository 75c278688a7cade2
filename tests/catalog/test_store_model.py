"""The store against a plain dict, through random runs, with every earlier reader still open."""

import itertools
import random
import shutil
import warnings
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

from catalog import store
from catalog.store import Axis, Layout, StudyError, Variable

IMPLIED = 2.0


def layout(axes, study, fields=True):
    """``axes`` has the labels of a and b, and perhaps of k."""
    cell = tuple(sorted(axes, key="kab".index))
    variables = {"done": Variable(cell, "int8"), "V": Variable(cell, "float64", mark="done")}
    if fields:
        variables["has"] = Variable(cell, "bool", mark="done")
        variables["v"] = Variable(cell, "float64", mark="has", within=("node",))
    axes = {
        name: Axis(tuple(sorted(axes[name])), implied=IMPLIED if name == "k" else None)
        for name in cell
    }
    return Layout(axes, variables, {"node": 3}, {"study": study})


def value(study, labels):
    return 1e6 * study + 1e4 * labels.get("k", IMPLIED) + 100 * labels["a"] + labels["b"]


def run(folder, wanted, model, rng):
    """Record some of the missing cells, and then stop cleanly or die."""
    study, cell = wanted.subject["study"], wanted.variables["done"].axes
    with store.open_for_writing(folder, lambda _: None) as writer:
        writer.extend(wanted, {})
        every = [
            dict(zip(cell, labels, strict=True))
            for labels in itertools.product(*(wanted.axes[name].labels for name in cell))
        ]
        lacking = [labels for labels in every if value(study, labels) not in model]
        assert writer.found.missing("done", wanted) == [tuple(c.values()) for c in lacking]
        for labels in lacking:
            if rng.random() < 0.8:
                V = value(study, labels)
                field = {"has": True, "v": np.full(3, V)} if "v" in wanted.variables else {}
                writer.record({**labels, "done": 1, "V": V, **field})
                model[V] = bool(field)
        if rng.random() < 0.3:
            writer.flush = lambda: None


def check(ds, name, study, model):
    """Each cell of the model has its value, and no cell has another's."""
    values = ds[name].compute(scheduler="sync")
    right = value(study, ds.coords).broadcast_like(values)
    held = right.isin([V for V, has_field in model.items() if has_field or name == "V"])
    assert ((values == right) | (values.isnull() & ~held)).all()
    return int(values.count())


def meddle(folder, rng):
    lattice = folder / "lattice.zarr"
    if mode := rng.choice(["a", "w", None]):
        with warnings.catch_warnings(action="ignore"):
            xr.open_zarr(lattice).load().to_zarr(lattice, mode=mode)
    else:
        shutil.rmtree(lattice)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 9))]
)
@pytest.mark.slow
def test_a_reader_of_any_age_gets_the_right_values_or_an_error(tmp_path, seed):
    rng, folder = random.Random(seed), tmp_path / "study"
    study, model, names, readers = 1, {}, "ab", []
    for _ in range(7):
        event = rng.choice(["extend"] * 3 + ["promote", "meddle", "replace"]) if model else "extend"
        if event == "replace":
            folder.rename(tmp_path / str(study))
            study, model, names = study + 1, {}, "ab"
        elif event == "promote":
            names = "kab"
        elif event == "meddle":
            meddle(folder, rng)
        axes = {name: map(float, rng.sample(range(9), rng.randint(1, 4))) for name in names}
        run(folder, layout(axes, study, fields=rng.random() < 0.8), model, rng)

        ds = store.to_dataset(store.read(folder))
        assert check(ds, "V", study, model) == len(model)
        for old, plain, old_study, old_model, published in readers:
            for name in {"V", "v"} & set(old):
                with suppress(*[StudyError] * (old_study != study)):
                    check(old, name, old_study, old_model)
                # A file that the other study lacks is read as blank.
                with suppress(ValueError):
                    check(plain, name, old_study, published if old_study == study else {})
        plain = xr.open_zarr(folder / "lattice.zarr")
        published = {V: model[V] for V in plain.V.values.flat if not np.isnan(V)}
        readers.append((ds, plain, study, dict(model), published))


@pytest.mark.slow
def test_a_stale_reader_of_plain_xarray_fails_whatever_the_two_shapes(tmp_path):
    """With many files, so that some are gone from the later layouts."""
    readers = []
    for rows, columns in [(6, 6), (6, 8), (9, 8), (10, 9)]:
        axes = {"a": range(20 - rows, 20), "b": range(20 - columns, 20)}
        with store.open_for_writing(tmp_path) as writer:
            writer.extend(layout(axes, 1), {})
        for ds, name in itertools.product(readers, "Vv"):
            for row in ds[name]:
                with pytest.raises(ValueError, match=r"reshape|checksum"):
                    row.compute()
        readers.append(xr.open_zarr(tmp_path / "lattice.zarr"))


@pytest.mark.parametrize("bad", [{"V": "high"}, {"done": 300}, {"v": [1.0]}, {"a": 7}, {"W": 1}])
def test_a_cell_that_does_not_fit_is_refused_and_harms_no_other(tmp_path, bad):
    with store.open_for_writing(tmp_path) as writer:
        writer.extend(layout({"a": [1], "b": [1]}, 1), {})
        writer.record({"a": 1, "b": 1, "done": 1, "V": 5})
        with pytest.raises((ValueError, OverflowError, KeyError)):
            writer.record({"a": 1, "b": 1, "done": 1, "V": 6} | bad)
        assert store.read(tmp_path).take("V") == 5


def test_any_text_and_any_json_attribute_can_be_stored(tmp_path):
    wanted = Layout({"a": Axis((1,))}, {"message": Variable(("a",), "str")})
    with store.open_for_writing(tmp_path) as writer:
        writer.extend(wanted, {"counts": {2: (1, 2), 10: ()}})
        writer.record({"a": 1, "message": "Λ in caf\udce9"})
    found = store.read(tmp_path, thorough=True)
    assert found.take("message") == "Λ in caf\\udce9"
    assert (found.attrs["counts"], found.damaged) == ({"2": [1, 2], "10": []}, set())


def test_an_axis_cannot_join_without_the_label_of_the_stored_cells():
    stored = Layout({"a": Axis((1,))}, {"V": Variable(("a",), "bool")})
    wanted = Layout({"k": Axis((1, 2)), "a": Axis((1,))}, {"V": Variable(("k", "a"), "bool")})
    with pytest.raises(StudyError, match="no label on k"):
        stored.extended(wanted)
