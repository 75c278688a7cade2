"""The simulated stage: the seeds' tallies pooled, with any theory of the problem beside them.

There are three theories. ``weak`` is the leading order in ε, ``exact`` is the droplet's law at any
ε, and ``long_time`` is the limit of Tracy and Widom, or of Baik and Rains.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from catalog._dataset.attributes import is_joined, named_problem
from catalog._dataset.further import along, titled
from catalog._dataset.runs import runs_of
from kpzsolve import Problem, theory
from kpzsolve.arrays import Array
from kpzsolve.quantities import Simulations
from kpzsolve.simulation import pool

NO_SIMULATION = (
    "the study has no simulation; add [simulation] with an epsilon to its file, and run it"
)
ORDERS = (1, 2, 3, 4)
#: The density has so many bins, each about 0.2 standard deviations wide.
BINS = 80
#: By the word that begins its variables' names: each theory that gives the whole law of H.
LAWS: dict[str, Callable[[float, Problem], theory.Law]] = {
    "exact": theory.law,
    "long_time": theory.long_time_law,
}
#: What is measured: its title, and its dimensions besides epsilon.
_MEASURED = {
    "cumulant": ("cumulant of H", ["n"]),
    "skewness": ("skewness of H", []),
    "kurtosis": ("excess kurtosis of H", []),
    "density": ("mean density of H in the bin", ["bin"]),
}
_THEORIES = {"weak": "at weak noise", "exact": "by the exact law", "long_time": "at long times"}


def has_simulation(lattice: xr.Dataset) -> bool:
    return all(name in lattice.data_vars for name in Simulations.columns)


def simulated(lattice: xr.Dataset) -> xr.Dataset:
    if not has_simulation(lattice):
        raise ValueError(NO_SIMULATION)
    fields = {name: lattice[name].compute(scheduler="sync") for name in Simulations.columns}
    return along(_of_one_slice, lattice.assign(fields)).set_coords("H")


def grid_error_of(name: str) -> str:
    """The variable that holds the bias which the lattice may leave in this one."""
    return "grid_error" if name == "cumulant" else f"{name}_grid_error"


def _of_one_slice(lattice: xr.Dataset) -> xr.Dataset:
    runs = runs_of(lattice, Simulations, [*Simulations.columns, Simulations.name("message")])
    # A simulation has nothing by which to tell which of several joined studies it came from.
    problem = None if is_joined(lattice) else named_problem(lattice)
    rows = [_at_one_epsilon(runs.isel(epsilon=i), problem) for i in range(runs.sizes["epsilon"])]
    if not rows:
        raise ValueError("the dataset has no value of epsilon")
    variables: dict[str, Any] = {}
    for name, (title, dims) in _descriptions().items():
        if known := [row[name] for row in rows if name in row]:
            values = [row.get(name, np.full(np.shape(known[0]), np.nan)) for row in rows]
            variables |= titled(["epsilon", *dims], {name: values}, {name: title})
    order = "n", list(ORDERS), {"long_name": "order of the cumulant"}
    return xr.Dataset(variables, {"epsilon": runs.epsilon.variable, "n": order})


def _descriptions() -> dict[str, tuple[str, list[str]]]:
    """The title and the dimensions of each variable that the result may have, in order."""
    found = {"samples": ("samples on each lattice, over all seeds", list[str]())}
    for name, (title, dims) in _MEASURED.items():
        found[name] = f"{title}, with the lattice's bias removed", dims
        found[f"{name}_error"] = f"standard error of {name}", dims
        found[grid_error_of(name)] = f"absolute bias that the lattice may leave in {name}", dims
        found |= {f"{key}_{name}": (f"{title} {how}", dims) for key, how in _THEORIES.items()}
    return found | {"H": ("centre of the bin", ["bin"]), "note": ("why a number is missing", [])}


def _at_one_epsilon(runs: xr.Dataset, problem: Problem | None) -> dict[str, Any]:
    columns = {key: runs[Simulations.name(key)].values for key in Simulations.of_a_tally}
    done = np.flatnonzero(runs[Simulations.name("samples")].values > 0)
    if done.size:
        pooled = pool([{key: column[i] for key, column in columns.items()} for i in done], BINS)
        cumulants, shape, density = map(np.array, (pooled.cumulants, pooled.shape, pooled.density))
        edges, row = pooled.edges, dict[str, Any](samples=pooled.samples, note="")
    else:
        cumulants, shape, density = (np.full((3, n), np.nan) for n in (len(ORDERS), 2, BINS))
        message = max(runs[Simulations.name("message")].fillna("").values)
        edges, row = np.full(BINS + 1, np.nan), {"samples": 0}
        row["note"] = message or "no seed is finished"
    for name, measured in zip(_MEASURED, (cumulants, *shape.T, density), strict=True):
        row |= dict(zip((name, f"{name}_error", grid_error_of(name)), measured, strict=True))
    row["H"] = (edges[1:] + edges[:-1]) / 2
    return row | (_theories(float(runs.epsilon), problem, edges) if problem else {})


def _theories(epsilon: float, problem: Problem, edges: Array) -> dict[str, Any]:
    """Whatever is known of this problem. The mean at weak noise is left out."""
    row: dict[str, Any] = {}
    if weak := theory.known(problem).cumulants:
        k = np.array([weak.get(n, np.nan) * epsilon ** (n - 1) for n in ORDERS])
        row |= {"weak_cumulant": k}
        if weak.keys() >= {2, 3, 4}:
            row |= {"weak_skewness": k[2] / k[1] ** 1.5, "weak_kurtosis": k[3] / k[1] ** 2}
    for key, law_at in LAWS.items():
        try:
            law = law_at(epsilon, problem)
        except ValueError:  # This problem has no such law.
            continue
        mean, variance, skewness, kurtosis = law.stats("mvsk")
        row |= {
            f"{key}_cumulant": [mean, variance, skewness * variance**1.5, kurtosis * variance**2],
            f"{key}_skewness": skewness,
            f"{key}_kurtosis": kurtosis,
            f"{key}_density": _mean_density(law, tuple(edges)),
        }
    return row


@functools.lru_cache(maxsize=1000)
def _mean_density(law: theory.Law, edges: tuple[float, ...]) -> Array:
    """In each bin, from the nearer tail's probability. It is NaN where that is not computed."""
    middle = len(edges) // 2
    if np.isnan(edges).any():
        return np.full(len(edges) - 1, np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is not computed as far into a tail")
        below, above = law.cdf(edges[: middle + 1]), law.sf(edges[middle:])
    return np.append(np.diff(below), -np.diff(above)) / np.diff(edges)
