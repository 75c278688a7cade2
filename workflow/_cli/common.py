"""What the subcommands share."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

#: The exit statuses.
NO_ANSWER, BAD_INPUT, INTERRUPTED = 1, 2, 130

PATH = click.Path(path_type=Path)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
folder_argument = click.argument("folder", metavar="DIR", type=PATH)


def warn(*messages: object) -> None:
    """Write each on standard error, after the command's name."""
    for message in messages:
        click.echo(f"kpz: {message}", err=True)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show Python's warnings as the command's own messages, without a line of source."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    warn(*(warning.message for warning in caught))


def say_what_was_read(start: object) -> None:
    """Name the columns and the lines that a start was taken from, if it came from a file."""
    from kpzsolve import Profile

    if isinstance(start, Profile) and start.source:
        warn(start.source)


def answer(as_json: bool, document: Any, text: str) -> None:
    """Print a command's result, as ``--json`` asks: the document or the text."""
    if as_json:
        # JSON has no NaN and no infinity, so a missing number becomes null.
        strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
        text = json.dumps(strict, indent=2)
    click.echo(text)
