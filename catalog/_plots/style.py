"""What the figures have in common."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from catalog._dataset.further import spread
from catalog._dataset.meaning import PAPERS_HEIGHT, meaning
from catalog._output.digits import with_error

#: One panel in inches. It stays legible when it is shrunk to a journal's column.
PANEL = (4.8, 3.6)
#: Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, ORANGE = "#0072B2", "#D55E00", "#E69F00"
COLOURS = (BLUE, RED, "#009E73", ORANGE, "#CC79A7", "#56B4E9")
THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8, "zorder": 3}
#: The place of a legend that stands above the panel.
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 3,
    "mathtext.fontset": "stix",
    "axes.titlesize": 11,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "savefig.dpi": 200,
    "xtick.direction": "in",
    "ytick.direction": "in",
}
#: More characters than this do not fit along a panel's side.
LONGEST_LABEL = 44
#: The keywords of points with no line between them, and with one.
POINTS_ALONE: dict[str, Any] = {"marker": "o", "linestyle": ""}
JOINED: dict[str, Any] = {"marker": "o", "linewidth": 1}
#: These turn the keywords of a curve into those of its smooth line, and of the points on it.
NO_POINTS: dict[str, Any] = {"markevery": []}
NO_LINE: dict[str, Any] = {"linestyle": "", "label": None}


class NothingToDraw(ValueError):
    """The study has no data for this figure."""


def having(result: xr.Dataset, axis: str, *names: str, otherwise: str) -> xr.Dataset:
    """The result at those labels of the axis at which each of these variables has a value."""
    for name in names:
        result = result.dropna(axis, how="all", subset=[name])
    if not result.sizes[axis]:
        raise NothingToDraw(otherwise)
    return result


def rows(result: xr.Dataset, axis: str) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """As many rows along this axis as there are colours, each with its colour and label."""
    for colour, index in zip(COLOURS, spread(result.sizes[axis], len(COLOURS)), strict=False):
        row = result.isel({axis: index})
        yield row, {"color": colour, "label": f"{symbol(axis)} = {typeset(float(row[axis]))}"}


def symbol(axis: str) -> str:
    """Lambda, H or epsilon as a formula."""
    return "$H$" if axis == "H" else rf"$\{axis}$"


def height_label(lattice: xr.Dataset, formula: str = "$H$") -> str:
    """The formula, with what H is unless that is the paper's h(0,1)."""
    if (words := meaning(lattice)) == PAPERS_HEIGHT:
        return formula
    words = literal(textwrap.shorten(words, LONGEST_LABEL, placeholder=" …"))
    return f"$H$ = {words}" if formula == "$H$" else f"{formula}, for $H$ = {words}"


def literal(text: str) -> str:
    """The text with its dollar signs escaped, so that matplotlib sets no formula from it."""
    return text.replace("$", r"\$")


def error_bars(ax: Axes, x: xr.DataArray, result: xr.Dataset, name: str, **style: Any) -> None:
    """A stage's variable against x, with a bar wherever its error is known."""
    ax.errorbar(x, result[name], result[f"{name}_error"].fillna(0), **style)


def keep_clear_above(ax: Axes, share: float) -> None:
    """Leave this share of the height of a linear panel free, for a legend or for insets."""
    low, high = ax.dataLim.intervaly
    ax.update_datalim([(0, low + (high - low) / (1 - share))], updatex=False)
    ax.autoscale_view()


def typeset_with_error(value: float, error: float) -> str:
    """The digits of ``with_error``, with true minus signs and powers of ten."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"$\\times10^{\1\2}$", with_error(value, error))
    return re.sub("^-", "\N{MINUS SIGN}", text)


def typeset(number: float, digits: int = 4) -> str:
    """With a true minus, and a power of ten in place of an e."""
    mantissa, _, power = f"{number:.{digits}g}".partition("e")
    if not power:
        return f"${mantissa}$"
    factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa}\times")
    return f"${factor}10^{{{int(power)}}}$"
