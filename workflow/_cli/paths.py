"""``kpz solve`` and ``probability``: one optimal path, with no study."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import click

from workflow._cli.common import echo_json, json_flag

if TYPE_CHECKING:
    from kpzsolve import Initial


class _Number(click.ParamType):
    """A finite number, with any kind of minus."""

    name = "X"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        from workflow._study.values import number

        try:
            return number(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


NUMBER = _Number()


@click.command()
@click.option("--Lambda", "Lambda", type=NUMBER, help="The multiplier.")
@click.option("--H", "H", type=NUMBER, help="The rescaled height; Lambda is then searched for.")
@click.option(
    "--initial",
    metavar="KIND",
    help="flat (the default), droplet, parabola, wedge, stationary or profile.",
)
@click.option("--L", "L", type=NUMBER, help="A parabola is h(x,0) = x²/L.")
@click.option("--slope", type=NUMBER, help="A wedge is h(x,0) = slope |x|.")
@click.option("--file", metavar="TABLE", help="A profile's table of x and h.")
@click.option(
    "--break", "breaks", type=NUMBER, multiple=True, help="The x of a kink or a jump; repeatable."
)
@click.option("--method", metavar="NAME", help="spectral, spectral-elements or chernykh-stepanov.")
@click.option("--rtol", type=NUMBER, help="The relative error to refine to.")
@click.option("--resolution", type=int, help="Solve one grid, with no error estimate.")
@json_flag
def solve(initial: str | None, as_json: bool, **problem: Any) -> None:
    """Solve one optimal path, given --Lambda or --H."""
    import kpzsolve

    keys = {key: problem.pop(key) for key in ("L", "slope", "file", "breaks")}
    path = kpzsolve.solve(initial=_start(initial, **keys), **problem)
    names = ["Lambda", "H", "S", "error", "resolution", "method"]
    names += ["order_parameter"] * path.initial.rough
    values = {name: getattr(path, name) for name in names} | {"initial": path.initial.kind}
    if as_json:
        echo_json(values)
        return
    error = "unknown on one grid" if math.isnan(path.error) else f"{path.error:.1e} (relative)"
    _echo_table(values | {"error": error})


@click.command()
@click.option("--nu", type=NUMBER, required=True, help="The diffusion constant ν.")
@click.option("--lambda", "lambda_", type=NUMBER, required=True, help="The nonlinearity λ.")
@click.option("--D", "D", type=NUMBER, required=True, help="The strength of the noise.")
@click.option("--T", "T", type=NUMBER, required=True, help="The time of growth.")
@click.option("--height", type=NUMBER, required=True, help="The height, in the moving frame.")
@click.option("--initial", metavar="KIND", help="flat (the default), droplet or stationary.")
@json_flag
def probability(height: float, initial: str | None, as_json: bool, **constants: float) -> None:
    """Give -ln P of a height, in physical units.

    The equation is h_t = ν h_xx + (λ/2) h_x² + √D ξ.
    """
    from kpzsolve.units import Interface

    interface, start = Interface(**constants), _start(initial)
    values = dataclasses.asdict(interface.probability(height, start))
    cumulants = interface.cumulants(start)
    if as_json:
        echo_json(values | {"cumulants": cumulants})
        return
    _echo_table(
        {"-ln P": values["minus_log_p"]}
        | {name: values[name] for name in ("epsilon", "H", "S")}
        | {"solver's error": f"{values['error']:.1e} (relative)"}
        | {f"cumulant {n}": f"{value:.6g} (for small epsilon)" for n, value in cumulants.items()}
    )
    click.echo("\n".join(values["notes"]))


def _start(kind: str | None, **keys: Any) -> "Initial":
    from kpzsolve import Initial

    given = {key: value for key, value in keys.items() if value not in (None, ())}
    if given and not kind:
        raise ValueError(f"--{next(iter(given))} describes a start; name its kind with --initial")
    return Initial.rebuild({"kind": kind or "flat", **given})


def _echo_table(values: dict[str, Any]) -> None:
    width = max(map(len, values))
    for name, value in values.items():
        click.echo(f"{name:{width}}  {value:{'.13g' if isinstance(value, float) else ''}}")


COMMANDS = [solve, probability]
