"""``solve``: check the arguments, and choose the method."""

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._path.given_height import find
from kpzsolve._path.path import Path
from kpzsolve._path.refinement import Refinement
from kpzsolve._problem import Domain, Initial, Observable, Problem
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve.arrays import real_number
from kpzsolve.methods import choose_method


@ignoring_float_errors()
def solve(
    Lambda: float | None = None,
    *,
    H: float | None = None,
    initial: Initial = Flat(),
    domain: Domain = Line(),
    observable: Observable = Height(),
    method: str | None = None,
    resolution: int | None = None,
    rtol: float | None = None,
) -> Path:
    """The optimal path to a rare height, given its multiplier ``Lambda`` or the height ``H``.

    It solves h_t = h_xx - h_x²/2 + rho and rho_t = -rho_xx - (rho h_x)_x, with rho(x,1) =
    Lambda δ(x). Then H = h(0,1), S = ½∬rho², and -ln P(H) ≈ S/ε. That is the default problem. The
    ``domain`` may also be a ``Ring`` or a ``HalfLine``, and the ``observable`` any ``Height``,
    ``TimeAverage`` or ``SpaceAverage``, or a sum of them.

    The grid is refined until ``path.error <= rtol``. By default that is 1e-9 for the flat, droplet
    and parabolic starts (the ``"spectral"`` method), and for any other (``"spectral-elements"``)
    1e-8 if it is smooth, 1e-7 if it has kinks or is stationary, and 1e-6 if it jumps. Any other
    problem has spectral elements too, and 1e-7, or 1e-6 if its start jumps. The paper's
    method, ``"chernykh-stepanov"``, aims at 1e-5, and up to 1e-3 at its range's ends. For a table,
    ``path.error`` also counts what its rows leave in doubt, and so may exceed ``rtol``.

    With a ``resolution``, that one grid is solved, and the error is NaN. A doubtful answer raises
    ``ConvergenceError``, and a bad argument ``ValueError``.

    >>> path = solve(1000)
    >>> print(f"{path.H:.6f} {path.S:.3f}")
    131.735574 54908.040
    """
    if (Lambda is None) == (H is None):
        raise ValueError("give either Lambda or H")
    problem = Problem(initial, domain, observable)
    chosen = choose_method(method, problem, resolution_given=resolution is not None)
    if resolution is not None:
        if rtol is not None:
            raise ValueError("give either resolution, for one grid, or rtol, to refine; not both")
        chosen.check_resolution(resolution)
        resolution = int(resolution)
    if rtol is not None and not 0 < real_number("rtol", rtol) < 1:
        raise ValueError(f"rtol must lie between 0 and 1, not {rtol:g}")
    if Lambda is not None:
        Lambda = real_number("Lambda", Lambda)
        chosen.check_Lambda(Lambda, problem)
    if rtol is not None and rtol < chosen.tightest_rtol:
        raise ConvergenceError(
            f"rtol = {rtol:g} is below the rounding of the {chosen.name} method; "
            f"it can vouch for {chosen.tightest_rtol:g} at best"
        )
    refinement = Refinement(chosen.pose(problem), chosen, resolution, rtol)
    with one_thread():
        if Lambda is None:
            return find(refinement, real_number("H", H))
        return refinement.path(Lambda, *refinement.solve(Lambda, refinement.goal(Lambda)))
