"""Run a study on a Dask cluster: ``workflow.run("study.toml")``."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workflow._cluster.errors import ClusterError
    from workflow._run.run import run
    from workflow._run.submit import submit
    from workflow._study.cluster import Cluster
    from workflow._study.model import Study

__all__ = ["Cluster", "ClusterError", "Study", "run", "submit"]

# A Snakemake project has a folder of this name, which this package would otherwise hide. Its
# modules are searched after ours, so they cannot replace any.
__path__ = pkgutil.extend_path(__path__, __name__)

# Each name is imported on first use, so that `kpz --help` loads no numerical library.
_HOMES = {
    "Cluster": "_study.cluster",
    "ClusterError": "_cluster.errors",
    "Study": "_study.model",
    "run": "_run.run",
    "submit": "_run.submit",
}


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'workflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"workflow.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # A type checker would let any misspelt name pass.
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
