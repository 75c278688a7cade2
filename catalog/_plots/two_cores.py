"""Render figures on two cores. Whatever the second process does not deliver is done in this one."""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

from matplotlib.figure import Figure

from catalog._plots import render

#: Seconds for which the second process's last figure is waited for.
PATIENCE = 10.0


class Renderer:
    """Enter it before the figures are made, so that the second process starts meanwhile."""

    def __init__(self, style: dict[Any, Any], metadata: dict[str, Any]) -> None:
        self._options = style, metadata
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if (os.cpu_count() or 1) > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", render.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"},
                )
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            with suppress(OSError), self._process:
                self._process.kill()

    def files(self, figures: Mapping[str, Figure]) -> dict[str, dict[str, bytes] | Exception]:
        """Each figure's files by their suffix, or why it has none."""
        waiting, done = deque(figures), dict[str, dict[str, bytes] | Exception]()
        feeder = threading.Thread(target=self._feed, args=(figures, waiting, done), daemon=True)
        with suppress(RuntimeError):  # There may be no thread to be had.
            feeder.start()
        with suppress(IndexError):
            while True:
                name = waiting.pop()
                done[name] = self._render_here(figures[name])
        if feeder.is_alive():
            feeder.join(PATIENCE)
        return {name: done.get(name) or self._render_here(figures[name]) for name in figures}

    def _render_here(self, figure: Figure) -> dict[str, bytes] | Exception:
        try:
            return render.render(figure, *self._options)
        except Exception as error:
            return error

    def _feed(
        self, figures: Mapping[str, Figure], waiting: deque[str], done: dict[str, Any]
    ) -> None:
        """Hand figures to the second process, until none is waiting or anything goes wrong."""
        with suppress(Exception):
            while (process := self._process) and process.stdin and process.stdout:
                name = waiting.popleft()
                process.stdin.write(pickle.dumps((figures[name], *self._options)))
                process.stdin.flush()
                done[name] = pickle.load(process.stdout)
