"""``kpz simulate``."""

import json

import pytest

import kpzsolve


@pytest.mark.slow
def test_the_command_gives_the_cumulants_of_the_function(kpz):
    words = "simulate", "--epsilon", "8", "--domain", "ring", "--length", "2", "--samples", "2000"
    run = kpzsolve.simulate(8, domain=kpzsolve.Ring(2), samples=2000)
    assert json.loads(kpz(*words, "--json").stdout)["cumulants"] == run.cumulants.tolist()
    assert f"cumulant 2  {run.cumulants[1]:.2f} ± " in kpz(*words).stdout


@pytest.mark.slow
def test_a_noise_strength_out_of_range_is_bad_input(kpz):
    assert "0.5 to 1000" in kpz("simulate", "--epsilon", "2000", status=2).stderr
