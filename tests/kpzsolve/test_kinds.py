"""A kind names one class, and a subclass that changes a start is not taken for it."""

from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

from catalog import StudyError, open_study
from catalog.reporting import problem_of
from kpzsolve import Droplet, Flat, Initial, Profile, Stationary, Wedge, solve, theory
from workflow import Study


@pytest.fixture(autouse=True)
def own_kinds(monkeypatch):
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))


def define(name, kind, module="__main__"):
    body = {"kind": kind, "height": lambda _, x: x, "__module__": module}
    return type(Initial)(name, (Initial,), body)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("Mine", "flat"), ("Flat", "flat"), ("Mine", " Droplet"), ("Mine", "My_Ramp")],
)
def test_a_kind_that_another_class_has_is_refused(name, kind):
    define("Ramp", "my-ramp")
    before = dict(Initial.kinds)
    with pytest.raises(ValueError, match="a kind of its own"):
        define(name, kind)
    assert Initial.kinds == before


@pytest.mark.filterwarnings("error")
def test_a_class_may_be_defined_again_or_moved_to_a_module():
    for module in ("__main__", "__main__", "mine", "mine"):
        latest = define("Ramp", "My-Ramp", module)
        assert type(Initial.rebuild(latest().describe())) is latest
    with pytest.warns(UserWarning, match="in place of the class of that name in mine"):
        define("Ramp", "My-Ramp", "yours")


def test_a_copy_by_cloudpickle_replaces_no_class():
    class Tilt:
        def height(self, x):
            return x

    class Tilted(Tilt, Flat):
        pass

    for start in (define("Ramp", "my-ramp"), Tilted):
        assert type(cloudpickle.loads(cloudpickle.dumps(start()))) is start
        assert Initial.kinds[start.kind] is start


@pytest.mark.parametrize("parent", [Flat(), Droplet(), Wedge(1)], ids=lambda start: start.kind)
def test_a_subclass_with_its_own_height_is_solved_as_that_height(parent):
    class Bumpy(type(parent)):
        def height(self, x):
            return np.sin(x)

    starts = Bumpy(**vars(parent)), Profile(np.sin, breaks=parent.named_breaks())
    path, known = (solve(2, initial=start, resolution=24) for start in starts)
    assert (path.H, path.S) == pytest.approx((known.H, known.S), rel=1e-12)
    assert not theory.has_exact(path.initial)


def test_a_subclass_that_changes_its_parent_is_stored_as_itself(store, tmp_path):
    class Bumpy(Flat):
        def height(self, x):
            return np.sin(x)

    keys = {"Lambda": 1, "resolution": 16, "method": "chernykh-stepanov", "histories": False}
    store(tmp_path, initial=Bumpy(), **keys)
    assert open_study(tmp_path).attrs["initial"] == {"kind": "flat.bumpy"}
    assert problem_of(open_study(tmp_path)).initial == Bumpy()
    with pytest.raises(StudyError, match=r"is flat\.bumpy, not flat"):
        store(tmp_path, initial=Flat(), **keys)


def test_only_a_change_gives_a_subclass_a_kind_of_its_own():
    class Named(Flat):
        def title(self):
            return "mine"

    class Smooth(Stationary):
        rough = False

    @dataclass(frozen=True)
    class Raised(Wedge):
        by: float = 0.0

    assert (Named.kind, Smooth.kind, Raised.kind) == ("flat", "stationary.smooth", "wedge.raised")
    assert Initial.kinds["flat"] is Flat
    assert {*map(type, Study(Lambda=1, initial=Raised(1, [0, 1])).family.starts.values())} == {
        Raised
    }


def test_a_study_asks_for_the_kind_of_a_start_that_has_none():
    class Nameless(Initial):
        def height(self, x):
            return x

    with pytest.raises(ValueError, match="give Nameless a kind"):
        Study(Lambda=1, initial=Nameless())
