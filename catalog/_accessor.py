"""``ds.kpz``: the analysis of whatever part of a study the dataset holds."""

import csv
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis import convergence, cumulants, interpolation, tails, transition
from catalog._problem import solved_start, start_of
from kpzsolve import theory

if TYPE_CHECKING:
    from catalog._plots import Plots


@xr.register_dataset_accessor("kpz")
class KPZAccessor:
    """Each stage returns a new dataset, and writes nothing.

    The stages need only ``H``, ``S`` and ``status`` over ``Lambda`` and ``resolution``. Where
    there is no honest number there is NaN, and a ``verdict`` or a ``note`` that says why.
    """

    def __init__(self, lattice: xr.Dataset) -> None:
        self._lattice = lattice
        self._cache: tuple[xr.Dataset, xr.Dataset] | None = None

    def __repr__(self) -> str:
        stages = ", ".join(
            f"{name}()" for name in dir(type(self)) if name[0] != "_" and name != "plot"
        )
        return f"<ds.kpz: {stages}, and the figures under plot>"

    def convergence(self) -> xr.Dataset:
        """For each Lambda: the best H and S, their errors, the observed order and a verdict."""
        used = [name for name in ("H", "S", "status", "order_parameter") if name in self._lattice]
        inputs = self._lattice[used].compute()
        if not (self._cache and self._cache[0].identical(inputs)):
            best = convergence.convergence(inputs)
            self._cache = inputs.copy(deep=True), best.assign(tails.local_exponent(best))
        return self._cache[1].copy(deep=True)

    def tails(self) -> xr.Dataset:
        """The exponent and the amplitude of each tail, beside the theory of this start if any."""
        result = tails.tails(self.convergence())
        if start := solved_start(self._lattice):
            for name in ("exponent", "amplitude"):
                known = [getattr(theory.tails(start)[side], name) for side in tails.SIDES]
                result[f"{name}_theory"] = "tail", known, {"long_name": f"{name} in theory"}
        return result

    def cumulants(self) -> xr.Dataset:
        """Cumulants 2, 3 and 4 of H, over ε^(n-1), beside the theory of this start if any."""
        result = cumulants.cumulants(self.convergence())
        if start := solved_start(self._lattice):
            known = [theory.cumulants(start)[n] for n in cumulants.ORDERS]
            result["theory"] = "n", known, {"long_name": "value in theory"}
        return result

    def transition(self) -> xr.Dataset:
        """``Lambda_c`` and ``H_c``, where a stationary start's path loses its mirror symmetry."""
        result = transition.transition(self._lattice)
        if solved_start(self._lattice):
            for name, known in zip(("Lambda_c", "H_c"), theory.critical_point(), strict=False):
                result[f"{name}_theory"] = (), known, {"long_name": f"{name} in theory"}
        return result

    def action(self, H: ArrayLike) -> xr.Dataset:
        """``S`` and ``S_error`` at one H or a list of them, inside the study's range."""
        start = start_of(self._lattice)
        return interpolation.action(self.convergence(), H, start.noise_free_H() if start else 0.0)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the convergence stage as CSV, to full precision. A missing number is left empty."""
        table = self.convergence()
        names = ["Lambda", *map(str, table.data_vars)]
        columns = [np.where(table[name].isnull(), "", table[name].astype(object)) for name in names]
        with Path(file).expanduser().open("w", newline="") as stream:
            csv.writer(stream).writerows([names, *zip(*columns, strict=True)])

    @property
    def plot(self) -> "Plots":
        """The figures. Each takes ``ax=`` and returns the axes that it drew on."""
        from catalog._plots import Plots  # matplotlib is slow to import.

        return Plots(self._lattice)
