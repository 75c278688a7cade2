"""What the solvers need to know of an initial condition."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from kpzsolve._initial.diffusion import diffuse
from kpzsolve._initial.fingerprint import changes, take
from kpzsolve._initial.kinds import departs_from, folded, is_ours, own_names, owner, register
from kpzsolve._initial.landscape import SCAN, Landscape
from kpzsolve._initial.survey import survey
from kpzsolve.arrays import Array, real_array

#: Of the noise-free height, relative: a few units in the last place of a long sum.
ROUNDING = 4e-15
#: What a built-in start knows in closed form, which holds only for its own ``height``.
CLOSED_FORMS = ("age", "symmetric", "noise_free", "on_grid")


@dataclasses.dataclass(frozen=True)
class Initial(ABC):
    """The interface at t = 0.

    A new start is a frozen dataclass with a ``kind`` and a ``height``. Its fields become the keys
    of a study file's ``[initial]`` table. Everything else here has a default that suits any
    profile. No two classes have one kind: a subclass that changes its parent and names no kind
    gets one such as ``flat.tilted``.
    """

    #: The name in study files and on the command line.
    kind: ClassVar[str]
    #: Every start by its kind.
    kinds: ClassVar[dict[str, type["Initial"]]] = {}
    #: Whether h(x,0) may depart from ``height``, at the cost of ∫h_x² dx in S.
    rough: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            register(cls, Initial.kinds)
        elif hasattr(cls, "kind") and departs_from(cls, owner(cls, "kind")):
            is_empty = not own_names(cls)
            cls.kind = f"{cls.kind}.{cls.__name__.lower()}"
            # cloudpickle copies a class by making an empty one on the same bases, and filling it.
            known = Initial.kinds.get(cls.kind)
            if not (known and known.__bases__ == cls.__bases__ and is_empty):
                register(cls, Initial.kinds)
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

    def symmetric(self, Lambda: float) -> bool:
        """Whether the optimal path is known to be even in x."""
        return False

    def knots(self) -> Array:
        """Points at which ``height`` is known not to be smooth. Any others are searched for."""
        return np.empty(0)

    def named_breaks(self) -> Array:
        """Points at which ``height`` or its slope is known to jump. Any others are searched for."""
        return np.empty(0)

    def plainly_joined(self) -> "Initial":
        """This start, but with a table that names no breaks joined by one spline."""
        return self

    def landscape(self) -> Landscape:
        """The survey of ``height``. It is made anew if a function's own parameters have changed."""
        scanned, known = real_array("h(x,0)", self.height(SCAN)), vars(self).get("_landscape")
        if known is None or not np.array_equal(known.scanned, scanned):
            surveyed = survey(self.height, self.knots(), self.named_breaks())
            known = vars(self)["_landscape"] = Landscape(self.height, surveyed, scanned)
        return known

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_landscape"}

    def on_grid(self, x: Array, volumes: Array) -> Array:
        """Q(x,0) = exp(-h/2) in cells of these volumes, up to a constant factor."""
        h = self.height(x)
        return np.exp((h[np.argmin(h + x**2 / 2)] - h) / 2)

    def noise_free(self, x: Array, t: Array) -> Array:
        """h(x,t) without noise: -2 ln of the heat kernel's average of exp(-h(y,0)/2)."""
        return diffuse(self.height, self.landscape().survey, x, t)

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
        """``height_error``, and the same for S, which a mere shift of h leaves alone."""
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

    def check_covers(self, x: Array, weight: Array) -> None:  # noqa: B027
        """Raise ValueError if a path that sets out from x, with these weights, leaves the data."""

    def describe(self) -> dict[str, Any]:
        """The start as plain JSON, from which ``rebuild`` makes it again."""
        if not hasattr(self, "kind"):
            name = type(self).__name__
            raise ValueError(f'a study stores its start by name; give {name} a kind = "..."')
        return {"kind": self.kind, **dataclasses.asdict(self)}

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

    @staticmethod
    def rebuild(description: Mapping[str, Any]) -> "Initial":
        """The start that a ``kind`` and its keys describe. Letter case does not matter."""
        given = {key.lower(): value for key, value in description.items()}
        kind = str(given.pop("kind", "flat")).strip().lower()
        kind = next((known for known in Initial.kinds if folded(known) == folded(kind)), kind)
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
        """The start that these keys of a study file describe."""
        return cls(**keys)
