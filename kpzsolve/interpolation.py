"""The weak-noise probability at the heights between those of some solved paths.

With u = H - H(0) and r = u √(2S/u²), two functions of z = asinh(u/scale) are interpolated. Both are
smooth through the Gaussian body, and vary slowly in the tails:

    f = ln(S/u²), with its slope from dS/dH = Lambda;
    skew = (ln(Lambda/r) - G)/r, where G = F - ½ ln|dH/dLambda|.

The derivatives of f give Lambda and dH/dLambda, and the skew then gives G and F. Neither function
is smooth at a transition, so no polynomial passes over a gap that may hold one.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kpzsolve import weak_noise
from kpzsolve._numerics.piecewise import gaps_of, interpolate
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Problem
from kpzsolve.arrays import Array

#: Roughly the |u| at which the body gives way to the tails, for an observable of unit weight.
SCALE = 4.0
#: f and the skew tend to 0/0 at u = 0. So a point is left out if its |z| is below this share of its
#: distance from both of its neighbours.
NEAR_ZERO = 0.05
#: On one branch, the chord of Lambda(H) is steeper or flatter than both tangents by at most this.
CHORD_SLACK = 0.3
#: An ``epsilon_limit`` below so many times a gap's ΔH ΔLambda may fall to zero inside the gap,
#: if its trend in that gap or in either neighbour would take it there within so many widths.
AREAS, WIDTHS = 3.0, 2.0
#: A term of order ε that is below this times ε is interpolated linearly.
SMALL_TERM = 0.01
#: No datum is trusted further than this, relative to its size.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Points:
    """What the expansion needs of some paths, with one entry for each. The errors are absolute.

    The names are those of a study's variables. A path with no prefactor has NaN from ``F`` on.
    """

    #: H less its value without noise.
    u: Array
    #: The multiplier, which is dS/dH.
    Lambda: Array
    #: Its error.
    Lambda_error: Array
    #: The action.
    S: Array
    #: The error of S at this very H.
    S_error: Array
    #: The share of that which is due to h(x,0). It moves all the points alike. See ``start_error``.
    start_error: Array
    #: The prefactor.
    F: Array
    #: Its error.
    F_error: Array
    #: The slope of H against Lambda.
    dH_dLambda: Array
    #: The error of F - ½ ln|dH/dLambda|.
    G_error: Array
    #: See ``weak_noise.log_tail``.
    skew: Array
    #: Its error.
    skew_error: Array
    #: The ε above which the expansion fails.
    epsilon_limit: Array
    #: The number of zero modes.
    zero_modes: Array
    #: The rough slope of F, for ``weak_noise.next_order``.
    dF_dLambda: Array
    #: The soft mode's term in it, over ε.
    anharmonicity: Array

    def __getitem__(self, index: Any) -> Self:
        return type(self)(**{name: values[index] for name, values in vars(self).items()})

    @classmethod
    def stack(cls, parts: "list[Points]") -> Self:
        """Along a new first axis."""
        return cls(
            *(np.array([getattr(one, field.name) for one in parts]) for field in fields(cls))
        )


class Logarithms(NamedTuple):
    """The expansion at each point and ε. See ``Path`` for the first three."""

    log_density: Array
    log_tail: Array
    next_order: Array
    log_density_error: Array
    log_tail_error: Array
    #: Why the logarithms are NaN or in doubt, as ``weak_noise.judge`` gives it.
    doubt: NDArray[np.str_]


class Between(NamedTuple):
    """Interpolated points, which are NaN where no polynomial serves."""

    points: Points
    #: The shares of ``S_error`` and of ``G_error`` that more paths would lessen.
    S_remainder: Array
    G_remainder: Array
    #: Whether each height lies in a gap that may hold a transition.
    is_at_transition: NDArray[np.bool_]


@ignoring_float_errors()
def logarithms(points: Points, epsilon: ArrayLike, problem: Problem | None) -> Logarithms:
    """What a path's own methods give, for many paths. The points broadcast against ``epsilon``."""
    Lambda, S, slope, limit = points.Lambda, points.S, points.dH_dLambda, points.epsilon_limit
    anharmonicity, known = points.anharmonicity, np.isfinite(S + points.F)
    order = weak_noise.next_order(
        Lambda, points.dF_dLambda, slope, epsilon, anharmonicity, limit, problem
    )
    fails, doubt = weak_noise.judge(S, epsilon, order, anharmonicity, limit)
    weak = np.where(fails | ~known, np.nan, epsilon)

    def log_tail(i: int, j: int) -> Array:
        """With S and the skew moved by so many of their errors."""
        action = np.maximum(S + i * points.S_error, 0) if i else S
        skew = points.skew + j * points.skew_error if j else points.skew
        return weak_noise.log_tail(Lambda, action, skew, weak, points.zero_modes)

    corners = [log_tail(i, j) for i in (-1, 1) for j in (-1, 1)]
    return Logarithms(
        weak_noise.log_density(S, points.F, slope, weak, points.zero_modes),
        log_tail(0, 0),
        np.where(known & ~np.greater(epsilon, limit), order, np.nan),
        points.S_error / weak + points.G_error,
        np.max(np.abs(corners - log_tail(0, 0)), axis=0),
        np.where(known, doubt, ""),
    )


@ignoring_float_errors()
def between(
    points: Points, u: Array, problem: Problem | None, transitions: ArrayLike = ()
) -> Between:
    """The points at these heights. ``transitions`` lists intervals of u that are known to hold one.

    The given points ascend in u. Those with no prefactor serve for S alone.
    """
    scale = SCALE * (problem.total_weight if problem else 1)
    breaks = np.vstack([np.reshape(transitions, (-1, 2)), _suspect_gaps(points, problem)])
    z, cuts = np.arcsinh(u / scale), np.arcsinh(breaks / scale)
    usable = _away_from_zero(points, scale)
    whole = _away_from_zero(points[np.isfinite(points.F)], scale)
    shared = usable.start_error  # No polynomial magnifies it.
    own = replace(usable, S_error=np.maximum(usable.S_error - shared, ROUNDING * usable.S))
    f = interpolate(*_action_data(own, scale), cuts, z)
    nodes = np.arcsinh(whole.u / scale)
    skew = interpolate(nodes, whole.skew[None], whole.skew_error[None], cuts, z)
    dF_dz = interpolate(nodes, whole.F[None], whole.F_error[None], cuts, z).values[1]

    # With a = u dz/du: Lambda = u exp(f) first, and dLambda/dH = exp(f) second.
    stretch, (ratio, f_z, f_zz) = np.hypot(u, scale), (np.exp(f.values[0]), *f.values[1:])
    a, S, r = u / stretch, u**2 * ratio, u * np.sqrt(2 * ratio)
    first, second = 2 + a * f_z, 2 + a * (4 - a**2) * f_z + a**2 * (f_zz + f_z**2)
    G, slope = np.log(first * np.sqrt(ratio / 2)) - r * skew.values[0], 1 / (ratio * second)

    def error_of_G(f_errors: Array, skew_error: Array) -> Array:
        of_f = (1 + abs(r * skew.values[0])) * f_errors[0] / 2 + abs(a / first) * f_errors[1]
        return of_f + abs(r) * skew_error

    G_error = error_of_G(f.errors, skew.errors[0])
    second_error = (4 + 2 * abs(f_z)) * abs(a) * f.errors[1] + a**2 * f.errors[2]
    slope_error = f.errors[0] - np.log(np.maximum(1 - second_error / abs(second), 0))
    gaps = gaps_of(np.arcsinh(usable.u / scale), z)
    input_error = np.append(np.maximum(shared[:-1], shared[1:]), np.nan)[gaps]

    def linear(values: Array) -> Array:
        known = ~np.isnan(values)
        return np.interp(z, nodes[known], values[known]) if known.any() else np.nan * z

    def geometric(values: Array) -> Array:
        """For a term of order ε, which grows fast toward a transition."""
        return SMALL_TERM * np.expm1(linear(np.log1p(values / SMALL_TERM)))

    found = Points(
        u=u,
        Lambda=u * ratio * first,
        Lambda_error=abs(u) * ratio * (abs(first) * f.errors[0] + abs(a) * f.errors[1]),
        S=S,
        S_error=S * np.expm1(f.errors[0]) + input_error,
        start_error=input_error,
        F=G + np.log(abs(slope)) / 2,
        F_error=G_error + slope_error / 2,
        dH_dLambda=slope,
        G_error=G_error,
        skew=skew.values[0],
        skew_error=skew.errors[0],
        epsilon_limit=1 / geometric(1 / whole.epsilon_limit),
        zero_modes=linear(whole.zero_modes).round(),
        dF_dLambda=dF_dz * slope / stretch,
        anharmonicity=geometric(whole.anharmonicity),
    )
    is_inside = ((breaks[:, :1] < u) & (u < breaks[:, 1:])).any(axis=0)
    remainders = S * f.remainder[0], error_of_G(f.remainder, skew.remainder[0])
    return Between(found, *remainders, np.asarray(is_inside))


def _suspect_gaps(points: Points, problem: Problem | None) -> Array:
    """The intervals of u between two prefactors that may hold a transition: (gap, 2).

    There are three signs. The number of zero modes changes. Lambda or H jumps, so that their chord
    does not lie between the tangents. Or a rival minimum or a splitting is so near to either end
    that its ``epsilon_limit`` may fall to zero in between.
    """
    whole = points[np.isfinite(points.F)]
    low, high = whole[:-1], whole[1:]
    width, rise = high.u - low.u, high.Lambda - low.Lambda
    rises = width / np.array([low.dH_dLambda, high.dH_dLambda])
    slack = CHORD_SLACK * abs(rises).max(0) + low.Lambda_error + high.Lambda_error
    jumps = (rise < rises.min(0) - slack) | (rise > rises.max(0) + slack)
    area = width * np.maximum(abs(rise), abs(rises).min(0))
    least = np.minimum(low.epsilon_limit, high.epsilon_limit)
    is_near = least < AREAS * area
    trend = np.nan_to_num(np.diff(whole.epsilon_limit) / width, nan=0.0)
    falls = (
        np.append(0, -trend)[:-1] / low.epsilon_limit,
        np.append(trend, 0)[1:] / high.epsilon_limit,
    )
    is_near &= WIDTHS * width * np.fmax.reduce([*falls, abs(trend) / least]) > 1
    soft = may_split(whole.Lambda, problem)
    suspect = (soft[:-1] | soft[1:]) & (jumps | is_near | (low.zero_modes != high.zero_modes))
    return np.transpose([low.u, high.u])[suspect]


def may_split(Lambda: Array, problem: Problem | None) -> NDArray[np.bool_]:
    """At each Lambda, whether the path can have a rival or a soft mode."""
    return np.array([weak_noise.has_soft_mode(one, problem) for one in Lambda.tolist()], bool)


def _away_from_zero(points: Points, scale: float) -> Points:
    points = points[(points.u != 0) & (points.S > 0)]
    z = np.arcsinh(points.u / scale)
    distances = np.diff(z, prepend=z[:1], append=z[-1:])
    return points[abs(z) > NEAR_ZERO * np.minimum(distances[:-1], distances[1:])]


def _action_data(points: Points, scale: float) -> tuple[Array, Array, Array]:
    """z, then f and df/dz as rows, and then their errors."""
    u, Lambda, S = points.u, points.Lambda, points.S
    stretch, f_error = np.hypot(u, scale), points.S_error / S
    data = np.log(S / u**2), (Lambda / S - 2 / u) * stretch
    slope_error = (2 * abs(Lambda) * f_error + points.Lambda_error) / S * stretch
    return np.arcsinh(u / scale), np.array(data), np.array([f_error, slope_error])


def start_error(problem: Problem | None, Lambda: float) -> float:
    """How far S may be off at a given H, because h(x,0) is known only so well."""
    H_error, S_error = problem.input_errors(Lambda) if problem else (0.0, 0.0)
    return S_error + abs(Lambda) * H_error
