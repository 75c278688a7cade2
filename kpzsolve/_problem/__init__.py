"""What is asked: a start, a domain and an observable, which together are a ``Problem``.

Every module in ``starts``, ``domains`` and ``observables`` is imported here, so a new one of any
of the three is one new file.
"""

import importlib
import pkgutil

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.initial import Initial
from kpzsolve._problem.observable import Observable
from kpzsolve._problem.part import Part
from kpzsolve._problem.problem import Problem

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)

__all__ = ["Domain", "Initial", "Observable", "Part", "Problem"]
