"""What a report needs of the analysis, beyond ``ds.kpz``."""

import xarray as xr
from typing_extensions import deprecated

from catalog._analysis.consistency import problem_of
from catalog._dataset.attributes import named_problem, swept
from catalog._dataset.further import further_axes, name_of, places, result_at
from catalog._dataset.meaning import meaning
from catalog._output.digits import with_error
from catalog._output.figure_files import set_aside_foreign_figures
from catalog._output.stored import ANALYSIS, stages, store_stages
from kpzsolve import Initial

__all__ = [
    "ANALYSIS",
    "further_axes",
    "meaning",
    "name_of",
    "named_problem",
    "places",
    "problem_of",
    "result_at",
    "set_aside_foreign_figures",
    "stages",
    "start_of",
    "store_stages",
    "swept",
    "with_error",
]


@deprecated("use catalog.reporting.problem_of")
def start_of(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Initial | None:
    return problem.initial if (problem := problem_of(lattice, best)) else None
