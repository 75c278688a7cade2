"""What the subcommands share."""

import json
import math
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


def answer(as_json: bool, document: Any, text: str) -> None:
    """Print a command's result, as ``--json`` asks: the document or the text."""
    click.echo(json.dumps(_strict(document), indent=2) if as_json else text)


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity, so a missing number becomes null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
