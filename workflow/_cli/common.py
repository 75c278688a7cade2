"""What the subcommands share."""

import json
import math
from pathlib import Path
from typing import Any

import click

NO_ANSWER, BAD_INPUT, INTERRUPTED = 1, 2, 130

PATH = click.Path(path_type=Path)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
folder_argument = click.argument("folder", metavar="DIR", type=PATH)


def echo_json(document: Any) -> None:
    """Strict JSON: a missing number is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(strict(document), indent=2))
