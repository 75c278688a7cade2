"""``kpz fit``: a user's table of times and heights, against a simulated study."""

import math
import re
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from workflow._cli.common import PATH, answer, folder_argument, json_flag, warn
from workflow._cli.results import as_columns, opened

if TYPE_CHECKING:
    import xarray as xr

#: These are printed even if the data leave them open.
MAIN = ("scale", "crossover_time", "velocity", "offset")
#: The reader's messages name its keywords, which are flags here.
_OPTIONS = re.compile(
    r"(?<= )(?:(time|height|run|skip)(?:=(?=[ ,])|(?==))|(?<=set )(across|independent))"
)


@click.command()
@folder_argument
@click.argument("file", type=PATH)
@click.option("--time", metavar="COLUMN", help="The times' column, by name or number from 0.")
@click.option("--height", metavar="COLUMN", help="The heights' column, if each row has one.")
@click.option("--run", metavar="COLUMN", help="The column that names each height's run.")
@click.option("--across", is_flag=True, help="The header or the first row holds the times.")
@click.option("--independent", is_flag=True, help="No run was measured twice.")
@click.option("--skip", type=click.IntRange(0), metavar="N", help="Lines to pass over.")
@click.option("--figure", type=PATH, help="Where to draw the histograms.  [default: DIR/fit.png]")
@json_flag
def fit(folder: Path, file: Path, figure: Path | None, as_json: bool, **choices: Any) -> None:
    """Fit a table of times and heights to a simulated study, and draw the comparison.

    The model is height = offset + velocity T - scale H, at epsilon = sqrt(T/crossover_time).
    """
    from kpzsolve.tables import read_heights

    lattice = opened(folder)[1]
    try:
        table = read_heights(file, **choices)
    except ValueError as error:
        raise ValueError(_OPTIONS.sub(r"--\1\2", str(error))) from None
    warn(table.source)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model does not describe")  # The note says so.
        result = lattice.kpz.fit(table.heights, table.times)
    answer(as_json, as_columns(result.drop_dims("bin")), _text(result))
    figure = figure or folder / "fit.png"
    try:
        lattice.kpz.plot.fit(result, file=figure)
    except OSError as error:
        raise ValueError(f"{figure} was not written: {error.strerror}; set --figure") from None
    warn(f"the histograms are in {figure}")


def _text(result: "xr.Dataset") -> str:
    lines = []
    for name, value in result.data_vars.items():
        if value.ndim or (error := result.get(f"{name}_error")) is None:
            continue
        if value.notnull() or name in MAIN:
            shown = _with_error(float(value), float(error)) if value.notnull() else "not fixed"
            lines.append(f"{name:<22}{shown:<26}{value.long_name}")
    low, high = float(result.crossover_time_low), float(result.crossover_time_high)
    sign = {1: ", and λ is positive", -1: ", and λ is negative"}.get(result.sign.item(), "")
    lines += [
        "",
        f"At three standard deviations, crossover_time is from {low:.3g} to {high:.3g}{sign}.",
        f"χ² is {float(result.chi_squared):.1f} for {int(result.degrees_of_freedom)} degrees of "
        f"freedom, so p = {float(result.p_value):.2g}.",
    ]
    return "\n".join([*lines, *textwrap.wrap(result.note.item(), 100)])


def _with_error(value: float, error: float) -> str:
    """With one power of ten for both, where the user's units make them very large or small."""
    from catalog.reporting import with_error

    if 1e-4 <= error < 1e3:
        return with_error(value, error)
    power = math.floor(math.log10(max(abs(value), error)))
    return f"({with_error(value / 10.0**power, error / 10.0**power)})e{power}"


COMMANDS = [fit]
