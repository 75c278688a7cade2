"""What a start, a domain and an observable share: a kind, keys, and a description in JSON."""

import dataclasses
import inspect
from abc import ABC
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from kpzsolve._problem.kinds import departs_from, folded, own_names, owner, register


@dataclasses.dataclass(frozen=True)
class Part(ABC):
    """One of the three parts of a problem: a frozen dataclass with a ``kind``.

    Its fields are the keys of its table in a study file. No two classes have one kind: a subclass
    that changes its parent and names no kind gets one such as ``flat.tilted``.
    """

    #: The name in study files and on the command line.
    kind: ClassVar[str]
    #: Every start, every domain or every observable, by its kind.
    kinds: ClassVar[dict[str, Any]]
    #: What messages call it: "start", "domain" or "observable".
    noun: ClassVar[str]
    #: The kind that is meant where none is named.
    default_kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            register(cls, cls.kinds)
        elif hasattr(cls, "kind") and departs_from(cls, owner(cls, "kind")):
            is_empty = not own_names(cls)
            cls.kind = f"{cls.kind}.{cls.__name__.lower()}"
            # cloudpickle copies a class by making an empty one on the same bases, and filling it.
            known = cls.kinds.get(cls.kind)
            if not (known and known.__bases__ == cls.__bases__ and is_empty):
                register(cls, cls.kinds)

    def check_range(self) -> None:  # noqa: B027
        """Raise ValueError unless its keys are in range, as rescaled variables.

        A ``Problem`` asks this. Until then the keys may be in the user's own units.
        """

    def scaled(self, x: float, t: float, h: float) -> "Part":
        """The same thing, with its lengths, times and heights multiplied by these factors."""
        if dataclasses.fields(self):
            raise ValueError(f"{self!r} does not say what units its keys have; define its `scaled`")
        return self

    def describe(self) -> dict[str, Any]:
        """Its kind and its keys as plain JSON, from which ``rebuild`` makes it again."""
        if not hasattr(self, "kind"):
            raise ValueError(
                f'a study stores its {self.noun} by name; give {type(self).__name__} a kind = "..."'
            )
        return {"kind": self.kind, **dataclasses.asdict(self)}

    @classmethod
    def rebuild(cls, description: Mapping[str, Any]) -> Self:
        """The one that a ``kind`` and its keys describe. Letter case does not matter."""
        given = {key.lower(): value for key, value in description.items()}
        kind = str(given.pop("kind", cls.default_kind)).strip().lower()
        kind = next((known for known in cls.kinds if folded(known) == folded(kind)), kind)
        if kind not in cls.kinds:
            raise ValueError(f"kind {kind!r} is not one of {', '.join(sorted(cls.kinds))}")
        parameters = cls.kinds[kind].keys()
        names = {name.lower(): name for name in parameters}
        for key in given.keys() - names.keys():
            known = ", ".join(parameters) or "none"
            raise ValueError(f"a {kind} {cls.noun} has no key {key!r}; its keys are: {known}")
        for key, name in names.items():
            if key not in given and parameters[name].default is inspect.Parameter.empty:
                raise ValueError(f"a {kind} {cls.noun} needs {name}")
        return cls.kinds[kind].from_keys(**{names[key]: value for key, value in given.items()})

    @classmethod
    def keys(cls) -> Mapping[str, inspect.Parameter]:
        """The keys that ``from_keys`` takes."""
        return inspect.signature(cls).parameters

    @classmethod
    def from_keys(cls, *_: Any, **keys: Any) -> Self:
        """The one that these keys of a study file describe."""
        return cls(**keys)
