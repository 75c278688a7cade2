"""``analysis.zarr``: every stage of a study, one zarr group each."""

import json
import re
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import xarray as xr

from catalog import disk
from catalog._analysis.sampled import has_sampling, sampled
from catalog._analysis.simulated import has_simulation, simulated
from catalog._analysis.transitions import is_worth_searching
from catalog._dataset.attributes import has_paths, own_coordinates
from catalog._dataset.further import PREFIX

ANALYSIS = "analysis.zarr"
#: The dimensions that the stages add.
_STAGE_AXES = {"tail", "n"}
#: The path of a chunk's file within the store.
_CHUNK = re.compile(r"[^/]+/[^/]+/c(/\d+)*")


def stages(lattice: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each stage that applies, by its name."""
    results = _of_paths(lattice) if has_paths(lattice) else {}
    if has_simulation(lattice):
        results["simulated"] = simulated(lattice)
    return results


def _of_paths(lattice: xr.Dataset) -> dict[str, xr.Dataset]:
    results = {name: getattr(lattice.kpz, name)() for name in ("convergence", "tails", "cumulants")}
    if "order_parameter" in results["convergence"]:
        results["transition"] = lattice.kpz.transition()
    if is_worth_searching(lattice):
        results["transitions"] = lattice.kpz.transitions()
    if has_sampling(lattice):
        results["sampled"] = sampled(lattice)
    return results


def store_stages(results: dict[str, xr.Dataset], folder: Path) -> list[str]:
    """Replace ``analysis.zarr``. If a user added to it, it is set aside; the result says where."""
    target = folder / ANALYSIS
    groups = {name: _without_case_clashes(result) for name, result in results.items()}
    with disk.replacing(target) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        xr.DataTree.from_dict(groups).to_zarr(draft, zarr_format=3)
        if addition := _users_addition(target, draft):
            return [f"{target} {addition}; it is kept as {disk.set_aside(target)}"]
    return []


def _without_case_clashes(result: xr.Dataset) -> xr.Dataset:
    """Where the disk ignores case, an axis ``s`` would share a folder with the variable ``S``."""
    folded = Counter(str(name).casefold() for name in result.variables)
    further = result.coords.keys() - own_coordinates() - _STAGE_AXES
    clashing = [name for name in further if folded[str(name).casefold()] > 1]
    return result.rename({name: f"{PREFIX}{name}" for name in clashing})


def _users_addition(old: Path, new: Path) -> str:
    """A node, attribute or file that only the old store has, in words; or nothing.

    A study only grows, so an analysis of it has every name that an earlier one had.
    """
    if old.is_symlink() or old.is_file():
        return "is no folder of the study's own"
    for file in old.rglob("*"):
        path = file.relative_to(old)
        if any(map(disk.is_litter, path.parts)) or (file.is_dir() and not file.is_symlink()):
            continue
        if path.name == "zarr.json" and (new / path).is_file():
            if added := _attributes(file) - _attributes(new / path):
                return f"has the attribute {min(added)!r}, which is not the analysis's own"
        elif not (_CHUNK.fullmatch(path.as_posix()) and new.joinpath(*path.parts[:2]).is_dir()):
            return f"holds {path}, which is not the analysis's own"
    return ""


def _attributes(metadata: Path) -> set[str]:
    """The names of a zarr node's attributes. A damaged file has none that could be kept."""
    with suppress(ValueError, KeyError, TypeError):
        return set(json.loads(metadata.read_bytes())["attributes"])
    return set()
