"""Turn a figure into the bytes of its files.

Run as a program, it does so for each pickled figure on its standard input. It imports nothing of
ours, so that it starts quickly.
"""

import io
import os
import pickle
import sys
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import ScalarFormatter


class _PlainNumbers(ScalarFormatter):
    """They look the same as text as they do as formulas, which are slow to set."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def render(figure: Figure, style: dict[Any, Any], metadata: dict[str, Any]) -> dict[str, bytes]:
    """The file in each format for which there is ``metadata``."""
    files = {}
    with mpl.rc_context(style):
        for ax in (one for panel in figure.axes for one in (panel, *panel.child_axes)):
            for axis in (ax.xaxis, ax.yaxis):
                if type(axis.get_major_formatter()) is ScalarFormatter:
                    axis.set_major_formatter(_PlainNumbers())
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # Each file would lay it out again, and draw it twice.
        for suffix, about in metadata.items():
            figure.savefig(stream := io.BytesIO(), format=suffix, metadata=about)
            files[suffix] = stream.getvalue()
    return files


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that is printed may mix with them.
    while True:
        pickle.dump(render(*pickle.load(sys.stdin.buffer)), answers)
        answers.flush()
