"""``kpz status``, ``list``, ``analyze``, ``report`` and ``export``. None needs a cluster."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from workflow._cli.common import PATH, answer, folder_argument, json_flag, warn
from workflow._console import interrupts

if TYPE_CHECKING:
    import xarray as xr

    from catalog.store import Snapshot


@click.command()
@folder_argument
@json_flag
def status(folder: Path, as_json: bool) -> None:
    """Show a study's progress and its failures."""
    from workflow._report import status

    state = status.status(folder)
    answer(as_json, state, status.in_full(state))


@click.command("list")
@click.argument(
    "folder", type=click.Path(exists=True, file_okay=False, path_type=Path), default="."
)
@json_flag
def list_studies(folder: Path, as_json: bool) -> None:
    """List every study under a folder."""
    from workflow._report import status

    states = list(status.every_status(folder))
    text = "\n".join(map(status.one_line, states)) or f"There is no study in {folder}."
    answer(as_json, states, text)


@click.command()
@folder_argument
@json_flag
def analyze(folder: Path, as_json: bool) -> None:
    """Measure the tails, the cumulants and any transitions, and write analysis.zarr."""
    from catalog import reporting
    from workflow._report import headline

    stages = reporting.stages(opened(folder)[1])
    try:
        with interrupts.deferred():
            warn(*reporting.store_stages(stages, folder))
    except OSError as error:
        warn(f"{reporting.ANALYSIS} was not written: {error.strerror}")
    answer(as_json, {name: as_columns(one) for name, one in stages.items()}, headline.text(stages))


@click.command()
@folder_argument
def report(folder: Path) -> None:
    """Write the figures and report.html."""
    from workflow._report import page

    snapshot, lattice = opened(folder)
    with interrupts.deferred():
        click.echo(page.write(snapshot, lattice))


@click.command()
@folder_argument
@click.argument("file", metavar="FILE.csv|FILE.nc", type=PATH)
def export(folder: Path, file: Path) -> None:
    """Write H or Lambda, S and any F with their errors as CSV, or the whole study as netCDF."""
    lattice = opened(folder)[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        lattice.kpz.export(file)
    warn(*(warning.message for warning in caught))
    click.echo(file)


def opened(folder: Path) -> tuple["Snapshot", "xr.Dataset"]:
    from catalog.lattice import counts, supplement_counts
    from catalog.store import read, to_dataset

    snapshot = read(folder, thorough=True)
    if snapshot.damaged:
        warn(snapshot.damage_report())
    for name, tally in ({"cells": counts(snapshot)} | supplement_counts(snapshot)).items():
        if pending := tally["pending"]:
            warn(f"the study is unfinished; {name} pending: {pending:,}")
    return snapshot, to_dataset(snapshot)


def as_columns(stage: "xr.Dataset") -> dict[str, Any]:
    return {str(name): stage[name].values.tolist() for name in (*stage.coords, *stage.data_vars)}


COMMANDS = [status, list_studies, analyze, report, export]
