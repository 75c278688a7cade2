"""``kpz init``, ``run`` and ``submit``."""

import sys
from importlib import resources
from pathlib import Path
from typing import Any

import click

from workflow._cli.common import NO_ANSWER, PATH, plain_warnings, say_what_was_read, warn

output_option = click.option(
    "--output",
    "-o",
    metavar="DIR",
    type=PATH,
    help="The study's folder.  [default: results/<name>]",
)
retry_flag = click.option(
    "--retry",
    is_flag=True,
    help="Also solve cells that did not converge, or that an earlier version may have got wrong.",
)
dry_run_flag = click.option(
    "--dry-run", is_flag=True, help="Show the cells, their cost and the job script; write nothing."
)


@click.command()
@click.argument("file", metavar="[STUDY.toml]", type=PATH, default="study.toml")
def init(file: Path) -> None:
    """Write a commented study file."""
    if file.exists():
        raise ValueError(f"{file} already exists; give another name")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(resources.files("workflow").joinpath("templates/study.toml").read_bytes())
    click.echo(f"Wrote {file}. Edit it, and solve it with `kpz run`.")


@click.command()
@click.argument("file", metavar="[STUDY.toml]", required=False)
@output_option
@click.option("--workers", metavar="N", type=click.IntRange(1), help="How many worker processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that is already running.")
@retry_flag
@click.option("--no-report", is_flag=True, help="Write no analysis, figures or report.")
@dry_run_flag
def run(file: str | None, output: Path | None, dry_run: bool, **options: Any) -> None:
    """Solve what is missing, analyse, and write the report.

    With no file, this is the paper's study. The words flat, droplet, stationary, crossover,
    noise, ring, wall, averages and times name the studies that ship with the package.
    """
    from workflow._plan import plan
    from workflow._report import page, status
    from workflow._run.run import run
    from workflow._run.submit import preview

    client, report = options.pop("scheduler"), not options.pop("no_report")
    with plain_warnings():
        study, folder = plan.resolve(file, output, options["workers"])
    say_what_was_read(study.initial)
    if dry_run:
        text = preview(study, folder, options["retry"], submitting=False, own_cluster=not client)
        click.echo(text)
        return
    lattice = run(study, folder, client, report=report, **options)
    if report:
        click.echo(page.stored_headline(folder))
        click.echo(f"Report: {folder / page.REPORT}")
    if failures := status.failures(plan.asked_for(study, lattice)):
        lines = [f"cells with no answer: {len(failures)}", *status.failure_lines(failures)]
        warn("\n".join(lines))
        sys.exit(NO_ANSWER)


@click.command()
@click.argument("file", metavar="STUDY.toml")
@output_option
@retry_flag
@dry_run_flag
def submit(file: str, output: Path | None, retry: bool, dry_run: bool) -> None:
    """Hand the whole run to the batch system, and return."""
    from workflow._plan import plan
    from workflow._run.submit import preview, submit

    with plain_warnings():
        study, folder = plan.resolve(file, output)
    say_what_was_read(study.initial)
    if dry_run:
        click.echo(preview(study, folder, retry, submitting=True, own_cluster=True))
        return
    submitted = submit(study, folder, retry=retry)
    click.echo(f"Submitted job {submitted.job}\nLog: {submitted.log}\nStudy: {submitted.folder}")


COMMANDS = [init, run, submit]
