"""The noisy equation itself, against exact laws and against the weak-noise theory."""

import ast
import csv
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import kpzsolve
from kpzsolve import (
    Brownian,
    Droplet,
    HalfLine,
    Height,
    Problem,
    Profile,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    simulate,
    simulation,
    solve,
    theory,
)
from kpzsolve._simulator.weights import log_gamma

SLOW = pytest.mark.slow
with (Path(__file__).parents[1] / "reference" / "long-time.csv").open() as file:
    DROPLET = {float(row[0]): np.array(row[1:5], float) for row in [*csv.reader(file)][1:]}


def assert_meets(run, exact, slack=0.0):
    """For as many cumulants as are given."""
    allowed = (4 * run.cumulants_error + run.cumulants_grid_error)[: len(exact)] + slack
    np.testing.assert_array_less(abs(run.cumulants[: len(exact)] - exact), allowed)


@pytest.mark.parametrize("epsilon", [pytest.param(e, marks=[SLOW] * (e > 32)) for e in DROPLET])
@pytest.mark.slow
def test_the_droplet_has_its_exact_cumulants(epsilon):
    run = simulate(epsilon, initial=Droplet(), samples=20_000, progress=False)
    assert_meets(run, DROPLET[epsilon])
    assert run.cumulants_error[1] + run.cumulants_grid_error[1] < 0.03 * run.cumulants[1]


@pytest.mark.slow
def test_a_droplet_seen_elsewhere_and_earlier_is_the_same_law_shifted():
    seen = Height(x=0.7, t=0.25)
    run = simulate(32, initial=Droplet(), observable=seen, samples=20_000, progress=False)
    assert_meets(run, DROPLET[16] + [Problem(Droplet(), observable=seen).noise_free_H, 0, 0, 0])


@pytest.mark.parametrize("length", [np.inf, 0.8, 5])
@pytest.mark.slow
def test_the_stationary_mean_is_exact(length):
    domain = {"domain": Ring(length)} if length < np.inf else {}
    run = simulate(32, initial=Stationary(), samples=20_000, progress=False, **domain)
    assert_meets(run, [32**2 / 384 + 32 / (4 * length)])


@SLOW
def test_the_grid_error_covers_a_short_ring_at_the_greatest_epsilon():
    """The lattice's bias is far above the standard error here, and falls more slowly than 1/n."""
    run = simulate(1000, initial=Stationary(), domain=Ring(0.5), samples=10_000, progress=False)
    assert_meets(run, [1000**2 / 384 + 1000 / 2])


TEN = [
    {},
    {"domain": Ring(0.7), "initial": Droplet(), "observable": Height(0.2, 0.6)},
    {"domain": Ring(3), "initial": Brownian(2), "observable": Height(1)},
    {"domain": HalfLine(2)},
    {"domain": HalfLine(-3), "initial": Droplet()},
    {"domain": HalfLine(1), "initial": Wedge(1), "observable": TimeAverage(0.3)},
    {"observable": SpaceAverage(-0.02, 0.03)},
    {"domain": Ring(4), "initial": Profile(np.cos), "observable": SpaceAverage()},
    {"initial": Profile(lambda x: 2.0 * (x > 0.3)), "observable": Height(0.5) - Height(-0.45)},
    {"domain": Ring(2), "observable": Height() - Height(t=0.37)},
]


@SLOW
@pytest.mark.parametrize("problem", TEN)
def test_weak_noise_has_the_mean_and_the_variance_of_the_optimal_paths(problem):
    """The next order in ε is up to 1% of either, and is allowed for."""
    epsilon, Lambda = 0.5, 0.01
    path, free_H = solve(Lambda, **problem), Problem(**problem).noise_free_H
    mean, variance = epsilon * path.F / Lambda, epsilon * path.dH_dLambda
    run = simulate(epsilon, samples=60_000, progress=False, **problem)
    assert_meets(run, [free_H + mean, variance], 0.01 * abs(np.array([mean, variance])))
    assert run.cumulants_grid_error[1] < 0.01 * variance


@pytest.mark.slow
def test_the_density_is_the_exact_one_to_within_its_error():
    edges, law = np.linspace(-10, 20, 16), theory.law(32, Droplet())
    run = simulate(32, initial=Droplet(), samples=40_000, progress=False)
    density, error = run.density(edges)
    np.testing.assert_array_less(abs(density - np.diff(law.cdf(edges)) / 2), 4 * error)
    assert error.max() < 0.03 * density.max()


@SLOW
def test_the_standard_errors_are_the_scatter_between_seeds():
    runs = [simulate(16, samples=3000, seed=seed, progress=False) for seed in range(80)]
    scatter = np.std([run.cumulants for run in runs], axis=0, ddof=1)
    stated = np.sqrt(np.mean([run.cumulants_error**2 for run in runs], axis=0))
    assert scatter / stated == pytest.approx(np.ones(4), abs=0.25)


@pytest.mark.parametrize("shape", [0.8, 3, 500])
def test_the_tables_have_the_gamma_law_into_its_far_tail(shape):
    rng, law = np.random.default_rng(0), stats.loggamma(shape)
    values = np.array([log_gamma(shape).table(rng) for _ in range(2000)])
    assert (values.mean(), values.var()) == pytest.approx(law.stats(), rel=3e-4)
    assert np.mean(values < law.ppf(5e-5)) == pytest.approx(5e-5, rel=0.2)


@pytest.mark.slow
def test_one_seed_gives_one_answer_however_the_run_is_cut():
    first, again, other = (simulate(2, samples=20_000, seed=s, progress=False) for s in (5, 5, 6))
    np.testing.assert_array_equal(first.H, again.H)
    assert not np.isin(first.H, other.H).any()
    pooled = simulation.pool([simulation.tally(Problem(), 2.0, 20_000, 5, n, 3) for n in range(3)])
    assert pooled.samples == first.H.size == 20_000
    assert pooled.cumulants.value == pytest.approx(first.cumulants, rel=1e-9)
    from_heights = first.density(pooled.edges).density
    np.testing.assert_array_less(abs(pooled.density.value - from_heights), pooled.density.error)


def test_tallies_with_different_bins_are_pooled_rightly():
    one = simulation.tally(Problem(), 2.0, 5000, 0)
    H = simulate(2, samples=5000, progress=False).H
    moved = one | {"centre": one["centre"] + 1}
    pooled = simulation.join([one, moved])
    z = (np.append(H, H + 1) - one["centre"]) / one["scale"]
    assert pooled["powers"][0] == pytest.approx([np.sum(z**n) for n in range(9)])
    assert pooled["counts"].cumsum()[:-1] == pytest.approx(
        np.searchsorted(np.sort(z), simulation.EDGES), abs=20
    )


@pytest.mark.slow
def test_memory_does_not_grow_beyond_the_heights():
    def peak(samples):
        tracemalloc.start()
        simulate(1, domain=Ring(3), samples=samples, progress=False)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(120_000) - peak(40_000) < 1.2 * 8 * 80_000


def test_it_takes_nothing_from_the_solvers_or_the_theory():
    files = [*(Path(kpzsolve.__file__).parent / "_simulator").glob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    ours = {module.split(".")[1] for module in modules if module.startswith("kpzsolve.")}
    assert ours == {"_numerics", "_problem", "_simulator", "arrays", "simulation"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"epsilon": 0.4}, "0.5 to 1000"),
        ({"epsilon": np.nan}, "epsilon"),
        ({"epsilon": 1, "samples": 50}, "at least 100"),
        ({"epsilon": 1, "seed": -1}, "seed must be"),
        ({"epsilon": 1, "observable": Height() - Height(t=0.999999)}, "cannot be simulated"),
    ],
)
def test_what_cannot_be_simulated_is_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**arguments)
