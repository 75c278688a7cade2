"""The few numbers that a study is run for, beside the theory of its own start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from catalog._digits import with_error


@dataclass(frozen=True)
class Row:
    quantity: str
    measured: str
    theory: str
    note: str


def rows(stages: Mapping[str, xr.Dataset]) -> list[Row]:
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


def text(stages: Mapping[str, xr.Dataset]) -> str:
    """The rows as a plain table, with each note once below it."""
    table = rows(stages)
    notes = list(dict.fromkeys(row.note for row in table if row.note))
    cells = [("", "measured", "theory" if any(row.theory for row in table) else "")]
    for row in table:
        mark = f" [{notes.index(row.note) + 1}]" if row.note else ""
        cells.append((row.quantity, row.measured + mark, row.theory))
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["   ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    lines += [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
    return "\n".join([*lines, accuracy(stages["convergence"])])


def accuracy(best: xr.Dataset) -> str:
    """One sentence on the convergence stage."""
    counts = best.verdict.to_series().value_counts()
    sentence = f"Values of Lambda: {', '.join(f'{n} {verdict}' for verdict, n in counts.items())}."
    relative = (best.S_error / best.S.where(best.S > 0)).dropna("Lambda")
    if relative.size:
        sentence += f" The largest error bar of S is {float(relative.max()):.1e}, relative."
    return sentence


def _row(quantity: str, stage: xr.Dataset, name: str, prefix: str | None = None) -> Row:
    prefix = f"{name}_" if prefix is None else prefix
    known = float(stage.get(f"{prefix}theory", math.nan))
    measured = with_error(float(stage[name]), float(stage[f"{prefix}error"]))
    return Row(quantity, measured, "" if math.isnan(known) else f"{known:.15g}", stage.note.item())
