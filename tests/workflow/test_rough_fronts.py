"""The commands give a probability for a measured front."""

import numpy as np
import pytest
from click.testing import CliRunner

import kpzsolve
from workflow._cli import main

X = np.linspace(-12, 12, 3001)
NOISE = np.random.default_rng(1).normal(size=X.size)


def call(tmp_path, line, x, h):
    np.savetxt(file := tmp_path / "front.csv", np.c_[x, h])
    return CliRunner().invoke(main, [*line.split(), "--initial", "profile", "--file", str(file)])


@pytest.mark.parametrize("command", ["solve", "sample --samples 2000"])
@pytest.mark.parametrize("h", [0.5 * np.cos(X) + 0.02 * NOISE, np.cumsum(NOISE) * 0.008**0.5])
@pytest.mark.slow
def test_a_rough_front_has_a_probability(tmp_path, command, h):
    path = kpzsolve.solve(-8, initial=kpzsolve.Profile(X, h))
    result = call(tmp_path, f"{command} --H {path.H} --epsilon 1", X, h)
    first = next(line for line in result.stdout.splitlines() if "≤" in line or "<=" in line)
    base, _, power = first.split()[-1].partition("^")
    assert np.log(float(base)) * float(power or 1) == pytest.approx(path.log_tail(1), abs=0.7)


def test_a_scan_that_begins_at_zero_is_refused_in_the_users_units(tmp_path):
    line = "probability --nu 1e4 --lambda 1e4 --D 1 --T 1 --height 1"
    result = call(tmp_path, line, 100 * (X + 12), 0.02 * NOISE)
    assert result.exit_code
    assert "covers x = 0 to 2400" in result.output
    assert "--centred" in result.output
