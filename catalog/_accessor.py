"""``ds.kpz``: the analysis of whatever part of a study the dataset holds."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis import (
    convergence,
    cumulants,
    distribution,
    interpolation,
    prefactor,
    sampled,
    tails,
    transition,
)
from catalog._export import export
from catalog._further import along, further_axes
from catalog._problem import has_several_starts, is_joined, solved_start, start_of
from kpzsolve import theory
from kpzsolve.quantities import Prefactors

if TYPE_CHECKING:
    from catalog._plots import Plots

#: The variables that the stages read.
INPUTS = ("H", "S", "status", "order_parameter", "residual", *Prefactors.columns)
SEVERAL_STARTS = "the cells are of different starts; join studies along a new dimension"


@xr.register_dataset_accessor("kpz")
class KPZAccessor:
    """Each stage returns a new dataset, and writes nothing.

    The stages need only ``H``, ``S`` and ``status`` over ``Lambda`` and ``resolution``. Where
    there is no honest number there is NaN, and a ``verdict`` or a ``note`` that says why.
    A further axis of the study, such as a parabola's L, is a further dimension of each result.
    """

    def __init__(self, lattice: xr.Dataset) -> None:
        self._lattice = lattice
        self._inputs: xr.Dataset | None = None
        self._results: dict[str, xr.Dataset] = {}

    def __repr__(self) -> str:
        stages = ", ".join(
            f"{name}()" for name in dir(type(self)) if name[0] != "_" and name != "plot"
        )
        return f"<ds.kpz: {stages}, and the figures under plot>"

    def convergence(self) -> xr.Dataset:
        """For each Lambda: the best H and S, their errors, the observed order and a verdict.

        A study with the prefactor also gets ``F`` and ``dH_dLambda``, with their errors.
        """
        return self._remembered("convergence", _convergence)

    def tails(self) -> xr.Dataset:
        """The exponent and the amplitude of each tail, beside the theory of this start if any."""
        return self._remembered("tails", lambda ds: along(_tails, ds, self.convergence()))

    def cumulants(self) -> xr.Dataset:
        """Cumulants 2, 3 and 4 of H, over ε^(n-1), beside the theory of this start if any."""
        return self._remembered("cumulants", lambda ds: along(_cumulants, ds, self.convergence()))

    def transition(self) -> xr.Dataset:
        """``Lambda_c`` and ``H_c``, where a stationary start's path loses its mirror symmetry."""
        if "order_parameter" not in self._lattice or self._lattice.order_parameter.isnull().all():
            raise ValueError("there is no transition to find: the study has no order parameter")
        return self._remembered("transition", lambda ds: along(_transition, ds, self.convergence()))

    def action(self, H: ArrayLike) -> xr.Dataset:
        """``S`` and ``S_error`` at one H or a list of them, inside the study's range.

        Along further axes, a slice that does not reach an H has NaN there, and a ``note``.
        """
        result = along(partial(_action, H=H), self._lattice, self.convergence())
        further = result.note.dims[: len(further_axes(self._lattice))]
        for note in result.note.where((result.note != "").all(further), "").values.flat:
            if note:
                raise ValueError(note)
        return result if further else result.drop_vars("note")

    def distribution(self, epsilon: ArrayLike) -> xr.Dataset:
        """``H``, ``log_density`` and ``log_tail`` at each Lambda, at one noise strength or a list.

        Their errors are numerical, and ``next_order`` tells about how much the expansion in
        ``epsilon`` leaves out. Where that expansion fails, it warns and gives NaN.
        """
        return distribution.distribution(self._lattice, self.convergence(), epsilon)

    def sampled(self) -> xr.Dataset:
        """``log_density``, ``log_tail`` and ``log_mgf`` at each Lambda and ε, over all seeds.

        Each has a standard error, and ``grid_error`` bounds the bias of all three. Beside them
        stand ``weak_log_density`` and so on, with ``weak_next_order``. Where a number is missing or
        in doubt it warns, and ``note`` or ``weak_note`` says why.
        """
        result = sampled.sampled(self._lattice)
        sampled.warn_of_refusals(result)
        return result

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the lattice and its stages as netCDF, if the name ends in ``.nc``.

        Any other name gets the convergence stage as CSV, to full precision, with a missing number
        left empty. A name that suggests another format, such as ``flat.h5``, gets a warning.
        """
        export(self._lattice, file)

    @property
    def plot(self) -> "Plots":
        """The figures. Each takes ``ax=`` and returns the axes that it drew on."""
        from catalog._plots import Plots  # matplotlib is slow to import.

        return Plots(self._lattice)

    def _remembered(self, name: str, stage: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
        """A stage's result, which is computed again only if the dataset has been changed."""
        inputs = self._lattice[[name for name in INPUTS if name in self._lattice]].compute()
        if self._inputs is None or not self._inputs.identical(inputs):
            self._inputs, self._results = inputs.copy(deep=True), {}
        if name not in self._results:
            self._results[name] = stage(inputs)
        return self._results[name].copy(deep=True)


def _convergence(lattice: xr.Dataset) -> xr.Dataset:
    best = convergence.convergence(lattice)
    best = best.assign(tails.local_exponent(best))
    return best.assign(prefactor.prefactor(lattice)) if prefactor.has_prefactor(lattice) else best


def _of_one_start(lattice: xr.Dataset, best: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """A stage's result, or NaN and a note if the values of Lambda are of different starts."""
    if not has_several_starts(lattice, best):
        return result
    blank = result.map(lambda one: one.copy(data=np.full(one.shape, np.nan)), keep_attrs=True)
    return blank.assign(note=xr.full_like(result.note, SEVERAL_STARTS))


def _tails(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    result = _of_one_start(lattice, best, tails.tails(best))
    if start := solved_start(lattice, best):
        for name in ("exponent", "amplitude"):
            known = [getattr(theory.tails(start)[side], name) for side in tails.SIDES]
            result[f"{name}_theory"] = "tail", known, {"long_name": f"{name} in theory"}
    return result


def _cumulants(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    result = _of_one_start(lattice, best, cumulants.cumulants(best))
    if start := solved_start(lattice, best):
        known = [theory.cumulants(start)[n] for n in cumulants.ORDERS]
        result["theory"] = "n", known, {"long_name": "value in theory"}
    return result


def _transition(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    result = _of_one_start(lattice, best, transition.transition(lattice, best))
    if (start := solved_start(lattice, best)) and start.rough:
        for name, known in zip(("Lambda_c", "H_c"), theory.critical_point(), strict=False):
            result[f"{name}_theory"] = (), known, {"long_name": f"{name} in theory"}
    return result


def _action(lattice: xr.Dataset, best: xr.Dataset, H: ArrayLike) -> xr.Dataset:
    # The cells can confirm a start that has an exact solution, but only fail to refute another.
    start = solved_start(lattice, best) if is_joined(lattice) else start_of(lattice, best)
    return _of_one_start(lattice, best, interpolation.action(best, H, start))
