"""The prefactor F, and what else the weak-noise probability needs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from kpzsolve._problem import Problem
from kpzsolve.quantities._quantity import Column, Point, Quantity
from kpzsolve.weak_noise import has_soft_mode, prefactor_reach

#: Roughly the seconds at a small Lambda, for a parabolic start and for any other.
PARABOLA_SECONDS, OTHER_SECONDS = 0.35, 1.4
#: That time doubles at about these values of Lambda.
NEGATIVE_DOUBLING, POSITIVE_DOUBLING = -38.0, 400.0
#: The seconds on a fixed mesh. They grow as the square of the number of places at which the mesh
#: is refined: the observable's terms, and a droplet.
FIXED_MESH_SECONDS = 1.0
#: They double at about this mass of a soliton, or at this |Lambda| of any path.
SOLITON_DOUBLING, CLOUD_DOUBLING = 15.0, 50.0
#: Two dips of h(x,0) + x²/2 may hold equal minima if their depths differ by less than this.
TIED_COST = 1e-3


@dataclass(frozen=True)
class Prefactors(Quantity):
    """F has grids of its own. It is computed once for a Lambda, and stands at each resolution."""

    key, noun = "prefactor", "prefactors"
    lacks = "the anharmonic term, whose next_order may be too small"
    repeated_along, uses_prefactor = ("resolution",), True
    columns: ClassVar = {
        "F": Column("prefactor: ln<exp(Lambda H/epsilon)> - (Lambda H - S)/epsilon"),
        "F_error": Column("absolute error of F"),
        "dH_dLambda": Column("slope of H against Lambda"),
        "dH_dLambda_error": Column("absolute error of dH_dLambda"),
        "skew": Column("shift of the tail probability's argument, over sqrt(epsilon)"),
        "skew_error": Column("absolute error of skew"),
        "epsilon_limit": Column("epsilon above which the weak-noise expansion fails"),
        "zero_modes": Column("number of zero modes, each of which adds -ln(epsilon)/2 to F"),
        "dF_dLambda": Column("rough slope of F against Lambda, for next_order"),
        "anharmonicity": Column("size of the soft mode's anharmonic term in ln P, over epsilon"),
    }

    def compute(self, point: Point, /) -> dict[str, Any]:
        return asdict(point.path._prefactor) | asdict(point.path._next_order_terms)

    def reach(self, problem: Problem) -> tuple[float, float]:
        return prefactor_reach(problem)

    def seconds(self, point: Point, /) -> float:
        Lambda, problem = point.rough_Lambda, point.problem
        if not problem.is_height_on_line:
            growth = problem.soliton_mass(Lambda) / SOLITON_DOUBLING
            growth += abs(Lambda) * problem.total_weight / CLOUD_DOUBLING
            sharp = len(problem.patches) + (problem.age == 0)
            return FIXED_MESH_SECONDS * sharp**2 * (1 + growth)
        growth = (Lambda / NEGATIVE_DOUBLING) ** 3 if Lambda < 0 else Lambda / POSITIVE_DOUBLING
        return (PARABOLA_SECONDS if problem.is_parabolic else OTHER_SECONDS) * (1 + growth)

    def outdated(self, point: Point) -> bool:
        return _was_released(point) and has_soft_mode(point.Lambda, point.problem)

    @classmethod
    def known_fault(cls, point: Point, labels: Mapping[str, Any]) -> str:
        if not _was_released(point) or point.problem.is_rough:
            return ""
        if not has_soft_mode(point.Lambda, point.problem):
            return ""
        costs = sorted(point.problem.foothold_costs(point.Lambda))
        tied = len(costs) > 1 and costs[1] - costs[0] < TIED_COST
        return "its grid may have cut off one of two equal minima" * bool(tied)


def _was_released(point: Point) -> bool:
    """Whether a version with no revisions could have stored it: h(0,1) on the line, over Lambda."""
    return point.given == "Lambda" and point.problem.is_classic
