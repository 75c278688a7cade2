"""What the solvers need to know of an initial condition."""

import dataclasses
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from kpzsolve._arrays import Array

#: Starting points whose h(x,0) + x²/2 is this far above the least have a weight of exp(-25).
DEPTH = 50.0
#: The search for starting points goes no further than this from the origin, in steps of 0.01.
HORIZON = 100.0
#: How many of the lowest starting points are tried when Lambda < 0.
MOST_FOOTHOLDS = 4


@dataclasses.dataclass(frozen=True)
class Initial(ABC):
    """The interface at t = 0.

    A new start is a frozen dataclass with a ``kind`` and a ``height``. Its fields become the keys
    of a study file's ``[initial]`` table. Everything else here has a default that suits any smooth
    profile.
    """

    #: The name in study files and on the command line.
    kind: ClassVar[str]
    #: Every start by its kind.
    kinds: ClassVar[dict[str, type["Initial"]]] = {}
    #: Whether h(x,0) may depart from ``height``, at the cost of ∫h_x² dx in S.
    rough: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Initial.kinds[cls.kind] = cls

    @abstractmethod
    def height(self, x: Array) -> Array:
        """h(x, 0)."""

    @property
    def age(self) -> float | None:
        """If Q(x,0) is a Gaussian, exp(-x²/(4 age)), its age. The spectral method needs one."""
        return None

    def symmetric(self, Lambda: float) -> bool:
        """Whether the optimal path is known to be even in x."""
        return False

    def on_grid(self, x: Array, volumes: Array) -> Array:
        """Q(x,0) = exp(-h/2) in cells of these volumes, up to a constant factor."""
        h = self.height(x)
        return np.exp((h[np.argmin(h + x**2 / 2)] - h) / 2)

    def noise_free(self, x: Array, t: Array) -> Array:
        """h(x,t) without noise: -2 ln of the heat kernel's average of exp(-h(y,0)/2)."""
        x, t = np.broadcast_arrays(x, t)
        pieces = np.array_split(np.stack([x.ravel(), t.ravel()]), 1 + x.size // 500, axis=1)
        return np.concatenate([self._average(*piece) for piece in pieces]).reshape(x.shape)

    def noise_free_H(self) -> float:
        """h(0,1) without noise."""
        return float(self.noise_free(np.zeros(()), np.ones(())))

    def span(self, Lambda: float) -> tuple[float, float]:
        """The interval of x outside which rho(x, 0) is negligible."""
        x, cost = self._landscape()
        inside = x[cost <= cost.min() + DEPTH + 1.4 * max(Lambda, 0) ** (2 / 3)]
        if max(-inside[0], inside[-1]) >= HORIZON:
            raise ValueError(
                f"h(x,0) + x²/2 must rise on both sides within |x| < {HORIZON:g}; this profile "
                "falls so fast that the height at t = 1 is set from further away, or is infinite"
            )
        return float(inside[0]), float(inside[-1])

    def footholds(self, Lambda: float) -> list[float]:
        """Where a soliton may set out from at t = 0: the lowest local minima of h(x,0) + x²/2."""
        x, cost = self._landscape()
        dips = 1 + np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
        dips = dips[cost[dips] <= cost.min() + DEPTH / 2]
        return [float(x[i]) for i in dips[np.argsort(cost[dips])][:MOST_FOOTHOLDS]]

    def check_covers(self, x: Array, weight: Array) -> None:  # noqa: B027
        """Raise ValueError if a path that sets out from x, with these weights, leaves the data."""

    def describe(self) -> dict[str, Any]:
        """The start as plain JSON, from which ``rebuild`` makes it again."""
        return {"kind": self.kind, **dataclasses.asdict(self)}

    @staticmethod
    def rebuild(description: Mapping[str, Any]) -> "Initial":
        """The start that a ``kind`` and its keys describe. Letter case does not matter."""
        given = {key.lower(): value for key, value in description.items()}
        kind = str(given.pop("kind", "flat")).strip().lower()
        if kind not in Initial.kinds:
            raise ValueError(f"kind {kind!r} is not one of {', '.join(sorted(Initial.kinds))}")
        build = Initial.kinds[kind].from_keys
        parameters = Initial.kinds[kind].keys()
        names = {name.lower(): name for name in parameters}
        for key in given.keys() - names.keys():
            known = ", ".join(parameters) or "none"
            raise ValueError(f"a {kind} start has no key {key!r}; its keys are: {known}")
        for key, name in names.items():
            if key not in given and parameters[name].default is inspect.Parameter.empty:
                raise ValueError(f"a {kind} start needs {name}")
        return build(**{names[key]: value for key, value in given.items()})

    @classmethod
    def keys(cls) -> Mapping[str, inspect.Parameter]:
        """The keys that ``from_keys`` takes."""
        return inspect.signature(cls).parameters

    @classmethod
    def from_keys(cls, *_: Any, **keys: Any) -> "Initial":
        return cls(**keys)

    def _landscape(self) -> tuple[Array, Array]:
        """The height that a path gets at (0, 1) by going straight there from (x, 0)."""
        x = np.linspace(-HORIZON, HORIZON, 20_001)
        return x, self.height(x) + x**2 / 2

    def _average(self, x: Array, t: Array) -> Array:
        """Find the integrand's peak in z = (y - x)/√(4t), then sum round it by trapezoids."""

        def exponent(z: Array) -> Array:
            return -(z**2) - self.height(x[:, None] + 2 * np.sqrt(t[:, None]) * z) / 2

        scouts = np.sinh(np.linspace(-5, 5, 401))
        peak = scouts[np.argmax(exponent(scouts), axis=1)]
        offsets, step = np.linspace(-12, 12, 2401, retstep=True)
        total = logsumexp(exponent(peak[:, None] + offsets), axis=1)
        return -2 * (total + math.log(step / math.sqrt(math.pi)))
