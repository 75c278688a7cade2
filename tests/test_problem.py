"""A problem is a start, a domain and an observable, and no other is taken for the paper's."""

import json
import pickle
from dataclasses import dataclass

import pytest
import xarray as xr
from click.testing import CliRunner

from catalog import StudyError, open_study
from kpzsolve import (
    Brownian,
    Domain,
    Flat,
    HalfLine,
    Height,
    Line,
    Observable,
    Parabola,
    Problem,
    Ring,
    SpaceAverage,
    Wedge,
    sample,
    solve,
    theory,
)
from workflow import Study
from workflow._cli import main

CHEAP = {"Lambda": 1, "resolution": 10, "histories": False}


@pytest.fixture
def strip(monkeypatch):
    """A user's own domain, between two level walls. It is written for a flat start."""
    monkeypatch.setattr(Domain, "kinds", dict(Domain.kinds))

    @dataclass(frozen=True)
    class Strip(Domain):
        kind = "strip"
        width: float = 2.0

        @property
        def extent(self):
            return -self.width / 2, self.width / 2

        def walls(self):
            return dict.fromkeys(self.extent, 0.0)

        def noise_free(self, initial, x, t):
            return initial.noise_free(x, t)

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


@pytest.mark.parametrize("base", [Domain, Observable])
def test_a_kind_that_is_taken_is_reported(base):
    with pytest.raises(ValueError, match="cannot have kind"):
        type("Mine", (base,), {"kind": base.default_kind})


def test_a_users_own_domain_is_solved_but_gets_no_theory(strip):
    """Between two level walls, the middle's height is that of a ring, while the path is even."""
    assert theory.has_exact(Problem())
    with pytest.raises(ValueError, match="no exact solution"):
        theory.tails(Problem(domain=strip()))
    assert solve(3, domain=strip(2)).S == pytest.approx(solve(3, domain=Ring(2)).S, rel=1e-7)


def test_a_folder_refuses_the_cells_of_another_domain(store, tmp_path):
    keys, ring = CHEAP | {"resolution": 6, "method": "spectral-elements"}, Ring(3)
    store(tmp_path / "line", **keys)
    with pytest.raises(StudyError, match="its domain is line, not ring"):
        store(tmp_path / "line", **keys, domain=ring)
    store(tmp_path / "ring", **keys, domain={"kind": "ring", "length": 3})
    assert open_study(tmp_path / "ring").domain == {"kind": "ring", "length": 3}
    with pytest.raises(StudyError, match="its domain is ring"):
        store(tmp_path / "ring", **keys)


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


@pytest.mark.slow
def test_the_commands_take_the_domain_and_the_observable(kpz):
    flags = "solve", "--Lambda", 3, "--json", "--observable", "height", "--domain"
    assert json.loads(kpz(*flags, "line").stdout)["S"] == pytest.approx(theory.exact(3)[1])
    assert "kind 'torus' is not one of" in kpz(*flags, "torus", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "parts"),
    [
        ("--domain half-line --slope 2 --x 1 --t 0.5", (Flat(), HalfLine(2), Height(1, 0.5))),
        (
            "--initial wedge --slope 1 --domain half-line --domain-slope -1",
            (Wedge(1), HalfLine(-1)),
        ),
        (
            "--initial brownian --sigma 2 --domain ring --length 3 --observable space-average",
            (Brownian(2), Ring(3), SpaceAverage()),
        ),
    ],
)
@pytest.mark.slow
def test_each_key_is_a_flag(flags, parts):
    printed = CliRunner().invoke(main, ["solve", "--Lambda", "2", "--json", *flags.split()]).stdout
    assert json.loads(printed)["S"] == solve(2, **Problem(*parts).parts()).S


def test_a_probability_takes_the_problem_in_physical_units():
    flags = "--nu 2 --lambda -0.5 --D 0.01 --T 50 --height 3 --domain ring --length 20"
    arguments = ["probability", *flags.split(), "--observable", "space-average", "--json"]
    found = json.loads(CliRunner().invoke(main, arguments).stdout)
    assert found["minus_log_p"] == pytest.approx(3**2 / (2 * 0.01 * 50 / 20), rel=1e-7)
