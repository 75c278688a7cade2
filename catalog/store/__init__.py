"""Cells on any axes, kept safe in a folder. The store knows axes, variables and bytes.

A *cell* is one label on each of a variable's axes. To write, open a folder, ask what is missing,
and record each cell as it comes:

>>> import pathlib, tempfile
>>> done = Variable(("n",), "bool")
>>> square = Variable(("n",), "float64", mark="done")
>>> layout = Layout({"n": Axis((1, 2, 3))}, {"done": done, "square": square})
>>> with tempfile.TemporaryDirectory() as folder:
...     with open_for_writing(pathlib.Path(folder)) as writer:
...         writer.extend(layout, attrs={})
...         for (n,) in writer.found.missing("done", layout):
...             writer.record({"n": n, "done": True, "square": n**2})
...     read(pathlib.Path(folder)).take("square")
array([1., 4., 9.])

docs/reference/store.md describes the files.
"""

from catalog.store._dataset import to_dataset
from catalog.store._errors import StudyError
from catalog.store._layout import Axis, Cell, Layout, Variable
from catalog.store._lock import live_run
from catalog.store._manifest import FORMAT_VERSION, is_study
from catalog.store._reading import preview, read
from catalog.store._snapshot import Snapshot
from catalog.store._writer import Writer, open_for_writing

__all__ = [
    "FORMAT_VERSION",
    "Axis",
    "Cell",
    "Layout",
    "Snapshot",
    "StudyError",
    "Variable",
    "Writer",
    "is_study",
    "live_run",
    "open_for_writing",
    "preview",
    "read",
    "to_dataset",
]
