"""Studies as xarray datasets: open them, analyse them through ``ds.kpz``, and draw them."""

from catalog._accessor import KPZAccessor
from catalog._analysis.extrapolation import Extrapolation, extrapolate
from catalog.lattice import open_study
from catalog.store import StudyError

__all__ = ["Extrapolation", "KPZAccessor", "StudyError", "extrapolate", "open_study"]
