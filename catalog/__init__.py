"""Studies as xarray datasets: open them, analyse them through ``ds.kpz``, and draw them."""

import pkgutil

from catalog._accessor import KPZAccessor
from catalog._analysis.extrapolation import Extrapolation, extrapolate
from catalog.lattice import open_study
from catalog.store import StudyError

__all__ = ["Extrapolation", "KPZAccessor", "StudyError", "extrapolate", "open_study"]

# This package would otherwise hide a user's own folder of its name. That folder's modules are
# searched after ours, so they cannot replace any.
__path__ = pkgutil.extend_path(__path__, __name__)
