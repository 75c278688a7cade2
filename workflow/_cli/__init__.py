"""The ``kpz`` command. Each subcommand imports what it needs, so that ``--help`` is instant."""

import atexit
import errno
import gc
import sys
from typing import Any

import click

from workflow._cli import fit, paths, results, running
from workflow._cli.common import BAD_INPUT, INTERRUPTED, NO_ANSWER, warn
from workflow._console import interrupts, streams

#: New objects between garbage collections. The default of 700 adds a tenth to the imports' time.
GC_THRESHOLD = 50_000
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _resume(ctx: click.Context) -> str:
    advice = " Every stored cell is safe; run the same command again to go on."
    return advice if ctx.invoked_subcommand == "run" else ""


class _Commands(click.Group):
    """Turns each expected failure into one message and an exit status."""

    def main(self, *args: Any, **options: Any) -> Any:
        gc.set_threshold(GC_THRESHOLD)
        atexit.register(gc.freeze)  # A last collection would only delay the exit.
        with streams.ignoring_write_errors():
            return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with interrupts.caught(exiting=True):
                return super().invoke(ctx)
        except KeyboardInterrupt:
            message, status = f"interrupted.{_resume(ctx)}", INTERRUPTED
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            message, status = str(error), BAD_INPUT
            if isinstance(error, OSError) and error.errno in DISK_FULL:
                message, status = f"the disk is full ({error.strerror}).{_resume(ctx)}", NO_ANSWER
        except RuntimeError as error:
            from kpzsolve import ConvergenceError
            from workflow import ClusterError

            if not isinstance(error, ConvergenceError | ClusterError):
                raise
            message, status = str(error), NO_ANSWER
        warn(message)
        ctx.exit(status)


@click.group(
    cls=_Commands,
    commands=[*running.COMMANDS, *results.COMMANDS, *fit.COMMANDS, *paths.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 1 some cell has no answer, 2 bad input, 130 interrupted.",
)
@click.version_option(package_name="kpzsolve")
def main() -> None:
    """Large deviations of the KPZ height. `kpz run` solves the paper's study."""


@main.result_callback()
@click.pass_context
def _report_lost_output(ctx: click.Context, _: object) -> None:
    """Output that could not be written is an error, unless its reader left, as ``head`` does."""
    error = streams.write_error(sys.stdout)
    if error and not isinstance(error, BrokenPipeError):
        warn(f"standard output could not be written: {error.strerror}")
        if ctx.invoked_subcommand != "run":  # Its results are in the study's folder.
            ctx.exit(NO_ANSWER)
