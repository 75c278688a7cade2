"""The cumulant stage. The nth cumulant of H is ε^(n-1) times the (n-1)th derivative of H(Lambda).

The derivatives are taken at Lambda = 0, from the points nearest to it.
"""

import numpy as np
import xarray as xr

from catalog._analysis.consistency import problem_with_theory, unless_mixed
from catalog._analysis.fitting import NO_GRID_ERROR, Curve, thinned
from catalog._analysis.phases import is_broken
from catalog._analysis.series import SERIES_POINTS, SERIES_RANGE, derivative
from catalog._dataset.attributes import swept
from catalog._dataset.further import titled
from kpzsolve import theory

ORDERS = (2, 3, 4)
#: A cumulant whose bar covers zero is reported if the bar is below this share of the variance.
NEGLIGIBLE_SHARE = 1e-3
_TITLES = {
    "value": "cumulant of H, over epsilon^(n-1)",
    "error": "absolute error of the value",
    "theory": "value in theory",
}


def cumulants(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    size = abs(best.Lambda.values)
    near = (size <= SERIES_RANGE) & (best.S.values > 0) & (size > 0) & ~is_broken(best)
    curve = Curve.of(best.isel({swept(best): near}), SERIES_POINTS).distinct()
    curve = curve[np.argsort(abs(curve.Lambda))]
    curve = curve[thinned(abs(curve.Lambda))]
    value, error = np.transpose([derivative(curve, n - 1) for n in ORDERS])
    unknown = ~(error < np.fmax(abs(value), NEGLIGIBLE_SHARE * value[0]))
    lack = f"too few accurate values of Lambda between -{SERIES_RANGE:g} and {SERIES_RANGE:g}"
    note = np.where(unknown, lack, "" if curve.has_errors else NO_GRID_ERROR)
    value[unknown], error[unknown | (not curve.has_errors)] = np.nan, np.nan
    values = unless_mixed(lattice, best, {"value": value, "error": error, "note": note})
    if (problem := problem_with_theory(lattice, best)) and (
        known := theory.known(problem).cumulants
    ):
        values["theory"] = [known.get(n, np.nan) for n in ORDERS]
    order = "n", list(ORDERS), {"long_name": "order of the cumulant"}
    return xr.Dataset(titled(["n"], values, _TITLES), {"n": order})
