"""The distribution stage: ln P(H) and the tail probability at each Lambda, to order ε⁰.

    ln P(H) = -S/ε + F - ½ ln(2πε dH/dLambda)

``kpzsolve.weak_noise`` evaluates this and the tail, and judges where the expansion in ε holds.
"""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from catalog._analysis import prefactor
from catalog._dataset.attributes import solved_for, swept
from catalog._dataset.further import labelled, titled
from kpzsolve import weak_noise
from kpzsolve.arrays import Array
from kpzsolve.quantities import Samplings

NO_PREFACTOR = "the study has no prefactor; put prefactor = true in its file, and run it again"
NO_BAR = "S has no error bar; see the convergence stage's verdict"
_RERUN = f"{prefactor.NO_ANHARMONICITY}; run the study with --retry"
TITLES = {
    "log_density": "ln P(H)",
    "log_density_error": "numerical error of log_density",
    "log_tail": "ln Prob(height >= H) if Lambda >= 0, and else ln Prob(height <= H)",
    "log_tail_error": "numerical error of log_tail",
    "next_order": "rough size of the terms of order epsilon, in either logarithm",
    "note": "why a number is missing or in doubt",
}


@np.errstate(all="ignore")
def distribution(lattice: xr.Dataset, best: xr.Dataset, epsilon: ArrayLike) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    if not prefactor.has_prefactor(lattice):
        raise ValueError(NO_PREFACTOR)
    if lacking := {"skew", "epsilon_limit"} - lattice.data_vars.keys():
        raise ValueError(f"the dataset has no {' or '.join(sorted(lacking))}")
    asked = weak_noise.checked_epsilon(epsilon)
    if asked.ndim > 1:
        raise ValueError("epsilon must be a number or a list of numbers")

    # Every array gets a new axis, along which it broadcasts against epsilon.
    Lambda, S, S_error, F, F_error, slope, slope_error = (
        best[name].values[..., None]
        for name in ("Lambda", "S", "S_error", "F", "F_error", "dH_dLambda", "dH_dLambda_error")
    )
    skew, skew_error = (one.values[..., None] for one in prefactor.best_of(lattice, "skew"))
    limit = prefactor.cells(lattice, "epsilon_limit").min("resolution").values[..., None]
    known = np.isfinite(S + F)
    dF_dLambda, anharmonicity, unchecked = _next_order_terms(lattice, best, limit)
    order = weak_noise.next_order(Lambda, dF_dLambda, slope, asked, anharmonicity, limit)
    fails, doubts = weak_noise.judge(S, asked, order, anharmonicity, limit)
    doubts = np.where(known, np.where(unchecked & (doubts == ""), _RERUN, doubts), "")
    if clauses := weak_noise.describe(doubts, Lambda, asked, order, limit):
        warnings.warn("; ".join(clauses), weak_noise.ExpansionWarning, stacklevel=4)
    weak = np.where(fails | ~known, np.nan, asked)

    log_tail = weak_noise.log_tail(Lambda, S, skew, weak)
    # The tail's error is its greatest change as S and the skew go to the ends of their bars.
    corners = [
        weak_noise.log_tail(Lambda, np.maximum(S + i * S_error, 0), skew + j * skew_error, weak)
        for i in (-1, 1)
        for j in (-1, 1)
    ]
    reasons = {
        "no grid has H and S": np.isnan(S),
        "no cell has a prefactor; see prefactor_message": np.isnan(F),
        f"epsilon is too large: {weak_noise.SPLITTING}": asked > limit,
        **{doubt: doubts == doubt for doubt in np.unique(doubts).tolist() if doubt},
        NO_BAR: np.isnan(S_error),
    }
    results = {
        "log_density": weak_noise.log_density(S, F, slope, weak),
        "log_density_error": S_error / weak + F_error + slope_error / slope / 2,
        "log_tail": log_tail,
        "log_tail_error": np.max(np.abs(corners - log_tail), axis=0),
        "next_order": np.where(known & ~(asked > limit), order, np.nan),
        "note": np.select(list(reasons.values()), list(reasons), ""),
    }
    own = ["epsilon"] * asked.ndim
    axis, names = swept(best), (solved_for(best), f"{solved_for(best)}_error")
    points = {name: ([axis], best[name].values, best[name].attrs) for name in names}
    results = {name: values.reshape(best.S.shape + asked.shape) for name, values in results.items()}
    coords = {axis: best[axis].variable} | titled(own, {"epsilon": asked}, Samplings.axes)
    return labelled(points | titled([axis, *own], results, TITLES), coords, lattice)


def _next_order_terms(
    lattice: xr.Dataset, best: xr.Dataset, limit: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """|dF/dLambda|, the anharmonicity, and where that is only a guess, with a last axis for ε.

    A dataset may lack both. Near a splitting, the anharmonicity is then about 1/epsilon_limit.
    """
    slope, anharmonicity = (
        abs(prefactor.cells(lattice, name)).max("resolution").values[..., None]
        for name in ("dF_dLambda", "anharmonicity")
    )
    absent = np.isnan(slope + anharmonicity)
    if not (absent & np.isfinite(best.F.values[..., None])).any():
        return slope, anharmonicity, absent
    soft = prefactor.may_have_soft_mode(lattice, best.Lambda.values)
    differences = prefactor.slope_by_differences(best.Lambda.values, best.F.values, soft)
    slope = np.where(absent, differences[..., None], slope)
    return slope, np.where(absent, 1 / limit, anharmonicity), absent & soft[:, None]
