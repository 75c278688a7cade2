"""The sampled stage: the seeds pooled and judged, with the weak-noise values beside them."""

import warnings

import numpy as np
import xarray as xr

from catalog._analysis import distribution
from catalog._analysis.prefactor import NO_ANHARMONICITY, may_have_soft_mode, slope_by_differences
from catalog._dataset.attributes import swept
from catalog._dataset.further import labelled, titled
from catalog._dataset.runs import runs_of
from catalog.faults import without_faulty_samples
from kpzsolve import weak_noise
from kpzsolve.arrays import Array
from kpzsolve.quantities import Samplings
from kpzsolve.sampling import DISAGREE, LOGS, TOO_FEW, SamplingWarning, pool, why_refused

RAW = Samplings.prefix
NO_SAMPLING = "the study has no samples; add [sampling] with an epsilon to its file, and run it"
_NO_EXPANSION = "the weak-noise expansion fails, or has no prefactor"
_TITLES = {
    "Lambda": "Lagrange multiplier",
    **Samplings.unsampled,
    **Samplings.of_a_run,
    **{name: distribution.TITLES[name] for name in ("log_density", "log_tail")},
    "log_mgf": "ln<exp(Lambda H/epsilon)>",
    "grid_error": "absolute bias that the lattice and the solver may leave in each logarithm",
    "note": "why a sampled number is missing",
    "weak_note": "why the weak-noise values are missing or in doubt",
}


def has_sampling(lattice: xr.Dataset) -> bool:
    return all(RAW + name in lattice.data_vars for name in Samplings.of_a_run)


def sampled(lattice: xr.Dataset) -> xr.Dataset:
    if not has_sampling(lattice):
        raise ValueError(NO_SAMPLING)
    cells = _cells(without_faulty_samples(lattice))
    runs = {name: cells[RAW + name].values for name in Samplings.of_a_run}
    results = {name: cells[RAW + name].max("seed").values for name in Samplings.unsampled}
    results |= pool(runs)
    results["note"] = np.where(results["samples"] > 0, why_refused(runs), _why_no_samples(cells))
    if swept(lattice) == "H":
        Lambda = lattice.kpz.convergence().Lambda.values
        results["Lambda"] = np.broadcast_to(Lambda[..., None], results["S"].shape)
    else:
        Lambda = cells.Lambda.values
    results |= _judged_weak_values(lattice, Lambda, cells.epsilon.values, results)
    coords = {axis: cells[axis].variable for axis in (swept(lattice), "epsilon")}
    results.pop(swept(lattice), None)
    return labelled(titled(list(coords), results, _TITLES), coords, lattice)


def warn_of_refusals(result: xr.Dataset) -> None:
    """Of the sampled values that are missing, and of the weak-noise ones that are in doubt."""
    for reason in (TOO_FEW, DISAGREE):
        if count := int((result.note == reason).sum()):
            cause, remedy = reason.split("; ")
            message = f"{cause} at {count:,} of {result.note.size:,} points, which have NaN"
            warnings.warn(f"{message}; {remedy}", SamplingWarning, stacklevel=3)
    Lambda = result.Lambda.broadcast_like(result.note).transpose(*result.note.dims).values
    epsilon = result.epsilon.values
    notes, order = result.weak_note.values.astype(str), result.weak_next_order.values
    if clauses := weak_noise.describe(notes, Lambda, epsilon, order):
        message = f"for the weak-noise values beside the samples, {'; '.join(clauses)}"
        warnings.warn(message, weak_noise.ExpansionWarning, stacklevel=3)


@np.errstate(all="ignore")
def _judged_weak_values(
    lattice: xr.Dataset, Lambda: Array, epsilon: Array, stored: dict[str, Array]
) -> dict[str, Array]:
    """The weak-noise values, with NaN where they mean nothing, and their next order and note.

    If a cell has no next order, it is estimated from the F and dH/dLambda that its values imply,
    by ln<exp(Lambda H/ε)> = (Lambda H - S)/ε + F and ln P = -S/ε + F - ½ ln(2πε dH/dLambda).
    """
    S, order = stored["S"], stored["weak_next_order"]
    missing = np.isnan(stored["weak_log_density"])
    unchecked = np.isnan(order) & ~missing
    if unchecked.any():
        F = stored["weak_log_mgf"] - (Lambda[:, None] * stored["H"] - S) / epsilon
        slope = np.exp(2 * (F - S / epsilon - stored["weak_log_density"])) / (2 * np.pi * epsilon)
        soft = may_have_soft_mode(lattice, Lambda)
        F = np.fmax.reduce(F, -1)  # It is the same at every ε that has it.
        dF_dLambda = slope_by_differences(Lambda, F, soft)[..., None]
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
    return values | {"weak_next_order": order, "weak_note": notes}


def _cells(lattice: xr.Dataset) -> xr.Dataset:
    """The sampling's variables over (..., Lambda, epsilon, seed), even after a ``sel``."""
    names = [RAW + name for name in Samplings.of_a_run | Samplings.unsampled]
    if RAW + "weak_next_order" not in lattice:  # An older study lacks it.
        lattice = lattice.assign({RAW + "weak_next_order": lattice[RAW + "weak_error"] * np.nan})
    return runs_of(lattice, Samplings, [*names, "sampling_message"])


def _why_no_samples(cells: xr.Dataset) -> Array:
    """The message of any seed that has one. An outer merge leaves NaN among them."""
    messages = cells.sampling_message.fillna("").astype(object).reduce(np.max, "seed").values
    return np.where(messages == "", "no seed is finished", messages)
