"""The look of one study's curves, on axes that may already hold those of other studies."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakSet

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import same_color
from matplotlib.container import Container
from matplotlib.lines import Line2D

from catalog._plots.style import ABOVE, COLOURS

#: The line and the marker of each study in turn. Dashes and dots are kept for theory.
LINES = ("-", "-.", (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
MARKERS = "os^D"
#: A legend of several studies that has more entries than this would cover their curves.
MOST_ENTRIES = 5
#: The last line of each study that has been drawn, and our insets. Clearing axes forgets them.
_DRAWN: WeakSet[Artist] = WeakSet()


class Pen:
    """It lays the user's keywords over a figure's own. Each call of a plot method has one."""

    def __init__(self, ax: Axes, given: Mapping[str, Any]) -> None:
        chosen = {key: value for key, value in given.items() if value is not None}
        self._ax, self._given = ax, normalize_kwargs(chosen, Line2D)
        #: The user's name for the study, if any.
        self.label = self._given.pop("label", None)
        #: How many studies the axes already hold.
        self.earlier = sum(line in _DRAWN for line in ax.lines)
        self._limits = ax.get_xlim(), ax.get_ylim()
        self._key: dict[str, Any] = {}
        used = [line.get_color() for line in ax.lines]
        free = [one for one in COLOURS if not any(same_color(one, other) for other in used)]
        #: The study's own colour, for a figure in which colour has no other meaning.
        self.colour = self._given.get("color", [*free, COLOURS[self.earlier % len(COLOURS)]][0])

    def only(self, **own: Any) -> dict[str, Any]:
        """The keywords of a study's only curve. It takes the study's colour and label."""
        label = {} if self.label is None else {"label": self.label}
        return self._keywords(own) | {"color": self.colour} | label

    def one_of_several(self, **own: Any) -> dict[str, Any]:
        """Those of a curve whose colour has a meaning. The study gets a legend entry of its own."""
        style = self._keywords(own)
        self._key = self._key or style | {"color": self._given.get("color", "black")}
        return style

    def inset(self, bounds: tuple[float, float, float, float], x: str, y: str) -> Axes:
        """Small axes at (left, bottom, width, height) in shares of the panel, with these labels."""
        _DRAWN.add(small := self._ax.inset_axes(bounds))
        small.tick_params(labelsize=7, pad=2, length=2)
        for axis, label in ((small.xaxis, x), (small.yaxis, y)):
            axis.set_label_text(label, fontsize=8)
            axis.labelpad = 0
            axis.get_offset_text().set_fontsize(7)
        return small

    def legend(self, **place: Any) -> None:
        """An entry that several studies share, such as a time or a theory, stands once."""
        if self._key and self.label is not None:
            self._ax.plot([], [], **self._key | {"label": self.label})
        entries: dict[tuple[str, str], Any] = {}
        for handle, label in zip(*self._ax.get_legend_handles_labels(), strict=True):
            line = handle[0] if isinstance(handle, Container) else handle
            colour = str(line.get_color()) if isinstance(line, Line2D) else str(id(line))
            entries.setdefault((label, colour), handle)
        labels = [label for label, _ in entries]
        if self.earlier and len(labels) > MOST_ENTRIES and not self._ax.get_title():
            place = ABOVE | {"ncols": 2, "columnspacing": 1, "fontsize": 7}
        if labels:
            self._ax.legend(entries.values(), labels, **place)

    def finish(self) -> None:
        """Remove insets, which show only the first study, and keep earlier studies in view."""
        ax = self._ax
        _DRAWN.update(ax.lines[-1:])
        if not self.earlier:
            return
        for small in [one for one in ax.child_axes if one in _DRAWN]:
            small.remove()
        for name, before in zip("xy", self._limits, strict=True):
            now = getattr(ax, f"get_{name}lim")()
            if now != before and not getattr(ax, f"get_autoscale{name}_on")():
                ax.set(**{f"{name}lim": (min(*now, *before), max(*now, *before))})

    def _keywords(self, own: dict[str, Any]) -> dict[str, Any]:
        style, turn = {"linestyle": "-"} | normalize_kwargs(own, Line2D), self.earlier % len(LINES)
        if style["linestyle"] == "-":
            style["linestyle"] = LINES[turn]
        if style.get("marker") == "o":
            style["marker"] = MARKERS[turn]
        return style | self._given


Draw = Callable[[xr.Dataset, Axes, Pen], None]
