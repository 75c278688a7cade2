"""``kpz probability``, ``kpz solve --epsilon`` and ``kpz sample``."""

import json
import math
import re
import signal
from decimal import Decimal

import pytest
from click.testing import CliRunner

import kpzsolve
from workflow._cli import main

pytestmark = pytest.mark.filterwarnings("error::kpzsolve.weak_noise.ExpansionWarning")
UNIT = "probability --nu 1 --D 1 --T 1"


@pytest.fixture
def call():
    def invoke(line, status=0):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in line:
            return json.loads(result.stdout, parse_constant=pytest.fail)
        return result.output.splitlines()

    handler = signal.getsignal(signal.SIGTERM)
    yield invoke
    signal.signal(signal.SIGTERM, handler)


def table(lines):
    return dict(re.split(" {2,}", line) for line in lines if "  " in line)


@pytest.mark.parametrize(
    ("line", "event", "value"),
    [
        (f"{UNIT} --lambda 0 --height -1", "P(height <= -1)", "0.0566841"),
        (f"{UNIT} --lambda 0 --height -0", "P(height >= 0)", "0.500000"),
        (f"{UNIT} --lambda 0 --height 1e200", "P(height >= 1e+200)", "below 10^(-1e+307)"),
        (f"{UNIT} --lambda -0.1 --height 20", "P(height >= 20)", "3.95e-230"),
        (f"{UNIT} --lambda 0.1 --height -20", "P(height <= -20)", "3.95e-230"),
        ("solve --H 10 --epsilon 0.01", "P(H >= 10)", "1.39e-6586"),
    ],
)
def test_the_first_line_is_the_probability_of_the_tail(call, line, event, value):
    lines = call(line)
    assert table(lines[:1]) == {event: value}
    assert lines[1].startswith("next order")
    assert table(lines).keys() >= {"F", "F_error", "log_density", "log_tail", "H", "S"}


def test_solve_meets_the_droplets_exact_law_within_the_next_order(call, reference):
    row = reference("finite-noise")[0]
    found = call("solve --Lambda 10 --initial droplet --epsilon 1 --json")
    for name in ("log_density", "log_tail"):
        assert abs(found[name] - row[name]) <= found["next_order"] <= 0.05
    assert abs(found["F"] - kpzsolve.theory.prefactor(10)) <= found["F_error"]
    assert found["notes"] == []


@pytest.mark.slow
def test_epsilon_only_adds_to_what_solve_gives(call):
    plain = call("solve --H -2 --json")
    assert list(plain) == ["Lambda", "H", "S", "error", "resolution", "method", "initial"]
    assert call("solve --H -2 --epsilon 0.1 --json").items() > plain.items()
    assert call("solve --H -2 --epsilon 0.1")[0].startswith("P(H <= -2)")


@pytest.mark.slow
def test_the_two_commands_differ_by_the_jacobian(call):
    physical = call(f"{UNIT} --lambda -0.1 --height 20 --json")
    rescaled = call("solve --H 2 --epsilon 0.01 --json")
    assert physical["log_tail"] == pytest.approx(rescaled["log_tail"])
    assert physical["log_density"] == pytest.approx(rescaled["log_density"] - math.log(10))


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("solve --Lambda 2000 --epsilon 1", "computed from -100 to 1000"),
        (f"{UNIT} --lambda -1 --height 500", "computed from -100 to 1000"),
        ("solve --H -3.7 --initial stationary --epsilon 1", "needs epsilon below"),
    ],
)
@pytest.mark.slow
def test_without_a_probability_there_are_H_and_S_and_one_line_on_why(call, line, why):
    lines, found = call(line), call(f"{line} --json")
    assert "unknown" in lines[0]
    assert sum(why in line for line in lines) == 1
    assert float(table(lines)["S"]) == pytest.approx(found["S"])
    assert found["log_tail"] is found["log_density"] is found["next_order"] is None
    assert why in found["notes"][0]


def test_strong_noise_leaves_no_digit(call):
    lines = call("solve --Lambda 20 --initial droplet --epsilon 32")
    assert lines[0].endswith("10^-1")
    assert "no digit of the probability is sure" in lines[-1]


@pytest.mark.slow
def test_a_probability_that_means_nothing_has_no_logarithm_in_text_or_json(call):
    line = "probability --nu 1 --lambda -1 --D 100 --T 1 --height 20"
    lines, found = call(line), call(f"{line} --json")
    assert "unknown" in lines[0]
    assert not {"log_density", "log_tail"} & table(lines).keys()
    assert found["log_density"] is found["log_tail"] is None
    assert "too large" in found["notes"][0]


@pytest.mark.parametrize(
    "line",
    ["solve --H -3.69 --initial stationary --epsilon 3e-4", f"{UNIT} --lambda -0.1 --height 20"],
)
@pytest.mark.slow
def test_no_line_has_a_digit_that_the_errors_do_not_leave(call, line):
    rows, found = table(call(line)), call(f"{line} --json")
    doubt = found["next_order"] + found["log_error"]
    errors = {"log_tail": doubt, "log_density": doubt, "F": found["F_error"]}
    for name, error in (errors | {"S": found["S"] * found["error"]}).items():
        shown, _, bar = rows[name].partition(" ± ")
        miss, unit = abs(float(shown) - found[name]), 10.0 ** Decimal(shown).as_tuple().exponent
        assert miss <= unit / 2
        assert miss + error <= float(bar) if bar else error <= unit


def test_one_grid_claims_no_error(call):
    line = "solve --Lambda 1 --resolution 12 --epsilon 0.1"
    assert "one grid" in call(line)[0]
    assert call(f"{line} --json")["log_error"] is None


@pytest.mark.parametrize("epsilon", [0, -1])
def test_a_bad_epsilon_is_refused_before_any_solve(call, monkeypatch, epsilon):
    monkeypatch.delattr(kpzsolve, "solve")
    assert "epsilon must be positive" in call(f"solve --Lambda 1 --epsilon {epsilon}", 2)[0]


def test_the_sample_command_gives_what_the_function_does(call):
    line = "sample --Lambda -3 --epsilon 2 --initial wedge --slope 1 --samples 800 --seed 7"
    found = kpzsolve.sample(-3, epsilon=2, initial=kpzsolve.Wedge(1), samples=800, seed=7)
    defaults = {"domain": kpzsolve.Line(), "observable": kpzsolve.Height()}
    assert not defaults.keys() & (printed := call(f"{line} --json")).keys()
    assert printed | defaults == vars(found) | {"initial": "wedge", "notes": []}
    rows = table(call(line))
    event, probability = next(iter(rows.items()))
    assert event == f"P(H <= {found.H:.13g})"
    assert float(probability) == pytest.approx(math.exp(found.log_tail), rel=0.1)
    assert rows["log_mgf"] == f"{found.log_mgf:.4f} ± {found.log_mgf_error:.4f}"


def test_the_sample_command_says_when_too_few_samples_count(call):
    lines = call("sample --H 3 --epsilon 2 --samples 5")
    assert table(lines)["P(H >= 3)"] == table(lines)["log_density"] == "unknown"
    assert "too few samples count" in lines[-1]
    assert call("sample --H 3 --epsilon 2 --samples 5 --json")["log_tail"] is None


def test_the_sample_command_states_its_limits(call):
    assert "sampled from -100 to 300" in call("sample --Lambda -199 --epsilon 2", status=2)[0]
