"""A value that carries more than its number is used rightly or refused, and never stripped."""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

from kpzsolve import Initial, Parabola, Profile, solve
from kpzsolve.arrays import real_array, real_number
from kpzsolve.units import Interface
from workflow import Study

u = pint.UnitRegistry()
X = np.arange(-8.0, 9.0)


class WithUnit(np.ndarray):
    """An array with a unit, as astropy's and unyt's quantities are."""

    unit = "km"


class Uncertain(float):
    std_dev = 0.1


def labelled(values):
    series = pd.Series(np.ravel(values))
    series.attrs["units"] = "nm"
    return series


#: Each wraps a number or an array, and has the words with which it is refused.
CARRIERS = {
    "pint": (lambda v: v * u.minute, "unit minute"),
    "percent": (lambda v: v * u.percent, "unit percent"),
    "ratio": (lambda v: v * u.m / u.km, "unit meter / kilometer"),
    "subclass": (lambda v: np.asarray(v).view(WithUnit), "unit km"),
    "xarray attribute": (lambda v: xr.DataArray(v, attrs={"units": "nm"}), "unit nm"),
    "xarray of pint": (lambda v: xr.DataArray(np.asarray(v) * u.s), "unit second"),
    "pandas attribute": (labelled, "unit nm"),
    "masked": (lambda v: np.ma.masked_equal(v, np.max(v)), "masked"),
    "masked pint": (lambda v: u.Quantity(np.ma.masked_equal(v, np.max(v))), "masked"),
    "duration": (lambda v: np.asarray(v).astype(int).astype("m8[ns]")[()], "duration"),
    "uncertain": (lambda v: np.frompyfunc(Uncertain, 1, 1)(v), "uncertainty"),
}
every_carrier = pytest.mark.parametrize(("wrap", "cause"), CARRIERS.values(), ids=CARRIERS)


@every_carrier
def test_a_number_that_carries_more_is_refused_with_the_cause(wrap, cause):
    value, interface = wrap(2.0), Interface(1, 1, 1, 1)
    for use in (
        lambda: Interface(nu=1, lambda_=1, D=1, T=value),
        lambda: interface.probability(value),
        lambda: interface.H(value),
        lambda: Parabola(value),
        lambda: solve(value),
        lambda: Profile(np.abs, breaks=value),
        lambda: Profile(np.abs, breaks=[0, value]),
        lambda: Study(Lambda=value),
        lambda: Study(Lambda=[1, value]),
        lambda: Study(Lambda={"from": 1, "to": value, "count": 3}),
        lambda: Study(Lambda=1, initial={"kind": "parabola", "L": value}),
        lambda: Study(Lambda=1, sampling={"epsilon": value}),
        lambda: Study(Lambda=1, sampling={"epsilon": 1, "samples": value}),
    ):
        with pytest.raises(ValueError, match=cause):
            use()


@every_carrier
def test_an_array_that_carries_more_is_refused_with_the_cause(wrap, cause):
    @dataclass(frozen=True)
    class Own(Initial):
        def height(self, x):
            return wrap(x**2)

    for use in (
        lambda: Profile(wrap(X), X),
        lambda: Profile(X, wrap(X)),
        lambda: Profile(X, [wrap(x) for x in X]),
        lambda: real_array("x", deque([[1.0], [wrap(2.0)]])),
        lambda: Profile(np.abs, breaks=wrap(X)),
        lambda: Profile(wrap).height(X),
        lambda: Profile(lambda x: wrap(float(x))).height(X),
        lambda: solve(1, initial=Own()),
        lambda: Study(Lambda=wrap(X)),
        lambda: Study(Lambda=1, initial={"kind": "wedge", "slope": wrap(X)}),
        lambda: Study(Lambda=1, initial={"kind": "profile", "x": X, "h": wrap(X)}),
    ):
        with pytest.raises(ValueError, match=cause):
            use()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "wrap",
    [
        lambda v: v * u.dimensionless,
        lambda v: xr.DataArray(v, attrs={"units": "1", "long_name": "x"}),
        lambda v: xr.DataArray(np.asarray(v) * u.dimensionless),
        np.ma.masked_invalid,
        np.float32,
    ],
)
def test_a_wrapper_that_adds_nothing_gives_its_numbers(wrap):
    assert real_number("T", wrap(2.0)) == 2
    assert Profile(wrap(X), wrap(X**2)) == Profile(X, X**2)
    assert Study(Lambda=wrap(X)).Lambda == tuple(X)
    assert Study(Lambda=wrap(2.0)).Lambda == (2,)


def test_an_array_may_be_any_that_holds_real_numbers():
    for given in ([Fraction(0), "1"], pd.Series([0, 1], dtype="Int64"), range(2), [False, True]):
        assert real_array("h", given).tolist() == [0, 1]
    for given in ([1j], ["tall"], [[1], [1, 2]], {"h": 1}):
        with pytest.raises(ValueError, match="h must be real numbers"):
            real_array("h", given)
