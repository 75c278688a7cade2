"""``analysis.zarr``: every stage of a study, one zarr group each."""

import warnings
from pathlib import Path

import xarray as xr

from catalog import disk

ANALYSIS = "analysis.zarr"


def stages(lattice: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each stage that applies, by its name."""
    results = {name: getattr(lattice.kpz, name)() for name in ("convergence", "tails", "cumulants")}
    if "order_parameter" in results["convergence"]:
        results["transition"] = lattice.kpz.transition()
    return results


def store(results: dict[str, xr.Dataset], folder: Path) -> None:
    with disk.replacing(folder / ANALYSIS) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        xr.DataTree.from_dict(results).to_zarr(draft)
