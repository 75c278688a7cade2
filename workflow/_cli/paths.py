"""``kpz solve``, ``sample``, ``simulate`` and ``probability``: one point, with no study."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from workflow._cli.common import answer, json_flag, plain_warnings, say_what_was_read

if TYPE_CHECKING:
    from kpzsolve import Problem

#: A sampled probability is printed to within so many standard errors, plus the lattice's bias.
STANDARD_ERRORS = 2


def _finite(text: str) -> float:
    """A finite number, with any kind of minus."""
    from workflow._study.values import number

    try:
        return number(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _number(flag: str, help: str, name: str = "", **options: Any) -> Callable[[Any], Any]:
    """An option that takes a number. Its argument is named as the flag, in the same case."""
    return click.option(flag, name or flag[2:], type=_finite, metavar="X", help=help, **options)


_PROBLEM_OPTIONS = (
    click.option(
        "--initial",
        metavar="KIND",
        help="flat (the default), droplet, parabola, wedge, stationary, brownian or profile.",
    ),
    _number("--L", "A parabola is h(x,0) = x²/L."),
    _number("--slope", "A wedge is h(x,0) = slope |x|. With no wedge, it is the wall's slope."),
    _number("--sigma", "A brownian start's roughness, over that of the stationary one."),
    click.option("--file", metavar="TABLE", help="A profile's table of x and h."),
    click.option("--x-column", metavar="NAME|N", help="Its column of x, by name or number from 0."),
    click.option("--h-column", metavar="NAME|N", help="Its column of h."),
    click.option("--skip", type=int, metavar="N", help="How many of its lines to pass over."),
    click.option("--centred", is_flag=True, default=None, help="Move its middle to x = 0."),
    _number("--centred-at", "Move this x to 0 instead.", "centred_at"),
    click.option("--levelled", is_flag=True, default=None, help="Take out its best straight line."),
    _number("--break", "The x of a kink or a jump; repeatable.", "breaks", multiple=True),
    click.option("--domain", metavar="KIND", help="line (the default), ring or half-line."),
    _number("--length", "A ring's length."),
    _number("--domain-slope", "The slope of h at the wall of a half-line.", "domain_slope"),
    click.option(
        "--observable", metavar="KIND", help="height (the default), time-average or space-average."
    ),
    _number("--x", "Where the height or its time average is taken; 0 by default."),
    _number("--t", "When the height is taken; at the end by default."),
    _number("--left", "Where a space average begins. A ring needs no ends."),
    _number("--right", "Where it ends."),
)
_POINT_OPTIONS = (
    _number("--Lambda", "The multiplier."),
    _number("--H", "The rescaled height; Lambda is then found."),
    *_PROBLEM_OPTIONS,
)
#: The options that choose from a table, and the keys for which they stand.
_TABLE_KEYS = {"x_column": "x", "h_column": "h", "skip": "skip", "levelled": "levelled"}
_TABLE_KEYS |= {"centred": "centred", "centred_at": "centred"}
#: The options that are keys of each part of the problem.
_KEYS = {
    "initial": ("L", "slope", "sigma", "file", "breaks", *_TABLE_KEYS),
    "domain": ("length", "domain_slope"),
    "observable": ("x", "t", "left", "right"),
}


def _with(options: Sequence[Callable[[Any], Any]]) -> Callable[[Any], Any]:
    """One decorator for several options."""
    return lambda command: functools.reduce(lambda f, option: option(f), reversed(options), command)


@click.command()
@_with(_POINT_OPTIONS)
@click.option("--method", metavar="NAME", help="spectral, spectral-elements or chernykh-stepanov.")
@_number("--rtol", "The relative error to refine to.")
@click.option("--resolution", type=int, help="Solve one grid, with no error estimate.")
@_number("--epsilon", "The noise strength; the probability is then given.")
@json_flag
def solve(epsilon: float | None, as_json: bool, **options: Any) -> None:
    """Solve one optimal path, given --Lambda or --H."""
    import kpzsolve
    from kpzsolve.estimate import estimate, spell_number

    if epsilon is not None:
        kpzsolve.weak_noise.checked_epsilon(epsilon)
    problem = kpzsolve.Problem(**_parts(options))
    path = kpzsolve.solve(**problem.parts(), **options)
    names = ["Lambda", "H", "S", "error", "resolution", "method"]
    names += ["order_parameter"] * (not math.isnan(path.order_parameter))
    values = {name: getattr(path, name) for name in names} | _kinds(problem)
    found = {}
    if epsilon is not None:
        values["epsilon"], found = epsilon, dataclasses.asdict(estimate(path, epsilon))
        if not math.isnan(found["F"]) and path.zero_modes:
            values["zero_modes"] = path.zero_modes
    document = values | found
    error = "unknown on one grid" if math.isnan(path.error) else f"{path.error:.1e} (relative)"
    H = path.H if options["H"] is None else options["H"]
    top = _probability_rows("H", H, path.Lambda >= 0, found) if found else {}
    values |= {"H": spell_number(path.H, path.H_error), "S": spell_number(path.S, path.S_error)}
    if options["H"] is not None:
        values["Lambda"] = spell_number(path.Lambda, path.error * abs(path.Lambda))
    if "order_parameter" in values:
        order = path.order_parameter
        values["order_parameter"] = spell_number(order, path.error * order)
    answer(as_json, document, _table(top | values | {"error": error}, found.get("notes", ())))


@click.command()
@_with(_POINT_OPTIONS)
@_number("--epsilon", "The noise strength.", required=True)
@click.option(
    "--samples", type=int, help="How many to draw on each of two grids; 16,000 by default."
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same answer.")
@json_flag
def sample(as_json: bool, **point: Any) -> None:
    """Sample the noisy equation at one height, given --Lambda or --H."""
    import kpzsolve
    from kpzsolve.estimate import spell_probability
    from kpzsolve.sampling import LOGS, SamplingWarning

    problem = kpzsolve.Problem(**_parts(point))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SamplingWarning)
        given = {name: value for name, value in point.items() if value is not None}
        found = kpzsolve.sample(**problem.parts(), **given)
    notes = [str(warning.message) for warning in caught if warning.category is SamplingWarning]
    values = {k: v for k, v in vars(found).items() if k not in problem.PARTS} | _kinds(problem)
    document = values | {"notes": notes}
    event = _event("H", found.H if point["H"] is None else point["H"], found.Lambda >= 0)
    uncertainty = STANDARD_ERRORS * found.log_tail_error + found.grid_error
    rows = {event: spell_probability(found.log_tail, uncertainty)}
    for name in reversed(LOGS):
        value, error = (float(values.pop(key)) for key in (name, f"{name}_error"))
        rows[name] = _with_standard_error(value, error, found.grid_error)
    rows["grid_error"] = f"{values.pop('grid_error'):.2g}".replace("nan", "unknown")
    values["effective_samples"] = f"{found.effective_samples:.0f}"
    answer(as_json, document, _table(rows | values, notes))


@click.command()
@_with(_PROBLEM_OPTIONS)
@_number("--epsilon", "The noise strength, from 0.5 to 1000.", required=True)
@click.option(
    "--samples", type=int, help="How many to draw on each of two lattices; 100,000 by default."
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same answer.")
@json_flag
def simulate(as_json: bool, **point: Any) -> None:
    """Simulate the noisy equation with no steering, and give the cumulants of H."""
    import kpzsolve

    problem = kpzsolve.Problem(**_parts(point))
    given = {name: value for name, value in point.items() if value is not None}
    run = kpzsolve.simulate(**problem.parts(), **given)
    names = "cumulants", "cumulants_error", "cumulants_grid_error"
    found = {name: getattr(run, name).tolist() for name in names}
    values = {"epsilon": run.epsilon, "samples": run.samples, "seed": run.seed} | _kinds(problem)
    rows = {
        f"cumulant {order}": f"{_with_standard_error(value, error, bias)}, grid error {bias:.2g}"
        for order, (value, error, bias) in enumerate(zip(*found.values(), strict=True), 1)
    }
    answer(as_json, found | values, _table(rows | values, ()))


@click.command()
@_number("--nu", "The diffusion constant ν.", required=True)
@_number("--lambda", "The nonlinearity λ.", "lambda_", required=True)
@_number("--D", "The strength of the noise.", required=True)
@_number("--T", "The time of growth.", required=True)
@_number("--height", "The height, in the moving frame.", required=True)
@_with(_PROBLEM_OPTIONS)
@json_flag
def probability(height: float, as_json: bool, **options: Any) -> None:
    """Give the probability of a height at least this extreme, in physical units.

    The equation is h_t = ν h_xx + (λ/2) h_x² + √D ξ. The problem's keys are in your units too.
    """
    from kpzsolve import theory
    from kpzsolve.estimate import spell_number
    from kpzsolve.units import Interface

    is_default = all(options[name] is None for name in _KEYS["observable"])
    parts = _parts(options)
    interface = Interface(**options)
    values = dataclasses.asdict(interface.probability(height, **parts))
    is_default &= [parts[name].kind for name in ("domain", "observable")] == ["line", "height"]
    is_known = is_default and theory.has_exact(parts["initial"])
    cumulants = interface.cumulants(parts["initial"]) if is_known else {}
    S, minus_log_p = (
        spell_number(values[name], values["error"] * values[name]) for name in ("S", "minus_log_p")
    )
    rows = (
        _probability_rows("height", height, height >= 0, values)
        | {"-ln P": f"{minus_log_p} (S/epsilon, the leading order)"}
        | {"epsilon": values["epsilon"], "H": values["H"], "S": S}
        | {"solver's error": f"{values['error']:.1e} (relative)"}
        | {f"cumulant {n}": f"{value:.6g} (for small epsilon)" for n, value in cumulants.items()}
    )
    answer(as_json, values | {"cumulants": cumulants}, _table(rows, values["notes"]))


def _probability_rows(name: str, at: float, above: bool, found: dict[str, Any]) -> dict[str, Any]:
    """The probability of the tail, then how well it is known, then the numbers behind it."""
    from kpzsolve.estimate import spell_number, spell_probability

    event, rows = _event(name, at, above), {}
    if not math.isnan(found["F"]):
        rows["F"] = spell_number(found["F"], found["F_error"])
        rows["F_error"] = f"{found['F_error']:.1e}"
    if math.isnan(found["log_tail"]):
        return {event: "unknown; see the note below"} | rows
    error, order = found["log_error"], found["next_order"]
    one_grid = math.isnan(error)
    uncertainty = order if one_grid else error + order
    digits = spell_probability(found["log_tail"], uncertainty)
    logs = {key: spell_number(found[key], uncertainty) for key in ("log_tail", "log_density")}
    return {
        event: f"{digits} (if this one grid were exact)" if one_grid else digits,
        "next order": f"about {order:.2g} in ln P" if math.isfinite(order) else "unknown",
        "numerical error": "unknown on one grid" if one_grid else f"{error:.1e} in ln P",
    } | (logs | rows)


def _with_standard_error(value: float, error: float, grid_error: float) -> str:
    """The standard error has two digits, or fewer if the lattice's bias is far greater."""
    if math.isnan(value):
        return "unknown"
    if not (size := max(error, grid_error / 10)) > 0:
        return f"{value:z.13g} ± 0"
    decimals = max(1 - math.floor(math.log10(size)), 0)
    return f"{value:z.{decimals}f} ± {max(error, 10.0**-decimals):.{decimals}f}"


def _event(name: str, at: float, above: bool) -> str:
    """Such as "P(H >= 3)"."""
    return f"P({name} {'>=' if above else '<='} {at:z.13g})"


def _parts(options: dict[str, Any]) -> dict[str, Any]:
    """The start, the domain and the observable. Their own options are removed from these."""
    from kpzsolve import Problem

    has_wall = str(options["domain"]).strip().lower().startswith("half")
    if has_wall and options["domain_slope"] is None and str(options["initial"]).lower() != "wedge":
        options["domain_slope"], options["slope"] = options["slope"], None
    parts = {}
    for name, base in Problem.PARTS.items():
        kind = options.pop(name)
        given = {key: value for key in _KEYS[name] if (value := options.pop(key)) not in (None, ())}
        if given and not kind and name != "observable":
            flag = next(iter(given)).replace("_", "-")
            raise ValueError(f"--{flag} describes a {base.noun}; name its kind with --{name}")
        keys = {key.removeprefix(f"{name}_"): value for key, value in given.items()}
        keys = {_TABLE_KEYS.get(key, key): value for key, value in keys.items()}
        try:
            with plain_warnings():
                parts[name] = base.rebuild({"kind": kind or base.default_kind, **keys})
        except ValueError as error:
            if "file" in keys and re.search(r"\b(x|h|skip)=", str(error)):
                flags = "As flags, x=, h= and skip= are --x-column, --h-column and --skip."
                raise ValueError(f"{error}. {flags}") from None
            raise
    say_what_was_read(parts["initial"])
    return parts


def _kinds(problem: "Problem") -> dict[str, str]:
    return {name: part.kind for name, part in problem.parts().items()}


def _table(values: dict[str, Any], notes: Sequence[str]) -> str:
    """A line for each value, and then the notes."""
    width = max(map(len, values))
    rows = (f"{k:{width}}  {v:{'.13g' if isinstance(v, float) else ''}}" for k, v in values.items())
    return "\n".join([*rows, *notes])


COMMANDS = [solve, sample, simulate, probability]
