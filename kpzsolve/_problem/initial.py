"""What the solvers need to know of an initial condition."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from kpzsolve._problem.diffusion import diffuse
from kpzsolve._problem.fingerprint import changes, take
from kpzsolve._problem.kinds import is_ours, owner
from kpzsolve._problem.landscape import SCAN, Landscape
from kpzsolve._problem.part import Part
from kpzsolve._problem.spline.scatter import Scatter
from kpzsolve._problem.survey import cost_of, survey
from kpzsolve.arrays import Array, real_array

#: Of the noise-free height, relative: a few units in the last place of a long sum.
ROUNDING = 4e-15
#: What a built-in start knows in closed form, which holds only for its own ``height``.
CLOSED_FORMS = ("age", "symmetric", "noise_free", "on_grid")


@dataclasses.dataclass(frozen=True)
class Initial(Part):
    """The interface at t = 0.

    A new start is a frozen dataclass with a ``kind`` and a ``height``. Its fields become the keys
    of a study file's ``[initial]`` table. Everything else here has a default that suits any
    profile. Where a method speaks of H or of a path, it means h(0,1) on the infinite line.
    """

    kinds: ClassVar[dict[str, type["Initial"]]] = {}
    noun, default_kind = "start", "flat"
    #: Whether h(x,0) may depart from ``height``, at the cost of ∫h_x² dx in S.
    rough: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass of a built-in start that has its own height gets the general methods back.
        if not is_ours(owner(cls, "height")):
            for name in (*CLOSED_FORMS, *(() if cls.rough else ("span",))):
                if (parent := owner(cls, name)) is not Initial and is_ours(parent):
                    setattr(cls, name, vars(Initial)[name])

    @abstractmethod
    def height(self, x: Array) -> Array:
        """h(x, 0)."""

    @property
    def age(self) -> float | None:
        """If Q(x,0) is a Gaussian, exp(-x²/(4 age)), its age. The spectral method needs one."""
        return None

    @property
    def is_flat(self) -> bool:
        """Whether ``height`` is known to be 0 everywhere."""
        owned = is_ours(owner(type(self), "height"))
        return owned and (self.rough or self.age == math.inf)

    def scaled(self, x: float, t: float, h: float) -> "Initial":
        """A start with no scale of its own stays as it is. Any other becomes a ``Profile``."""
        if self.is_flat or self.age == 0:
            return self
        profile: Any = Initial.kinds["profile"]
        return profile(lambda y: _times(h, self.height(y / x)), breaks=x * self.named_breaks())

    def roughness_variance(self) -> float:
        """σ², if the start is ``rough`` and its slopes cost ∫h_x²/σ² dx. Otherwise 0."""
        return float(self.rough)

    def symmetric(self, Lambda: float) -> bool:
        """Whether the optimal path is known to be even in x."""
        return False

    def knots(self) -> Array:
        """Points at which ``height`` is known not to be smooth. Any others are searched for."""
        return np.empty(0)

    def named_breaks(self) -> Array:
        """Points at which ``height`` or its slope is known to jump. Any others are searched for."""
        return np.empty(0)

    def spline(self) -> Callable[[Array], Array] | None:
        """``height``, if it is a cubic between its knots and has no breaks but the named ones."""
        return None

    def scatter(self) -> Scatter | None:
        """The random part of a rough or noisy table's error, which ``height_error`` leaves out."""
        return None

    def plainly_joined(self) -> "Initial":
        """This start, but with a table that names no breaks joined by one spline."""
        return self

    def on_ring(self, length: float) -> "Initial":
        """This start, but with a table over one period continued round a ring of this length."""
        return self

    def landscape(self) -> Landscape:
        """The survey of ``height``. It is made anew if a function's own parameters have changed."""
        scanned, known = real_array("h(x,0)", self.height(SCAN)), vars(self).get("_landscape")
        if known is None or not np.array_equal(known.scanned, scanned):
            surveyed = survey(self.height, self.knots(), self.named_breaks(), self.spline())
            known = vars(self)["_landscape"] = Landscape(self.height, surveyed, scanned)
        return known

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_landscape"}

    def on_grid(self, x: Array, volumes: Array) -> Array:
        """Q(x,0) = exp(-h/2) in cells of these volumes, up to a constant factor."""
        h = self.height(x)
        return np.exp((h[np.argmin(cost_of(x, h))] - h) / 2)

    def noise_free(self, x: Array, t: Array) -> Array:
        """h(x,t) without noise: -2 ln of the heat kernel's average of exp(-h(y,0)/2)."""
        return diffuse(self.height, self.landscape().survey.panels, x, t)

    def noise_free_H(self) -> float:
        """h(0,1) without noise."""
        return float(self.noise_free(np.zeros(()), np.ones(())))

    def height_error(self, Lambda: float) -> float:
        """How far H may be off, on any grid, because h(x,0) is known only so well."""
        if self.age is not None:
            return 0.0
        landscape = self.landscape()
        return landscape.effect(landscape.survey.edges, landscape.survey.noise, Lambda)

    def doubt(self, Lambda: float) -> tuple[float, float]:
        """The errors of H and of S that come of knowing h(x,0) only so well.

        The first is ``height_error``. That of S is |Lambda| times as large, and smaller still for
        |Lambda| < 1, where an error of h(x,0) mostly shifts H and leaves S alone.
        """
        error = self.height_error(Lambda)
        return error, error * abs(Lambda) * min(abs(Lambda), 1)

    def rounding(self) -> float:
        """How far rounding alone may move ``noise_free_H``."""
        H = abs(self.noise_free_H())
        return ROUNDING * (H if self.age is not None or self.rough else H + 1)

    def span(self, Lambda: float) -> tuple[float, float]:
        """The interval of x outside which rho(x, 0) is negligible."""
        return self.landscape().span(Lambda)

    def footholds(self, Lambda: float) -> list[float]:
        """The x from which a soliton may set out: the lowest local minima of h(x,0) + x²/2."""
        return self.landscape().dips()

    def check_covers(self, x: Array, weight: Array) -> None:
        """Raise ValueError if a path that sets out from x, with these weights, leaves the data."""

    def fingerprint(self) -> dict[str, Any]:
        """A few numbers, as plain JSON, that change if an edit of the code changes the start."""
        owners = {owner(type(self), name) for name in ("noise_free", "noise_free_H")}
        return take(self, closed_forms=owners != {Initial})

    def changes_since(self, fingerprint: Mapping[str, Any]) -> list[str]:
        """How the start differs from the one that had this fingerprint, in words."""
        return changes(fingerprint, self.fingerprint())

    def call_if_unchanged(
        self, fingerprint: Mapping[str, Any], function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Make a call in a worker, unless that has other code for the start than its driver."""
        if found := self.changes_since(fingerprint):
            raise ValueError(
                f"the {self.kind} start is not the same in the worker: {'; '.join(found)}. Restart "
                "the workers if its module was edited, and let it depend on its fields alone"
            )
        return function(*arguments)


def _times(factor: float, h: Array) -> Array:
    """An infinite height marks a place where there is no interface, whatever its sign."""
    return np.where(np.isinf(h), np.inf, factor * h)
