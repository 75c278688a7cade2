"""The random part of a table's error: noise, roughness between the rows, and rounding to pixels.

Let the mean of h between two rows, dx apart, err at random with the variance v. Let a quantity
change by ∫w δh dx when h changes by δh. Its random error then has the variance ∫v dx w² dx. The
scatter also raises the mean of exp(-h/2), as if h were lower by v/4, which does not average out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, minimum_filter1d

from kpzsolve._problem.landscape import Landscape
from kpzsolve._problem.spline.digits import pixel_levels
from kpzsolve._problem.spline.piece import ERRORS, ROUNDING, Piece, divided_differences
from kpzsolve.arrays import Array

#: An error bar is this many standard deviations. Fewer would miss where v rests on a few rows.
DEVIATIONS = 3.0
#: v comes from the differences of the first order. Noise gives the same v at the second order, and
#: a smooth curve far less. The rows scatter where the second is above this share of the first.
ORDER, HIGHER_ORDER, LEAST_SHARE = 6, 8, 0.3
#: v is the greater of its means over so many rows. The first follows a change in the noise, and
#: the second is steady.
NEAR_ROWS, FAR_ROWS = 9, 65
#: With fewer scattered rows than this, they may be a few breaks, whose errors need not cancel.
FEWEST_SCATTERED = 48
#: A fourth difference beyond so many standard deviations of the scatter is the curve's own.
CURVE_DEVIATIONS = 4.0
#: Beside two close rows a spline overshoots. For each unit of the squared ratio of the steps, that
#: adds this share to v.
OVERSHOOT = 0.02
#: The variance of the mean error of a crest or a trough that lies within one pixel, in pixels².
CREST_VARIANCE = 1 / 24
#: A weight is evaluated at so many points. They resolve the narrowest soliton.
POINTS = 4000
#: Without the path itself, the w of H is taken to be this many times rho(x,0)/Lambda.
FORESEEN_FACTOR = 1.5
#: The w of S is Lambda² times the rate at which Lambda changes that shape. The inverse of the rate
#: is taken to be the first number, plus |Lambda| for a soliton or the second times Lambda for a
#: cloud. Greater numbers give narrower bars, which may miss where the best path is about to change.
WEAK_LAMBDA, CLOUD_FACTOR = 16.0, 4.0


@dataclass(frozen=True)
class Scatter:
    """What is random in a table's error. Each of the arrays has a value for each step in x."""

    x: Array
    #: The v of the rows themselves, and the v that counts in the random error.
    variance: Array
    random_variance: Array

    def errors(self, weights: Callable[[Array], Array], low: float, high: float) -> Array:
        """The error of each quantity whose w is a row of ``weights(x)``, and is 0 past these x."""
        edges, steps = np.linspace(low, high, POINTS + 1), np.diff(self.x)
        w = weights((edges[1:] + edges[:-1]) / 2)
        shift, variance = (
            np.diff(np.interp(edges, self.x, np.append(0, np.cumsum(values * steps))))
            for values in (self.variance / 4, self.random_variance * steps)
        )
        return DEVIATIONS * np.sqrt(w**2 @ variance) + abs(w @ shift)

    def foreseen(self, landscape: Landscape, Lambda: float, widest: float) -> tuple[float, float]:
        """The errors of H and S for the narrowest rho(x,0) that the landscape allows."""
        density = self.random_variance * np.diff(self.x)
        random = math.sqrt(landscape.variance(self.x, density, Lambda, widest))
        shift = landscape.effect(self.x, self.variance / 4, Lambda)
        error = FORESEEN_FACTOR * DEVIATIONS * random + shift
        return error, error * Lambda**2 / (WEAK_LAMBDA + max(-Lambda, CLOUD_FACTOR * Lambda))


def split_errors(piece: Piece) -> tuple[Array, Array, Array]:
    """For each step in x: a bound on the error that is not random, and ``Scatter``'s variances."""
    x, h, steps = piece.x, piece.h, np.diff(piece.x)
    if steps.size < FEWEST_SCATTERED:
        return piece.errors(), 0 * steps, 0 * steps
    own = _variances(x, h, ORDER)
    near = _mean(own, NEAR_ROWS)
    scatters = _mean(_variances(x, h, HIGHER_ORDER), NEAR_ROWS) > LEAST_SHARE * near
    if np.count_nonzero(scatters & (own > (ROUNDING * (1 + abs(h[1:]))) ** 2)) < FEWEST_SCATTERED:
        return piece.errors(), 0 * steps, 0 * steps
    variance = np.maximum(near * scatters, _mean(own * scatters, FAR_ROWS))
    variance *= 1 + OVERSHOOT * (steps / minimum_filter1d(steps, 5)) ** 2
    fourth = np.sqrt(math.comb(8, 4) * _variances(x, h, 4))
    curve = np.maximum(fourth - CURVE_DEVIATIONS * np.sqrt(math.comb(8, 4) * variance), 0)
    return np.where(scatters, ERRORS[4] * curve, piece.errors()), variance, variance + _crests(h)


def _variances(x: Array, h: Array, order: int) -> Array:
    """At each step, the variance of a noise that would have differences of this size there."""
    of_signs = divided_differences(x, np.resize([1.0, -1.0], x.size), order)
    squares = (2**order * divided_differences(x, h, order) / of_signs) ** 2
    centred = np.pad(squares / math.comb(2 * order, order), order // 2, "reflect")
    return (centred[1:] + centred[:-1]) / 2


def _mean(values: Array, rows: int) -> Array:
    """A running sum would be faster, but would carry one large value's rounding along."""
    return convolve1d(values, np.full(rows, 1 / rows))


def _crests(h: Array) -> Array:
    """What rounding to pixels adds to v, where the front enters a pixel and turns back in it.

    All the rows there share one error. Where it crosses a pixel, their errors cancel.
    """
    pixel, levels = pixel_levels(h)
    changes = np.flatnonzero(np.diff(levels))
    signs = np.sign(np.diff(levels)[changes])
    is_crest = np.concatenate([[True], signs[1:] != signs[:-1], [True]])[: changes.size + 1]
    rows = np.diff(changes, prepend=-1, append=h.size - 1)
    return np.repeat(CREST_VARIANCE * pixel**2 * (rows - 1) * is_crest, rows)[:-1]
