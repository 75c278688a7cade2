"""What H is in a dataset, in words, for titles, axes and reports."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from catalog._dataset.attributes import described_parts, problem_keys
from kpzsolve.quantities.axes import with_values

#: What H is where no observable is named.
PAPERS_HEIGHT = "height h(0,1)"


def meaning(lattice: xr.Dataset) -> str:
    """Such as "height h(0.5,1)". A key that the dataset still varies stands by its name."""
    if (keys := described_parts(lattice).get("observable")) is None:
        return PAPERS_HEIGHT
    for axis, (part, key) in problem_keys(lattice).items():
        if part == "observable" and axis in lattice.coords and not lattice[axis].ndim:
            keys = with_values(keys, {key: lattice[axis].item()})
    return _in_words(keys)


def _factor(term: Mapping[str, Any]) -> str:
    if isinstance(weight := term.get("weight", 1), list):
        return "weight × "
    return {1: "", -1: "-"}.get(weight, f"{weight:g} × ")


def _in_words(keys: Mapping[str, Any]) -> str:
    def spelled(key: str, default: float = 0.0) -> str:
        value = keys.get(key, default)
        return f"{value:g}" if isinstance(value, int | float) else key

    match keys.get("kind"):
        case "height":
            return f"height h({spelled('x')},{spelled('t', 1)})"
        case "time-average":
            return f"time average of h({spelled('x')},t)"
        case "space-average" if "left" in keys:
            return f"mean of h(x,1) from x = {spelled('left')} to {spelled('right')}"
        case "space-average":
            return "mean of h(x,1) over the ring"
        case "sum":
            terms = [f"{_factor(term)}{_in_words(term)}" for term in keys["terms"]]
            return " + ".join(terms).replace("height ", "").replace("+ -", "- ")
    return f"observable {keys.get('kind', 'H')}"
