"""A study's main results, beside the theory of its problem.

A *stage* is one result of the analysis, such as the tails. A *slice* is the part of a study at one
value of each further axis, such as a parabola's L. ``best`` is the convergence stage, which holds
the best estimate at each Lambda.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from catalog.reporting import further_axes, name_of, places, result_at, swept, with_error
from workflow._report import moments

#: Along further axes, each quantity is shown for at most this many slices.
MOST_SLICES = 9
#: A point whose relative errors are below this is shown as converged, though its grids still gain.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Row:
    quantity: str
    measured: str
    theory: str
    note: str
    #: The values on the further axes, if there are any.
    where: str = ""

    @property
    def is_measured(self) -> bool:
        return self.measured != with_error(math.nan, math.nan)


def rows(stages: Mapping[str, xr.Dataset]) -> list[Row]:
    """Each quantity in turn, for a few slices. One that no slice has takes a single row."""
    best = stages["convergence"]
    shown = places(best, MOST_SLICES)
    slices = [
        _rows({name: result_at(one, place) for name, one in stages.items()}) for place in shown
    ]
    table = [
        replace(row, where=name_of(best, place))
        for place in shown
        if "transitions" in stages
        for row in _transition_rows(result_at(stages["transitions"], place))
    ]
    for quantity in zip(*slices, strict=True):
        if len(set(quantity)) == 1 and not quantity[0].is_measured:
            table.append(quantity[0])
        else:
            pairs = zip(quantity, shown, strict=True)
            table += [replace(row, where=name_of(best, place)) for row, place in pairs]
    return table


def left_out(best: xr.Dataset) -> str:
    """A sentence on the slices that ``rows`` does not show, if there are any."""
    axes = further_axes(best)
    if (total := math.prod(axes.values())) <= MOST_SLICES:
        return ""
    names = ", ".join(axes)
    return f"These are {MOST_SLICES} of the {total:,} values of {names}; analysis.zarr has all."


def _rows(stages: Mapping[str, xr.Dataset]) -> list[Row]:
    table = []
    for side in stages["tails"]["tail"].values:
        tail = stages["tails"].sel(tail=side)
        table += [_row(f"{side} tail: {name}", tail, name) for name in ("exponent", "amplitude")]
    for n in stages["cumulants"].n.values:
        table.append(_row(f"cumulant {n}", stages["cumulants"].sel(n=n), "value", prefix=""))
    if "transition" in stages:
        table += [
            _row(f"critical {name}", stages["transition"], f"{name}_c") for name in ("Lambda", "H")
        ]
    return table


def _transition_rows(found: xr.Dataset) -> list[Row]:
    """One for each transition of a slice, and one more if the search was not complete."""
    table = []
    for one in (found.isel(transition=number) for number in range(int(found.H.count()))):
        order = {1: "first-order ", 2: "second-order "}.get(one.order.item(), "")
        measured = with_error(float(one.H), float(one.H_error))
        table.append(Row(f"{order}transition: H", measured, "", one.note.item()))
    if doubt := found.search_note.item():
        table.append(Row("other transitions" if table else "transitions", "unknown", "", doubt))
    return table or [Row("transitions", "none found", "", "")]


def text(stages: Mapping[str, xr.Dataset]) -> str:
    """The main results as plain text: those of any paths, and then those of any simulation."""
    parts = [_of_paths(stages)] if "convergence" in stages else []
    if (found := stages.get("simulated")) is not None:
        parts.append("\n".join([*_aligned(moments.table(found)), moments.summary(found)]))
    return "\n\n".join(parts)


def _aligned(cells: Iterable[Sequence[str]]) -> list[str]:
    """The lines of a table. An empty column is left out."""
    columns = filter(any, zip(*cells, strict=True))
    padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
    return ["   ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _of_paths(stages: Mapping[str, xr.Dataset]) -> str:
    """The rows as a plain table, with each note once below it."""
    table = rows(stages)
    notes = dict.fromkeys(row.note for row in table if row.note)
    marks = {note: f" [{number}]" for number, note in enumerate(notes, 1)}
    cells = [("", "", "measured", "theory" if any(row.theory for row in table) else "")]
    cells += [(r.quantity, r.where, r.measured + marks.get(r.note, ""), r.theory) for r in table]
    lines = _aligned(cells) + [f"{mark.strip()} {note}" for note, mark in marks.items()]
    best = stages["convergence"]
    return "\n".join([*lines, *filter(None, [left_out(best), accuracy(best), sampling(stages)])])


def as_shown(best: xr.Dataset) -> xr.Dataset:
    """The convergence stage for a reader, to whom "converging" would mean unfinished.

    The stage itself keeps "converged" for grids that agree to rounding.
    """
    solved = "Lambda" if swept(best) == "H" else "H"
    is_settled = (
        (best.verdict == "converging")
        & (best.S_error <= NEGLIGIBLE * best.S)
        & (best[f"{solved}_error"] <= NEGLIGIBLE * abs(best[solved]).clip(min=1))
    )
    verdict = best.verdict.where(~is_settled, "converged")
    return best.assign(verdict=verdict, order=best.order.where(~is_settled))


def accuracy(best: xr.Dataset) -> str:
    """One sentence on the convergence stage."""
    counts = as_shown(best).verdict.to_series().value_counts()
    verdicts = ", ".join(f"{n} {verdict}" for verdict, n in counts.items())
    sentence = f"Values of {' and '.join(map(str, best.verdict.dims))}: {verdicts}."
    if (relative := best.S_error / best.S.where(best.S > 0)).notnull().any():
        sentence += f" The largest error bar of S is {float(relative.max()):.1e}, relative."
    if "F" in best and (relative := best.F_error / abs(best.F).clip(min=1)).notnull().any():
        sentence += (
            f" The largest error bar of F is {float(relative.max()):.1e}, relative to max(1, |F|)."
        )
    return sentence


def sampling(stages: Mapping[str, xr.Dataset]) -> str:
    """A few sentences on the sampled stage, if there is one."""
    if (found := stages.get("sampled")) is None:
        return ""
    known, drawn = int(found.log_density.count()), int((found.samples > 0).sum())
    sentences = [f"Sampled points: {known:,} of {found.note.size:,} have a density."]
    if drawn > known:
        sentences.append(f"Too few samples count at {drawn - known:,}; add seeds or samples.")
    if known:
        error = float((found.log_density_error + found.grid_error).max())
        sentences.append(f"The largest error of ln P is {error:.2g}.")
    if (gap := abs(found.log_density - found.weak_log_density)).count():
        sentences.append(f"Weak noise misses it by up to {float(gap.max()):.2g}.")
    return " ".join(sentences)


def _row(quantity: str, stage: xr.Dataset, name: str, prefix: str | None = None) -> Row:
    """Of the variable ``name``. Its error and its theory are under ``prefix``, or ``name_``."""
    prefix = f"{name}_" if prefix is None else prefix
    known = float(stage.get(f"{prefix}theory", math.nan))
    measured = with_error(float(stage[name]), float(stage[f"{prefix}error"]))
    return Row(quantity, measured, "" if math.isnan(known) else f"{known:.15g}", stage.note.item())
