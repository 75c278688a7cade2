"""A study notices when the code of its start has changed, and only then."""

import importlib
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import workflow
from catalog import StudyError, open_study
from catalog.store import read
from kpzsolve import Flat, Initial
from workflow._cluster.local import local

CHEAP = {"resolution": 16, "method": "chernykh-stepanov", "histories": False}
DEPTH = 1.0


@pytest.fixture(autouse=True)
def own_kinds(monkeypatch):
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))


def define(shape=lambda a, x: a * DEPTH * np.cos(x), **more):
    """The class ``Wave``, defined again as a notebook's cell would."""

    @dataclass(frozen=True)
    class Wave(Initial):
        kind = "wave"
        a: float = 1.0

        def height(self, x):
            return shape(self.a, x)

    for name, value in more.items():
        setattr(Wave, name, value)
    return Wave


def plus(change):
    return {"shape": lambda a, x: a * np.cos(x) + change(x)}


EDITS = {
    "doubled": (plus(np.cos), "height has changed between x = -100 and 100"),
    "shifted": (plus(lambda x: 1e-8), "height has changed"),
    "mirrored": (plus(lambda x: 1e-6 * np.sin(x)), "height has changed"),
    "far": (plus(lambda x: np.exp(-((x + 60) ** 2))), "between x = -100 and -32"),
    "narrow": (plus(lambda x: 1e-5 * (abs(x - 2.7013) < 0.002)), "between x = 2 and 4"),
    "spike": (plus(lambda x: np.exp(-(((x - 3) / 1e-6) ** 2))), "between x = 2 and 4"),
    "wall": (plus(lambda x: np.where(x > 20, np.inf, 0)), "between x = 16 and 100"),
    "broken": (plus(lambda x: 1 / 0), "no longer be evaluated: ZeroDivisionError"),
    "rough": ({"rough": True}, "rough was False, and is now True"),
    "age": ({"age": 2.0}, "age was None, and is now 2.0"),
    "breaks": ({"named_breaks": lambda _: np.ones(1)}, r"named_breaks was \[\], .* \[1.0\]"),
    "knots": ({"knots": lambda _: np.arange(30.0)}, "a list of 30 points"),
}


@pytest.mark.parametrize(("edit", "cause"), EDITS.values(), ids=EDITS)
@pytest.mark.slow
def test_an_edit_is_refused_by_name_and_nothing_is_written(store, tmp_path, edit, cause):
    store(tmp_path, Lambda=1, initial=define()(), **CHEAP)
    before = read(tmp_path).manifest
    for Lambda in ([1], [1, 2]):
        with pytest.raises(StudyError, match=f"its wave start has changed .*{cause}"):
            store(tmp_path, Lambda=Lambda, initial=define(**edit)(), **CHEAP)
    assert read(tmp_path).manifest == before


def test_a_global_that_the_height_reads_counts(store, tmp_path, monkeypatch):
    start = define()()
    store(tmp_path, Lambda=1, initial=start, **CHEAP)
    monkeypatch.setitem(globals(), "DEPTH", 1.001)
    with pytest.raises(StudyError, match="height has changed"):
        store(tmp_path, Lambda=[1, 2], initial=start, **CHEAP)


def test_a_feature_between_the_probes_counts_if_its_breaks_are_named():
    def well(depth):
        edges = np.array([0.5003, 0.5004])
        inside = plus(lambda x: -depth * ((edges[0] < x) & (x < edges[1])))
        return define(**inside, named_breaks=lambda _: edges)()

    assert well(9).changes_since(well(9).fingerprint()) == []
    (change,) = well(8).changes_since(well(9).fingerprint())
    assert "between x = 0 and 1" in change


@pytest.mark.parametrize(
    "edit",
    [
        {},
        {"shape": lambda a, x: a * (1 - 2 * np.sin(x / 2) ** 2)},
        plus(lambda x: 4e-16 * np.sin(1e9 * x)),  # Another mathematical library rounds like this.
        {"symmetric": lambda _, Lambda: Lambda > 0},
    ],
    ids=["none", "rewritten", "rounding", "declared symmetric"],
)
@pytest.mark.slow
def test_a_harmless_edit_passes(store, tmp_path, edit):
    store(tmp_path, Lambda=1, initial=define()(), **CHEAP)
    assert store(tmp_path, Lambda=[1, 2], initial=define(**edit)(), **CHEAP) == [(2, 16)]


def test_the_value_on_a_jump_does_not_count_and_a_withdrawn_symmetry_does():
    was = define(lambda _, x: 1.0 * (x > 0), symmetric=lambda *_: True)().fingerprint()
    now = define(lambda _, x: 1.0 * (x >= 0))()
    assert now.changes_since(was) == ["it was symmetric, and no longer is"]


@pytest.mark.parametrize("listed", [[1, 2, 3], [1, 3], 4])
@pytest.mark.slow
def test_an_edit_at_one_value_of_an_axis_counts_even_if_it_is_not_listed(store, tmp_path, listed):
    store(tmp_path, Lambda=1, initial=define()(2), **CHEAP)
    store(tmp_path, Lambda=1, initial=define()([1, 3]), **CHEAP)
    edited = define(lambda a, x: a * np.cos(x) + (a == 2))
    with pytest.raises(StudyError, match="has changed at a = 2 "):
        store(tmp_path, Lambda=2, initial=edited(listed), **CHEAP)


def test_a_start_with_no_result_may_be_mended(store, tmp_path):
    def falling(a, x):
        return -(x**2) if a == 2 else a * np.cos(x)

    store(tmp_path, Lambda=1, initial=define(falling)([1, 2, 3]), **CHEAP)
    assert store(tmp_path, Lambda=1, initial=define()([1, 2, 3]), **CHEAP) == [(2, 1, 16)]
    assert open_study(tmp_path).S.notnull().all()


def test_the_fingerprint_is_no_part_of_the_dataset(store, tmp_path):
    for name, start in {"own": define()(), "flat": Flat()}.items():
        store(tmp_path / name, Lambda=1, initial=start, **CHEAP)
    own, flat = open_study(tmp_path / "own"), open_study(tmp_path / "flat")
    assert (own.attrs.keys(), own.variables.keys()) == (flat.attrs.keys(), flat.variables.keys())
    assert not read(tmp_path / "flat").layout.notes


MODULE = """
from dataclasses import dataclass
from kpzsolve import Initial

@dataclass(frozen=True)
class Slope(Initial):
    kind = "slope"

    def height(self, x):
        return {} * x
"""


@pytest.mark.slow
def test_workers_take_a_class_defined_again_and_refuse_a_stale_module(tmp_path, monkeypatch):
    (file := tmp_path / "edited_slope.py").write_text(MODULE.format(1))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, file.stem, module := importlib.import_module(file.stem))

    with local(1) as pool:
        pool.client.run(lambda folder: sys.path.append(folder), str(tmp_path))

        def run(name, start, Lambda=1):
            study = workflow.Study(Lambda=Lambda, initial=start, **CHEAP)
            return workflow.run(study, tmp_path / name, client=pool.client, report=False)

        class Tilted(Flat):
            def height(self, x):
                return x

        run("wave", define()())
        assert run("wave", define()(), [1, 2]).S.notnull().all()
        assert run("tilted", Tilted()).H.item() == run("first", module.Slope()).H.item()
        file.write_text(MODULE.format(0.25))
        importlib.reload(module)
        with pytest.raises(StudyError, match="height has changed"):
            run("first", module.Slope())
        assert "not the same in the worker" in run("second", module.Slope()).message.item()
        pool.client.run(lambda name: bool(importlib.reload(sys.modules[name])), file.stem)
        assert run("second", module.Slope()).H.item() > run("tilted", Tilted()).H.item()
