"""The distribution stage: ln P(H) and the tail probability at each Lambda, to order ε⁰."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis.prefactor import best_of, cells, has_prefactor
from catalog._further import labelled
from kpzsolve import weak_noise
from kpzsolve.arrays import Array

NO_PREFACTOR = "the study has no prefactor; put prefactor = true in its file, and run it again"
_TOO_STRONG = "the best path is about to split, or to trade places with another"
_TITLES = {
    "log_density": "ln P(H)",
    "log_density_error": "numerical error of log_density",
    "log_tail": "ln Prob(height >= H) if Lambda >= 0, and else ln Prob(height <= H)",
    "log_tail_error": "numerical error of log_tail",
    "next_order": "rough size of the terms of order epsilon, in either logarithm",
    "note": "why a number is missing",
}


def distribution(lattice: xr.Dataset, best: xr.Dataset, epsilon: ArrayLike) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    if not has_prefactor(lattice):
        raise ValueError(NO_PREFACTOR)
    if lacking := {"skew", "epsilon_limit"} - lattice.data_vars.keys():
        raise ValueError(f"the dataset has no {' or '.join(sorted(lacking))}")
    asked = weak_noise.checked_epsilon(epsilon)
    if asked.ndim > 1:
        raise ValueError("epsilon must be a number or a list of numbers")

    # Every array gets a last axis for epsilon.
    Lambda, S, S_error, F, F_error, slope, slope_error = (
        best[name].values[..., None]
        for name in ("Lambda", "S", "S_error", "F", "F_error", "dH_dLambda", "dH_dLambda_error")
    )
    skew, skew_error = (one[..., None] for one in best_of(lattice, "skew"))
    limit = np.fmin.reduce(cells(lattice, ["epsilon_limit"])[0], -1, keepdims=True)
    too_strong = asked > limit
    if too_strong.any():
        _warn(np.broadcast_to(Lambda, too_strong.shape)[too_strong], float(np.nanmin(limit)))
    weak = np.where(too_strong | np.isnan(S + F), np.nan, asked)

    log_tail = weak_noise.log_tail(Lambda, S, skew, weak)
    corners = [
        weak_noise.log_tail(Lambda, np.maximum(S + i * S_error, 0), skew + j * skew_error, weak)
        for i in (-1, 1)
        for j in (-1, 1)
    ]
    reasons = {
        "no grid has H and S": np.isnan(S),
        "no cell has a prefactor; see prefactor_message": np.isnan(F),
        f"epsilon is too large: {_TOO_STRONG}": too_strong,
        "S has no error bar; see the convergence stage's verdict": np.isnan(S_error),
    }
    results = {
        "log_density": weak_noise.log_density(S, F, slope, weak),
        "log_density_error": S_error / weak + F_error + slope_error / slope / 2,
        "log_tail": log_tail,
        "log_tail_error": np.max(np.abs(corners - log_tail), axis=0),
        "next_order": weak_noise.next_order(Lambda, _dF_dLambda(best)[..., None], slope, weak),
        "note": np.select(list(reasons.values()), list(reasons), "").astype(object),
    }
    own = ["epsilon"] * asked.ndim
    variables = {
        name: (["Lambda"], best[name].values, best[name].attrs) for name in ("H", "H_error")
    }
    for name, values in results.items():
        shaped = values.reshape(best.H.shape + asked.shape)
        variables[name] = ["Lambda", *own], shaped, {"long_name": _TITLES[name]}
    coords = {
        "Lambda": best.Lambda.variable,
        "epsilon": (own, asked, {"long_name": "noise strength"}),
    }
    return labelled(variables, coords, lattice)


def _dF_dLambda(best: xr.Dataset) -> Array:
    """By differences between the study's own values of Lambda, of which it takes two."""
    F, Lambda = best.F.values, best.Lambda.values
    slope = np.full(F.shape, np.nan)
    for place in np.ndindex(F.shape[:-1]):
        if (known := np.isfinite(F[place])).sum() > 1:
            slope[place][known] = np.gradient(F[place][known], Lambda[known])
    return slope


def _warn(Lambda: Array, limit: float) -> None:
    low, high = Lambda.min(), Lambda.max()
    where = f"Lambda = {low:g}" if low == high else f"some Lambda from {low:g} to {high:g}"
    warnings.warn(
        f"at {where} {_TOO_STRONG}, so the weak-noise expansion needs epsilon below {limit:.2g}",
        weak_noise.ExpansionWarning,
        stacklevel=4,
    )
