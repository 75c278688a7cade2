"""Format 1, whose manifest does not list its variables. They are fixed here, and never change.

It had no ``cells`` folder, so its lattice is the only copy. Its journal is read as it is.
"""

import math
from collections.abc import Mapping
from typing import Any

from catalog.store._layout import Axis, Layout, Variable

#: Where the lattice is if a run was killed while it swapped two folders by two renames.
RETIRED = ".retired"

_CELL = ("Lambda", "resolution")
_TIMES = (0.0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0)
_NODES = 321
_COLUMNS = {
    "H": ("float64", "height h(0,1)"),
    "S": ("float64", "action"),
    "status": ("int8", "outcome of the solve"),
    "order_parameter": ("float64", "|h(+inf,0) - h(-inf,0)| of a stationary start"),
    "residual": ("float64", "relative size of the solver's last step"),
    "iterations": ("int64", "Newton steps or sweeps"),
    "seconds": ("float64", "time taken on one core, in seconds"),
    "message": ("str", "why the cell has no answer"),
    "solver_version": ("str", "version of kpzsolve that solved the cell"),
    "has_history": ("bool", "whether h and rho are stored"),
}
_FLAGS = {"flag_values": [0, 1, 2, 3], "flag_meanings": "pending converged not_converged failed"}
_FIELDS = {"h": "optimal height h(x,t)", "rho": "optimal noise rho(x,t)"}


def describe(
    stored: Mapping[str, Any], attrs: Mapping[str, Any]
) -> tuple[Layout, dict[str, tuple[int, ...]]]:
    """The layout, and the shape of each variable's files."""
    axes = {
        "Lambda": Axis(tuple(stored["Lambda"]), {"long_name": "Lagrange multiplier"}),
        "resolution": Axis(tuple(stored["resolution"]), {"long_name": "grid resolution"}),
    }
    rows = math.ceil(max(len(axes["Lambda"]) / 64, 32 / len(axes["resolution"])))
    chunk = rows, len(axes["resolution"]) + stored["revision"]
    variables = {
        name: Variable(_CELL, dtype, {"long_name": title}, mark="status")
        for name, (dtype, title) in _COLUMNS.items()
    }
    variables["status"] = Variable(_CELL, "int8", {**variables["status"].attrs, **_FLAGS})
    chunks: dict[str, tuple[int, ...]] = dict.fromkeys(variables, chunk)
    sizes = {}
    if stored["histories"]:
        axes["t"], sizes["node"] = Axis(_TIMES, {"long_name": "time"}), _NODES
        for name, title in _FIELDS.items():
            about = {"long_name": title}
            variables[name] = Variable(_CELL, "float64", about, "has_history", ("t", "node"))
            chunks[name] = (*chunk, len(_TIMES), _NODES)
        about = {"long_name": "position"}
        variables["x"] = Variable(("Lambda",), "float64", about, within=("node",), coordinate=True)
        chunks["x"] = rows, _NODES + stored["revision"]
    subject = {"method": attrs["method"], "initial": attrs["initial"], "margin": stored["margin"]}
    return Layout(axes, variables, sizes, subject), chunks
