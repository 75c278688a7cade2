"""The batch systems. Each is a subclass of ``System`` in a file of this folder.

Every file here is imported, so a new system needs no entry anywhere else.
"""

import importlib
import pkgutil

from workflow._cluster.systems.base import SYSTEMS, Phase, Request, Role, State, System

__all__ = ["SYSTEMS", "Phase", "Request", "Role", "State", "System"]

# Messages list the systems in the order of import, with the commonest first.
for _name in ("slurm", "pbs", "sge", *(file.name for file in pkgutil.iter_modules(__path__))):
    importlib.import_module(f"{__name__}.{_name}")
