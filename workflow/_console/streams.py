"""Standard output and error that cannot stop a run, whatever they are attached to."""

import codecs
import io
import os
import select
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

#: For an encoding that lacks them. Any other such character is written as its escape.
SPELLINGS = {"±": "+/-", "−": "-", "²": "^2", "√": "sqrt ", "Λ": "Lambda", "λ": "lambda"}
SPELLINGS |= {"ε": "epsilon", "ν": "nu", "ξ": "xi", "ρ": "rho", "–": "-", "—": "-", "×": "x"}


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return SPELLINGS.get(character, ascii(character)[1:-1]), error.start + 1


codecs.register_error("kpz-spell", _in_ascii)


class _UnfailingFile(io.FileIO):
    """Drops what cannot be written, and remembers why."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            while (written := super().write(data)) is None:  # A full pipe that does not block.
                select.select([], [self], [])
        except OSError as error:
            self.error = error
            return len(data)
        return written


class _AsciiText(io.TextIOWrapper):
    """Writes ASCII under the name of a superset, since click answers "ascii" by sending UTF-8."""

    encoding = "latin-1"


@contextmanager
def ignoring_write_errors() -> Iterator[None]:
    """In here, no write to ``sys.stdout`` or ``sys.stderr`` fails, be it ours or a library's."""
    _fill_closed_descriptors()
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None or getattr(stream, "closed", False):
                stack.enter_context(redirect(io.StringIO()))
            elif type(_file_under(stream)) is io.FileIO:  # Not a notebook's, nor a user's own.
                stack.enter_context(redirect(_unfailing_copy(stream)))
        yield


def write_error(stream: TextIO) -> OSError | None:
    """Why some of what was written to the stream was dropped, if any was."""
    file = _file_under(stream)
    return file.error if isinstance(file, _UnfailingFile) else None


def _file_under(stream: TextIO) -> object:
    buffer = stream.buffer if type(stream) in (io.TextIOWrapper, _AsciiText) else None
    return getattr(buffer, "raw", buffer)


def _unfailing_copy(stream: TextIO) -> TextIO:
    with suppress(OSError):
        stream.flush()
    file = _UnfailingFile(stream.fileno(), "w", closefd=False)
    text = _AsciiText if codecs.lookup(stream.encoding).name == "ascii" else io.TextIOWrapper
    return text(io.BufferedWriter(file), stream.encoding, "kpz-spell", line_buffering=True)


def _fill_closed_descriptors() -> None:
    """After ``2>&-``, the next file to be opened would become standard error, and be written on."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
