"""The sampled stage: the seeds pooled and judged, with the weak-noise values beside them."""

import warnings

import numpy as np
import xarray as xr

from catalog._analysis.prefactor import NO_ANHARMONICITY, may_have_soft_mode, slope_by_differences
from catalog._further import further_axes, labelled
from catalog.faults import without_faulty_samples
from kpzsolve import weak_noise
from kpzsolve.arrays import Array
from kpzsolve.quantities import Samplings
from kpzsolve.sampling import DISAGREE, LOGS, TOO_FEW, SamplingWarning, pool, why_refused

NO_SAMPLING = "the study has no samples; add [sampling] with an epsilon to its file, and run it"
_NO_EXPANSION = "the weak-noise expansion fails, or has no prefactor"
_AXES = ("Lambda", "epsilon", "seed")
_TITLES = Samplings.unsampled | {
    "log_density": "ln P(H)",
    "log_tail": "ln Prob(height >= H) if Lambda >= 0, and else ln Prob(height <= H)",
    "log_mgf": "ln<exp(Lambda H/epsilon)>",
    **{f"{name}_error": f"standard error of {name}" for name in LOGS},
    "grid_error": "absolute bias that the lattice and the solver may leave in each logarithm",
    "samples": Samplings.of_a_run["samples"],
    "effective_samples": Samplings.of_a_run["effective_samples"],
    "note": "why a sampled number is missing",
    "weak_note": "why the weak-noise values are missing or in doubt",
}


def has_sampling(lattice: xr.Dataset) -> bool:
    return all(Samplings.prefix + name in lattice.data_vars for name in Samplings.of_a_run)


def sampled(lattice: xr.Dataset) -> xr.Dataset:
    if not has_sampling(lattice):
        raise ValueError(NO_SAMPLING)
    cells = _cells(without_faulty_samples(lattice))
    runs = {name: cells[Samplings.prefix + name].values for name in Samplings.of_a_run}
    pooled = pool(runs)
    results = {
        name: np.fmax.reduce(cells[Samplings.prefix + name].values, -1)
        for name in Samplings.unsampled
    } | pooled
    notes = np.where(pooled["samples"] > 0, why_refused(runs), _why_none(cells))
    results["note"] = notes.astype(object)
    results |= _judged_weak_values(lattice, cells.Lambda.values, cells.epsilon.values, results)
    variables = {
        name: (_AXES[:2], values, {"long_name": _TITLES[name]}) for name, values in results.items()
    }
    return labelled(variables, {axis: cells[axis].variable for axis in _AXES[:2]}, lattice)


def warn_of_refusals(result: xr.Dataset) -> None:
    """Of the sampled values that are missing, and of the weak-noise ones that are in doubt."""
    for reason in (TOO_FEW, DISAGREE):
        if count := int((result.note == reason).sum()):
            cause, remedy = reason.split("; ")
            message = f"{cause} at {count:,} of {result.note.size:,} points, which have NaN"
            warnings.warn(f"{message}; {remedy}", SamplingWarning, stacklevel=3)
    Lambda, epsilon = result.Lambda.values[:, None], result.epsilon.values
    notes, order = result.weak_note.values.astype(str), result.weak_next_order.values
    if clauses := weak_noise.describe(notes, Lambda, epsilon, order):
        message = f"for the weak-noise values beside the samples, {'; '.join(clauses)}"
        warnings.warn(message, weak_noise.ExpansionWarning, stacklevel=3)


@np.errstate(all="ignore")
def _judged_weak_values(
    lattice: xr.Dataset, Lambda: Array, epsilon: Array, stored: dict[str, Array]
) -> dict[str, Array]:
    """The weak-noise values, with NaN where they mean nothing, and their next order and note.

    If a cell has no next order, it is estimated from the F and dH/dLambda that its values imply.
    """
    S, order = stored["S"], stored["weak_next_order"]
    missing = np.isnan(stored["weak_log_density"])
    unchecked = np.isnan(order) & ~missing
    if unchecked.any():
        F = stored["weak_log_mgf"] - (Lambda[:, None] * stored["H"] - S) / epsilon
        slope = np.exp(2 * (F - S / epsilon - stored["weak_log_density"])) / (2 * np.pi * epsilon)
        soft = may_have_soft_mode(lattice, Lambda)
        dF_dLambda = slope_by_differences(Lambda, np.fmax.reduce(F, -1), soft)[..., None]
        guess = weak_noise.next_order(Lambda[:, None], dF_dLambda, slope, epsilon)
        order, unchecked = np.where(unchecked, guess, order), unchecked & soft[:, None]
    fails, doubts = weak_noise.judge(S, epsilon, order)
    notes = np.select(
        [np.isnan(S), fails, missing, unchecked & (doubts == "")],
        ["", doubts, _NO_EXPANSION, NO_ANHARMONICITY],
        doubts,
    )
    names = ["weak_error", *(f"weak_{name}" for name in LOGS)]
    values = {name: np.where(fails, np.nan, stored[name]) for name in names}
    return values | {"weak_next_order": order, "weak_note": notes.astype(object)}


def _cells(lattice: xr.Dataset) -> xr.Dataset:
    """Over (..., Lambda, epsilon, seed), even after a ``sel`` has dropped some of those."""
    if Samplings.prefix + "weak_next_order" not in lattice:
        lattice = lattice.assign(
            {
                Samplings.prefix + "weak_next_order": lattice[Samplings.prefix + "weak_error"]
                * np.nan
            }
        )
    cells = lattice[
        [
            *(Samplings.prefix + name for name in Samplings.of_a_run | Samplings.unsampled),
            "sampling_message",
        ]
    ]
    cells = cells.expand_dims([axis for axis in _AXES if axis not in cells.dims])
    if not cells.indexes["seed"].is_unique:
        raise ValueError("the dataset repeats a seed, whose samples would count twice")
    return cells.sortby(list(_AXES)).transpose(*further_axes(lattice), *_AXES)


def _why_none(cells: xr.Dataset) -> Array:
    """The message of any seed that has one. An outer merge leaves NaN among them."""
    messages = cells.sampling_message.fillna("").values.astype(object).max(-1)
    return np.where(messages == "", "no seed is finished", messages)
