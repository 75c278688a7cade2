"""Print the lowest version of each dependency that pyproject.toml allows, as pins for pip."""

import re
import tomllib
from pathlib import Path

#: The part of the extra ``test`` that the tests of ``make floors`` import.
TEST_TOOLS = ("hypothesis>", "pytest>")


def pin(requirement: str) -> str:
    """``numpy>=2,<3`` becomes ``numpy==2``."""
    if not (match := re.match(r"([\w.\[\],-]+)>=([\d.]+)", requirement)):
        raise SystemExit(f"pyproject.toml gives {requirement!r} no lowest version; add one with >=")
    return "==".join(match.groups())


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    project = settings["project"]
    tools = [one for one in project["optional-dependencies"]["test"] if one.startswith(TEST_TOOLS)]
    for requirement in (*settings["build-system"]["requires"], *project["dependencies"], *tools):
        print(pin(requirement))
