"""Initial conditions. Every module here is imported, so a new start is one new file."""

import importlib
import pkgutil

from kpzsolve._initial.base import Initial

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["Initial"]
