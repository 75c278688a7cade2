"""The batch systems. Each is one subclass of ``System``, which holds all that sets it apart."""

from workflow._cluster.systems.base import Phase, Request, State, System
from workflow._cluster.systems.lsf import LSF
from workflow._cluster.systems.pbs import PBS
from workflow._cluster.systems.sge import GridEngine
from workflow._cluster.systems.slurm import Slurm

__all__ = ["SYSTEMS", "Phase", "Request", "State", "System"]

#: By the ``kind`` of a study's ``[cluster]``.
SYSTEMS: dict[str, System] = {"slurm": Slurm(), "pbs": PBS(), "sge": GridEngine(), "lsf": LSF()}
