"""A problem is a start, a domain and an observable, and no other is taken for the paper's."""

import json
import pickle
from dataclasses import dataclass

import pytest
import xarray as xr

from catalog import StudyError, open_study
from kpzsolve import (
    Domain,
    Flat,
    Height,
    Line,
    Observable,
    Parabola,
    Problem,
    Wedge,
    sample,
    solve,
    theory,
)
from kpzsolve.methods import METHODS
from workflow import Study

CHEAP = {"Lambda": 1, "resolution": 10, "histories": False}


@pytest.fixture
def strip(monkeypatch):
    """A domain that no method solves."""
    monkeypatch.setattr(Domain, "kinds", dict(Domain.kinds))

    @dataclass(frozen=True)
    class Strip(Domain):
        kind = "strip"
        width: float = 2.0

        def noise_free(self, initial, x, t):
            return initial.noise_free(x, t) + self.width

    return Strip


def test_the_defaults_are_the_line_and_the_height():
    named = solve(3, initial=Wedge(1), domain=Line(), observable=Height())
    assert named.S == solve(3, initial=Wedge(1)).S
    assert (named.domain, named.observable) == (Line(), Height())
    assert named.problem == pickle.loads(pickle.dumps(named.problem)) == Problem(Wedge(1))
    drawn = sample(1, epsilon=1, samples=100, domain=Line(), observable=Height(), progress=False)
    assert (drawn.initial, drawn.domain, drawn.observable) == (Flat(), Line(), Height())


@pytest.mark.parametrize("part", ["initial", "domain", "observable"])
def test_a_part_of_the_wrong_type_is_refused_by_name(part):
    with pytest.raises(ValueError, match=f"{part} must be .* such as kpzsolve"):
        solve(1, **{part: "ring"})


def test_a_description_leaves_the_defaults_out_and_rebuilds_the_problem(strip):
    assert Problem(Parabola(2)).describe() == {"initial": {"kind": "parabola", "L": 2}}
    problem = Problem(Parabola(2), strip(3))
    assert Problem.rebuild(json.loads(json.dumps(problem.describe()))) == problem
    assert problem.noise_free_H == pytest.approx(Parabola(2).noise_free_H() + 3)


@pytest.mark.parametrize("base", [Domain, Observable])
def test_a_kind_that_is_taken_is_reported(base):
    with pytest.raises(ValueError, match="cannot have kind"):
        type("Mine", (base,), {"kind": base.default_kind})


def test_another_domain_gets_neither_the_methods_nor_the_theory_of_the_line(strip):
    assert theory.has_exact(Problem())
    assert not theory.has_exact(Problem(domain=strip()))
    with pytest.raises(ValueError, match="no exact solution"):
        theory.tails(Problem(domain=strip()))
    for attempt in (lambda: solve(1, domain=strip()), lambda: Study(**CHEAP, domain="strip")):
        with pytest.raises(
            ValueError, match="no method can solve a flat start with a strip"
        ):
            attempt()


def test_a_folder_refuses_the_cells_of_another_domain(strip, store, tmp_path, monkeypatch):
    monkeypatch.setattr(METHODS["spectral"], "takes", lambda problem: True)
    store(tmp_path / "line", **CHEAP)
    with pytest.raises(StudyError, match="its domain is line, not strip with width = 2"):
        store(tmp_path / "line", **CHEAP, domain="strip")
    store(tmp_path / "strip", **CHEAP, domain={"kind": "strip", "width": 3})
    assert open_study(tmp_path / "strip").domain == {"kind": "strip", "width": 3}
    with pytest.raises(StudyError, match="its domain is strip with width = 3, not line"):
        store(tmp_path / "strip", **CHEAP)


def test_a_study_that_names_the_defaults_is_the_one_that_does_not(store, tmp_path):
    (file := tmp_path / "study.toml").write_text(
        'Lambda = 1\nresolution = 10\nhistories = false\n[Domain]\nkind = "Line"\n'
        '[observable]\nkind = "height"\n'
    )
    store(tmp_path / "out", **CHEAP)
    before = open_study(tmp_path / "out")
    assert not store(tmp_path / "out", **dict(Study.read(file)))
    xr.testing.assert_identical(open_study(tmp_path / "out"), before)
    assert not {"domain", "observable"} & {*before.attrs, *before.study}


def test_the_commands_take_the_domain_and_the_observable(kpz):
    flags = "solve", "--Lambda", 3, "--json", "--observable", "height", "--domain"
    assert json.loads(kpz(*flags, "line").stdout)["S"] == pytest.approx(theory.exact(3)[1])
    assert "kind 'torus' is not one of" in kpz(*flags, "torus", status=2).stderr
