"""What a report needs of the analysis, beyond ``ds.kpz``."""

from catalog._analysis.stored import ANALYSIS, stages, store_stages
from catalog._digits import with_error
from catalog._further import further_axes, name_of, places, result_at
from catalog._kept_figures import set_aside_foreign_figures
from catalog._problem import start_of

__all__ = [
    "ANALYSIS",
    "further_axes",
    "name_of",
    "places",
    "result_at",
    "set_aside_foreign_figures",
    "stages",
    "start_of",
    "store_stages",
    "with_error",
]
