"""The distribution stage: ln P(H) and the tail probability at each point, to order ε⁰.

    ln P(H) = -S/ε + F - ½ ln(2πε |dH/dLambda|)

``kpzsolve.weak_noise`` evaluates this and the tail, and judges where the expansion in ε holds.
"""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from catalog._analysis import prefactor
from catalog._analysis.heights import at_heights
from catalog._dataset.attributes import error_of, named_setting, solved_for, swept
from catalog._dataset.further import labelled, places, result_at, slice_at, titled
from catalog._dataset.meaning import meaning
from kpzsolve import Problem, weak_noise
from kpzsolve.arrays import Array, real_array
from kpzsolve.interpolation import Points, logarithms
from kpzsolve.quantities import Samplings

NO_PREFACTOR = "the study has no prefactor; put prefactor = true in its file, and run it again"
NO_BAR = "S has no error bar; see the convergence stage's verdict"
_NO_PATH, _NO_F = "no grid has H and S", "no cell has a prefactor; see prefactor_message"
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
def distribution(
    lattice: xr.Dataset, best: xr.Dataset, epsilon: ArrayLike, H: ArrayLike | None = None
) -> xr.Dataset:
    """``best`` is the convergence stage's result. With no H, it is at the study's own points."""
    if not prefactor.has_prefactor(lattice):
        raise ValueError(NO_PREFACTOR)
    if lacking := {"skew", "epsilon_limit"} - lattice.data_vars.keys():
        raise ValueError(f"the dataset has no {' or '.join(sorted(lacking))}")
    asked, heights = weak_noise.checked_epsilon(epsilon), real_array("H", 0 if H is None else H)
    for name, values in {"epsilon": asked, "H": heights}.items():
        if values.ndim > 1 or not np.isfinite(values).all():
            raise ValueError(f"{name} must be a number or a list of numbers")

    cells, unchecked = _cells(lattice, best)
    bare, slices, rows = lattice[["S"]], [], []
    for place in places(lattice):
        index = tuple(place.values())
        points, is_unchecked = cells[index], unchecked[index]
        if H is None:
            lack = np.select([np.isnan(points.S), np.isnan(points.F)], [_NO_PATH, _NO_F], "")
        else:
            part = slice_at(lattice, place), result_at(best, place)
            points, lack, is_unchecked = at_heights(*part, points, is_unchecked, heights.ravel())
        slices.append(points)
        setting = named_setting(slice_at(bare, place))
        rows.append(_of_one_slice(points, lack, is_unchecked, asked.ravel(), setting))
    points, results = Points.stack(slices), {name: [row[name] for row in rows] for name in rows[0]}
    doubts, order = np.array(results.pop("doubt")), results.pop("order")
    Lambda, limit = points.Lambda[..., None], points.epsilon_limit[..., None]
    if clauses := weak_noise.describe(doubts, Lambda, asked, order, limit):
        warnings.warn("; ".join(clauses), weak_noise.ExpansionWarning, stacklevel=4)

    if H is None:
        axis, names = swept(best), (solved_for(best), f"{solved_for(best)}_error")
        dims, shape, coords = [axis], best.S.shape, {axis: best[axis].variable}
        variables = {name: (dims, best[name].values, best[name].attrs) for name in names}
    else:
        dims, shape = ["H"] * heights.ndim, best.S.shape[:-1] + heights.shape
        coords = titled(dims, {"H": heights}, {"H": meaning(lattice)})
        found = {name: getattr(points, name).reshape(shape) for name in ("Lambda", "Lambda_error")}
        variables = titled(dims, found, {"Lambda": "Lagrange multiplier, which is dS/dH"})
    own = ["epsilon"] * asked.ndim
    arrays = {name: np.reshape(values, shape + asked.shape) for name, values in results.items()}
    coords |= titled(own, {"epsilon": asked}, Samplings.axes)
    return labelled(variables | titled([*dims, *own], arrays, TITLES), coords, lattice)


def _of_one_slice(
    points: Points,
    lack: NDArray[np.str_],
    unchecked: NDArray[np.bool_],
    epsilon: Array,
    problem: Problem | None,
) -> dict[str, np.ndarray]:
    """The stage's variables over (point, ε), and the ``doubt`` and the ``order`` for its warning.

    ``lack`` says why a point has no number at any ε.
    """
    points, lack = points[:, None], lack[:, None]
    found = logarithms(points, epsilon, problem)
    is_unchecked = unchecked[:, None] & (lack == "") & (found.doubt == "")
    doubt = np.where(is_unchecked, _RERUN, found.doubt)
    note = np.select(
        np.broadcast_arrays(
            lack != "", epsilon > points.epsilon_limit, doubt != "", np.isnan(points.S_error)
        ),
        [lack, f"epsilon is too large: {weak_noise.SPLITTING}", doubt, NO_BAR],
        "",
    )
    numbers = {name: getattr(found, name) for name in TITLES if name != "note"}
    return numbers | {"note": note, "doubt": doubt, "order": found.next_order}


def _cells(lattice: xr.Dataset, best: xr.Dataset) -> tuple[Points, NDArray[np.bool_]]:
    """The study's points over (..., Lambda or H), and where the anharmonicity is only a guess.

    Their u is H itself, and their error of S leaves out that of H.
    """
    H, Lambda = (best[name].broadcast_like(best.S).values for name in ("H", "Lambda"))
    skew, skew_error = (one.values for one in prefactor.best_of(lattice, "skew"))
    limit = prefactor.cells(lattice, "epsilon_limit").min("resolution").values
    dF_dLambda, anharmonicity, unchecked = _next_order_terms(lattice, best, limit)
    points = Points(
        **{name: best[name].values for name in ("S", "S_error", "F", "F_error", "dH_dLambda")},
        u=H,
        Lambda=Lambda,
        Lambda_error=error_of(best, "Lambda").values,
        start_error=np.zeros(H.shape),
        G_error=(best.F_error + best.dH_dLambda_error / abs(best.dH_dLambda) / 2).values,
        skew=skew,
        skew_error=skew_error,
        epsilon_limit=limit,
        zero_modes=prefactor.cells(lattice, "zero_modes").fillna(0).max("resolution").values,
        dF_dLambda=dF_dLambda,
        anharmonicity=anharmonicity,
    )
    return points, unchecked


def _next_order_terms(
    lattice: xr.Dataset, best: xr.Dataset, limit: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """|dF/dLambda|, the anharmonicity, and where that is only a guess.

    An older study, which is over Lambda, may lack both. Near a splitting, the anharmonicity is then
    about 1/epsilon_limit.
    """
    slope, anharmonicity = (
        abs(prefactor.cells(lattice, name)).max("resolution").values
        for name in ("dF_dLambda", "anharmonicity")
    )
    absent = np.isnan(slope + anharmonicity) & np.isfinite(best.F.values)
    if not absent.any():
        return slope, anharmonicity, absent
    soft = prefactor.may_have_soft_mode(lattice, best.Lambda.values)
    differences = prefactor.slope_by_differences(best.Lambda.values, best.F.values, soft)
    slope = np.where(absent, differences, slope)
    return slope, np.where(absent, 1 / limit, anharmonicity), absent & soft
