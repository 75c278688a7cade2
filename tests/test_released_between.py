"""The names that commit 3a7a87e offered between its packages, called as they were then."""

import pkgutil

import numpy as np
import pytest

import kpzsolve
from catalog import lattice
from catalog.store import read
from kpzsolve import Flat, Stationary, Wedge, sampling, tasks, weak_noise
from kpzsolve.methods import METHODS, choose_method

NAMES = {
    "kpzsolve.methods": "METHODS Method choose_method",
    "kpzsolve.tasks": "Call Attempt attempt attempt_in_turn solve_grid solve_prefactor "
    "sample_point",
    "kpzsolve.arrays": "Array FEW real_number invert",
    "kpzsolve.text": "MINUS_SIGNS UNDECODED NOT_UTF8 read_text parse_number",
    "kpzsolve.estimate": "MOST_DIGITS ROUNDING LARGE_NEXT_ORDER Estimate estimate "
    "spell_probability",
    "kpzsolve.sampling": "LOGS SAMPLES MOST_SAMPLES EPSILON_REACH WORST_ERROR WORST_TAIL_INDEX "
    "WORST_BIAS FEWEST SAMPLE_SECONDS SETUP_SAMPLES SamplingWarning reach "
    "check_point check_epsilon check_samples seconds pool",
    "kpzsolve.weak_noise": "BODY_NEXT_ORDER ExpansionWarning prefactor_reach checked_epsilon "
    "log_density log_tail next_order",
    "kpzsolve.units": "MUCH GAUSSIAN CAVEAT Probability Interface",
    "catalog.store": "FORMAT_VERSION Axis Cell Layout Snapshot StudyError Variable Writer "
    "is_study live_run open_for_writing preview read to_dataset",
    "catalog.lattice": "LEAST_MARGIN RAW SUPPLEMENTS TIMES Status SupplementStatus "
    "check_axis_name counts feet_of further_axes layout nodes open_study "
    "supplement_counts with_prefactor with_sampling",
    "catalog.reporting": "ANALYSIS further_axes name_of places result_at set_aside_foreign_figures "
    "stages start_of store_stages with_error",
    "catalog.disk": "DRAFT is_litter write flush sync subfolder link remove set_aside replacing",
}


@pytest.mark.parametrize("module", NAMES)
def test_every_name_is_still_there(module):
    found = pkgutil.resolve_name(module)
    assert not [name for name in NAMES[module].split() if not hasattr(found, name)]


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_method_takes_a_bare_start_by_place_and_by_name(method):
    start = Flat()
    assert method.takes(start)
    assert method.reach(initial=start) == method.reach(start)
    assert method.seconds(1, start, 16) == method.seconds(1, initial=start, resolution=16) > 0
    assert 0 < method.default_rtol(1, start) <= 1e-5
    assert method.posed(start) is start
    method.check_Lambda(1, initial=start)
    grid = method.solve(1, start, method.study_ladder(-1, 1, starts=[start])[0])
    assert grid.S == pytest.approx(kpzsolve.theory.exact(1)[1], rel=1e-3)


def test_the_ranges_take_a_bare_start():
    assert choose_method(None, Flat(), Wedge(1)).name == "spectral-elements"
    assert sampling.reach(initial=Stationary())[1] == 100
    assert weak_noise.prefactor_reach(initial=Flat()) == (-100, 1000)
    with pytest.raises(ValueError, match="a flat start is sampled from"):
        sampling.check_point(1e4, 1, initial=Flat())


@pytest.mark.slow
def test_the_workers_functions_warn_and_give_their_values():
    path, x, t = kpzsolve.solve(2), np.array([0.0, 1.0]), np.array([0.5, 1.0])
    with pytest.deprecated_call():
        grid = tasks.solve_grid(Flat(), "spectral", 2, 28, t, x)
    assert (grid["S"], grid["h"][1, 0]) == pytest.approx((path.S, path.H), rel=1e-4)
    with pytest.deprecated_call():
        assert tasks.solve_prefactor(Flat(), 2, 1e-3)["F"] == pytest.approx(path.F)
    with pytest.deprecated_call():
        run = tasks.sample_point(Flat(), 2, 1, 100, 0)
    pooled = sampling.pool({name: np.array([value]) for name, value in run.items()})
    assert pooled["log_mgf"] == kpzsolve.sample(2, epsilon=1, samples=100, progress=False).log_mgf


@pytest.mark.slow
def test_the_layout_functions_warn_and_give_a_studys_layout(store, tmp_path):
    keys = {"Lambda": 1, "resolution": 10, "prefactor": True, "sampling": {"epsilon": 2}}
    store(tmp_path, most=0, **keys)
    stored = read(tmp_path).layout
    with pytest.deprecated_call():
        built = lattice.layout({}, (1.0,), (10,), True, stored.subject)
    with pytest.deprecated_call():
        built = lattice.with_sampling(lattice.with_prefactor(built), (2.0,), (0,))
    assert built == stored
