"""Read a study while it is written, and hold each value against a solve of its own labels."""

import functools
import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

import catalog
import kpzsolve
from benchmarks.kills.ledger import Key

CONVERGED = 1
#: Far below the difference between any two cells here, even at neighbouring resolutions.
RTOL = 1e-10

_READ = ("status", "seconds", "H", "S", "h", "rho")


class Reader:
    """``faults`` gains a kind and a description for each fault, and ``reads`` counts the reads."""

    def __init__(self, folder: Path, faults: set[tuple[str, str]], reads: Counter[str]) -> None:
        self._folder, self._faults, self._reads = folder, faults, reads
        #: Each cell that has been seen finished, and its seconds, which no second solve repeats.
        self.finished: dict[Key, float] = {}
        #: The first dataset that each way of reading gave. It grows stale.
        self._first: dict[str, xr.Dataset] = {}

    def look(self, promised: Iterable[Key] = ()) -> None:
        """Open the study in both ways. It must hold the promised cells, and all seen before."""
        cells = self._read("open_study")
        for key in {*promised, *self.finished} - cells.keys():
            self._faults.add(("lost", f"{key}"))
        for key, seconds in cells.items():
            if self.finished.setdefault(key, seconds) != seconds:
                self._faults.add(("solved twice", f"{key}"))
        self._read("open_zarr")

    def look_back(self) -> None:
        """Read again from the datasets that were opened first."""
        for way, dataset in self._first.items():
            self._read(way, dataset)

    def published(self) -> set[Key]:
        return set(self._read("open_zarr"))

    def _read(self, way: str, dataset: xr.Dataset | None = None) -> dict[Key, float]:
        if not self._first and not (self._folder / "manifest.json").exists():
            return {}
        try:
            if dataset is None:
                dataset = self._open(way)
                self._first.setdefault(way, dataset)
            x = _load(dataset, "x")
        except Exception as error:
            self._raised(way, error)
            return {}
        # Each is read apart, so that one which raises cannot hide another which is wrong.
        arrays, errors = {}, []
        for name in _READ:
            try:
                arrays[name] = _load(dataset, name)
            except Exception as error:
                errors.append(error)
        if errors:
            self._raised(way, errors[0])
        else:
            self._reads[way] += 1
        return self._check(way, dataset, x, arrays)

    def _open(self, way: str) -> xr.Dataset:
        if way == "open_study":
            return catalog.open_study(self._folder)
        return xr.open_zarr(self._folder / "lattice.zarr", chunks=None)

    def _raised(self, way: str, error: Exception) -> None:
        self._reads[f"{way} raised"] += 1
        if way == "open_study":
            self._faults.add(("unreadable", repr(error)))

    def _check(
        self, way: str, dataset: xr.Dataset, x: np.ndarray, arrays: dict[str, np.ndarray]
    ) -> dict[Key, float]:
        """The finished cells. Any other may be blank, but may not be wrong."""
        cells, t = {}, tuple(dataset["t"].to_numpy())
        axes = {name: dataset[name].to_numpy().tolist() for name in dataset["H"].dims}
        for index in np.ndindex(dataset["H"].shape):
            labels = {name: axes[name][i] for name, i in zip(axes, index, strict=True)}
            Lambda, resolution = labels.pop("Lambda"), labels.pop("resolution")
            start = dataset.attrs["initial"] | labels
            key = start.get("L"), Lambda, resolution
            finished = "status" in arrays and arrays["status"][index] == CONVERGED
            if finished and "seconds" in arrays:
                cells[key] = arrays["seconds"][index]
            problem = json.dumps(start), dataset.attrs["method"], Lambda, resolution
            for name, truth in _truth(*problem, x[index[-2]].tobytes(), t).items():
                if name not in arrays:
                    continue
                value = arrays[name][index]
                if np.isnan(value).all():
                    if finished:
                        self._faults.add(("lost", f"{name} of {key}, by {way}"))
                elif not _agree(value, truth):
                    self._faults.add(("mislabelled", f"{name} of {key}, by {way}"))
        return cells


def _load(dataset: xr.Dataset, name: str) -> np.ndarray:
    """From the disk at every call: xarray caches the values in the slice, not in the dataset."""
    return dataset.variables[name][...].load(scheduler="sync").to_numpy()


def _agree(value: np.ndarray, truth: np.ndarray | float) -> bool:
    """At t = 1 rho is a delta function, which is stored as NaN."""
    scale = np.abs(truth).max(where=np.isfinite(truth), initial=0)
    return np.allclose(value, truth, rtol=0, atol=RTOL * scale, equal_nan=True)


@functools.cache
def _truth(
    start: str, method: str, Lambda: float, resolution: int, nodes: bytes, times: tuple[float, ...]
) -> dict[str, np.ndarray | float]:
    initial = kpzsolve.Initial.rebuild(json.loads(start))
    path = kpzsolve.solve(Lambda, initial=initial, method=method, resolution=resolution)
    x, t = np.frombuffer(nodes), np.array(times)[:, None]
    return {"H": path.H, "S": path.S, "h": path.h(x, t), "rho": path.rho(x, t)}
