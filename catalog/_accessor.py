"""``ds.kpz``: the analysis of whatever part of a study the dataset holds."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis import action, convergence, cumulants, distribution, sampled, tails
from catalog._analysis.fit import fit
from catalog._analysis.simulated import simulated
from catalog._analysis.transition import transition
from catalog._analysis.transitions import transitions
from catalog._dataset.attributes import NO_PATHS, has_paths
from catalog._dataset.further import along
from catalog._output.export import export
from kpzsolve.quantities import Prefactors

if TYPE_CHECKING:
    from catalog._plots import Plots

#: The variables that the stages read.
INPUTS = ("Lambda", "H", "S", "status", "order_parameter", "residual", *Prefactors.columns)


@xr.register_dataset_accessor("kpz")
class KPZAccessor:
    """Each stage returns a new dataset, and writes nothing.

    The stages need only ``H``, ``S`` and ``status`` over ``Lambda`` and ``resolution``. In a
    study over ``H``, that and ``Lambda`` trade places. Where there is no honest number there is
    NaN, and a ``verdict`` or a ``note`` that says why.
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

        A study over H has the best Lambda for each H.
        A study with the prefactor also gets ``F`` and ``dH_dLambda``, with their errors.
        """
        if not has_paths(self._lattice):
            raise ValueError(NO_PATHS)
        return self._remembered("convergence", convergence.convergence)

    def tails(self) -> xr.Dataset:
        """The exponent and the amplitude of each tail, beside the theory of this problem if any."""
        return self._of_each_slice(tails.tails)

    def cumulants(self) -> xr.Dataset:
        """Cumulants 2, 3 and 4 of H, over ε^(n-1), beside the theory of this problem if any."""
        return self._of_each_slice(cumulants.cumulants)

    def transition(self) -> xr.Dataset:
        """``Lambda_c`` and ``H_c``, where a stationary start's path loses its mirror symmetry."""
        if "order_parameter" not in self._lattice or self._lattice.order_parameter.isnull().all():
            raise ValueError("there is no transition to find: the study has no order parameter")
        return self._of_each_slice(transition)

    def transitions(self) -> xr.Dataset:
        """Where the optimal path changes: ``H``, ``H_error``, ``order``, and Lambda on each side.

        The dimension ``transition`` ascends in H, and is empty if there is none. ``search_note``
        says where the study's points are too few to tell. Along further axes, a slice that has
        fewer transitions than another is filled up with NaN.
        """
        return self._of_each_slice(transitions)

    def action(self, H: ArrayLike) -> xr.Dataset:
        """``S`` and ``S_error`` at one H or a list of them, inside the study's range.

        Along further axes, a slice that does not reach an H has NaN there, and a ``note``.
        """
        result = along(partial(action.action, H=H), self._lattice, self.convergence())
        further = [axis for axis in result.note.dims if axis != "H"]
        for note in result.note.where((result.note != "").all(further), "").values.flat:
            if note:
                raise ValueError(note)
        return result if further else result.drop_vars("note")

    def distribution(self, epsilon: ArrayLike, H: ArrayLike | None = None) -> xr.Dataset:
        """``H``, ``log_density`` and ``log_tail`` at each Lambda, at one noise strength or a list.

        Their errors are numerical, and ``next_order`` tells about how much the expansion in
        ``epsilon`` leaves out. Where that expansion fails, it warns and gives NaN. A study over H
        has ``Lambda`` at each H.

        With one ``H`` or a list, they are interpolated to those heights, and their errors count
        that. Outside the study's points or across a transition there is NaN, and a ``note``.
        """
        return distribution.distribution(self._lattice, self.convergence(), epsilon, H)

    def sampled(self) -> xr.Dataset:
        """``log_density``, ``log_tail`` and ``log_mgf`` at each Lambda and ε, over all seeds.

        Each has a standard error, and ``grid_error`` bounds the bias of all three. Beside them
        stand ``weak_log_density`` and so on, with ``weak_next_order``. Where a number is missing or
        in doubt it warns, and ``note`` or ``weak_note`` says why.
        """
        result = sampled.sampled(self._lattice)
        sampled.warn_of_refusals(result)
        return result

    def simulated(self) -> xr.Dataset:
        """The ``cumulant`` of each order n, ``skewness``, ``kurtosis`` and ``density`` at each ε.

        They come from all the seeds of ``[simulation]``. Each has a standard error, as in
        ``skewness_error``, and a bound on the lattice's bias, as in ``skewness_grid_error``; that
        of the cumulants is ``grid_error``. The density lies over bins, whose centres are ``H``.
        Where the problem has a theory, ``weak_``, ``exact_`` or ``long_time_`` begins its names.
        """
        return simulated(self._lattice)

    def fit(self, heights: ArrayLike, times: ArrayLike) -> xr.Dataset:
        """Fit ``heights[time, sample]``, in your own units, to the study's simulation.

        The model is height = ``offset`` + ``velocity`` T - ``scale`` H at ε = √(T/t*), where t* is
        ``crossover_time`` and ``scale`` is ν/λ. Each has an ``_error`` of one standard deviation,
        and ``p_value`` measures the fit's quality. A column is one run, NaN is a missing height,
        and times count from the start of growth. What the data do not fix is NaN, and ``note``
        says why. ``ds.kpz.plot.fit`` draws the result.
        """
        return fit(self._lattice, heights, times)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the lattice and its stages as netCDF, if the name ends in ``.nc``.

        Any other name gets the convergence stage as CSV, to full precision, with a missing number
        left empty. A name that suggests another format, such as ``flat.h5``, gets a warning.

        The result of a stage, as in ``ds.kpz.tails().kpz.export(file)``, is written as it is.
        """
        export(self._lattice, file)

    @property
    def plot(self) -> "Plots":
        """The figures. Each takes ``ax=`` and returns the axes that it drew on."""
        from catalog._plots import Plots  # matplotlib is slow to import.

        return Plots(self._lattice)

    def _of_each_slice(self, stage: Callable[[xr.Dataset, xr.Dataset], xr.Dataset]) -> xr.Dataset:
        """The result of a stage that takes one slice and its convergence stage."""
        return self._remembered(stage.__name__, lambda ds: along(stage, ds, self.convergence()))

    def _remembered(self, name: str, stage: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
        """A stage's result, which is computed again only if the dataset has been changed."""
        inputs = self._lattice[[name for name in INPUTS if name in self._lattice]].compute()
        if self._inputs is None or not self._inputs.identical(inputs):
            self._inputs, self._results = inputs.copy(deep=True), {}
        if name not in self._results:
            self._results[name] = stage(inputs)
        return self._results[name].copy(deep=True)
