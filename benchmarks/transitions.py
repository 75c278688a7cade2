"""Whether the bars of ``action`` and ``tails`` hold on random lattices that span a transition.

    python benchmarks/transitions.py [KIND ...] [--seed 2] [--count 200]

The cells are exact values with the errors of three grids of spectral elements, so that nothing is
solved. The constants of the stages were tuned on seed 1. There are three kinds of start.

- The stationary start, whose transition is of second order, and has an order parameter.
- Two dips, one flat and one a droplet, so far apart that each has a noise of its own. They share
  Z = exp(-H/2) in the ratio p to 1 - p without noise, and their actions add. H(Lambda) may jump.
- Two such droplets of nearly equal weight, whose transition is rounded.

The width of a bar is compared with that for the flat start, on the same values of Lambda.
"""

import argparse
from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, logit

import catalog  # noqa: F401 - it adds ds.kpz
from kpzsolve import Droplet, Flat, Initial, Stationary, theory
from kpzsolve.arrays import Array

#: The relative errors of the three degrees.
GRIDS = {6: 1e-6, 8: 3e-8, 10: 1e-9}
#: The most negative Lambda, and the number of heights asked of each lattice.
DEEPEST, HEIGHTS = 200.0, 8
#: The bars of lattices with at least this many values of Lambda are also reported apart.
DENSE = 15
KINDS = ("stationary", "two dips", "two droplets", "flat")


class Unsolved(Initial):
    """It stands for the two dips, of which the stages need only that H = 0 without noise."""

    kind = "unsolved"

    def height(self, x: Array) -> Array:
        return np.zeros_like(x)


def random_lambda(rng: np.random.Generator) -> Array:
    """From 3 to 40 values on both sides of -6.1: uneven, even or crowded, and at times repeated."""
    low, high = -np.exp(rng.uniform(np.log(7), np.log(DEEPEST))), rng.uniform(-5, 20)
    count, style = int(np.exp(rng.uniform(np.log(3), np.log(40)))), rng.integers(4)
    inner = [
        np.sinh(rng.uniform(np.arcsinh(low), np.arcsinh(high), count - 2)),
        np.linspace(low, high, count)[1:-1],
        rng.uniform(low, high, count - 2).round(),
        -6.1 + rng.normal(size=count - 2) * 10 ** rng.uniform(-2, 0),
    ][style]
    Lambda = np.clip([low, *inner, high], low, high)
    twins = rng.choice(Lambda, rng.integers(3))
    return np.unique([*Lambda, *twins * (1 + 10 ** rng.uniform(-16, -2, twins.size))])


def study(
    rng: np.random.Generator, Lambda: Array, H: Array, S: Array, start: Initial | None = None
) -> xr.Dataset:
    """What spectral elements would store for these exact values."""
    cell, blur = ("Lambda", "resolution"), np.array([*GRIDS.values()])
    ds = xr.Dataset(
        {
            name: (cell, exact[:, None] * (1 + blur * rng.uniform(-1, 1, (exact.size, blur.size))))
            for name, exact in (("H", H), ("S", S))
        },
        {"Lambda": Lambda, "resolution": list(GRIDS)},
        {"method": "spectral-elements", "initial": start.describe() if start else {}},
    )
    if start and start.rough:  # Only whether it vanishes matters to these two stages.
        ds["order_parameter"] = np.sqrt((theory.critical_point()[1] - ds.H).clip(min=0))
    return ds


@cache
def curves(start: Initial) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """H(Lambda) and S(H) of a solved start, interpolated far below the grids' errors."""
    Lambda = 4 * np.sinh(np.linspace(-5, 3, 1400))
    H, S = theory.exact(Lambda, start)
    return CubicSpline(Lambda, H), CubicHermiteSpline(H, S, Lambda)


class TwoDips:
    """Z = p Z1 + (1 - p) Z2. On the optimal path the shares are q and 1 - q, with y = logit(q)."""

    def __init__(self, first: Initial, second: Initial, p: float) -> None:
        (self.H1, self.S1), (self.H2, self.S2), self.p = curves(first), curves(second), p

    def point(self, Lambda: float) -> tuple[float, float]:
        """H and S at the least S - Lambda H. Each dip's multiplier is its share of Lambda."""

        def imbalance(y: Array) -> Array:
            return (
                y - logit(self.p) + (self.H1(expit(y) * Lambda) - self.H2(expit(-y) * Lambda)) / 2
            )

        y = np.sinh(np.linspace(-8, 8, 2000))
        points = []
        for i in np.flatnonzero(np.diff(np.sign(imbalance(y)))):
            root = brentq(imbalance, y[i], y[i + 1], xtol=1e-14)
            H1, H2 = self.H1(expit(root) * Lambda), self.H2(expit(-root) * Lambda)
            H = -2 * np.logaddexp(np.log(self.p) - H1 / 2, np.log1p(-self.p) - H2 / 2)
            points.append((float(H), float(self.S1(H1) + self.S2(H2))))
        return min(points, key=lambda point: point[1] - Lambda * point[0])

    def action(self, H: float) -> float:
        """The least action at this H, also where H(Lambda) jumps over it."""

        def total(y: Array) -> Array:
            H1, H2 = (
                H - 2 * (log_expit(y) - np.log(self.p)),
                H - 2 * (log_expit(-y) - np.log1p(-self.p)),
            )
            return np.where(np.maximum(H1, H2) < 15, self.S1(H1) + self.S2(H2), np.inf)

        y = np.linspace(-1, 1, 8001) * (abs(H) / 2 + 20)
        values = total(y)
        lowest = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        options = {"xatol": 1e-10}
        return min(
            float(minimize_scalar(total, bounds=(y[i], y[i + 2]), options=options).fun)
            for i in lowest
        )


def draw(kind: str, seed: int, number: int) -> tuple[xr.Dataset, Array, Array]:
    """A study, some heights inside its range, and the exact S at those."""
    rng = np.random.default_rng([seed, number])
    Lambda = random_lambda(rng)
    # Half of the heights lie anywhere, and half near the transition.
    anywhere = rng.uniform(Lambda[0], Lambda[-1], HEIGHTS // 2)
    between = np.clip([*anywhere, *rng.normal(-6.5, 1.5, HEIGHTS // 2)], *Lambda[[0, -1]])
    if kind in ("flat", "stationary"):
        start = Flat() if kind == "flat" else Stationary()
        ds = study(rng, Lambda, *theory.exact(Lambda, start), start)
        return ds, *theory.exact(between, start)
    if kind == "two dips":
        dips = TwoDips(Flat(), Droplet(), expit(rng.uniform(0, 6)))
    else:
        dips = TwoDips(Droplet(), Droplet(), 0.5 + 10 ** rng.uniform(-4, -0.5))
    heights, actions = np.transpose([dips.point(one) for one in Lambda])
    H = np.interp(between, Lambda, heights)
    # Every other study names no start, as after a join.
    ds = study(rng, Lambda, heights, actions, Unsolved() if number % 2 else None)
    return ds, H, np.array([dips.action(one) for one in H])


def judged(ds: xr.Dataset, H: Array, S: Array) -> tuple[Array, Array]:
    """At each height: the true error of ``action`` over its bar, and the bar over S."""
    found = ds.kpz.action(H)
    return abs(found.S.values - S) / found.S_error.values, found.S_error.values / S


def tail_ratio(ds: xr.Dataset) -> float:
    """The true error of the negative tail's exponent over its bar, or NaN if there is no fit."""
    tail = ds.kpz.tails().sel(tail="negative")
    return float(abs(tail.exponent - 1.5) / tail.exponent_error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    print(f"start         missed  worst true/bar  median bar  with {DENSE}+ points  tails missed")
    for kind in options.kinds:
        cases = [draw(kind, options.seed, number) for number in range(options.count)]
        ratios, bars = np.swapaxes([judged(*case) for case in cases], 0, 1)
        dense = [ds.Lambda.size >= DENSE for ds, _, _ in cases]
        tails = np.array([tail_ratio(ds) for ds, _, _ in cases])
        print(
            f"{kind:13} {np.sum(~(ratios <= 1).all(axis=1)):6} {ratios.max():15.2f} "
            f"{np.median(bars):11.1e} {np.median(bars[dense]):16.1e} "
            f"{np.sum(tails > 1):7} of {np.isfinite(tails).sum()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
