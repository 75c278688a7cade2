"""Which class a ``kind`` names, so that no start is stored or rebuilt as another."""

import inspect
import re
import warnings
from typing import Any

#: The modules of a script or a notebook, whose classes may later be moved to a file.
_SCRIPTS = {"__main__", "__mp_main__"}


def folded(kind: object) -> str:
    """Two kinds that agree in this are the same word in a study file."""
    return re.sub(r"[-– ]", "_", str(kind).strip().lower())


def is_ours(start: type) -> bool:
    """Whether the class is defined in this package."""
    return start.__module__.partition(".")[0] == "kpzsolve"


def register(start: Any, kinds: dict[str, Any]) -> None:
    """Enter a class under its ``kind``. It may replace only an earlier definition of itself."""
    for kind, holder in list(kinds.items()):
        if folded(kind) != folded(start.kind):
            continue
        modules = {holder.__module__, start.__module__}
        if holder.__name__ != start.__name__ or (is_ours(holder) and len(modules) > 1):
            base = owner(start, "kinds").__name__
            renamed = f", or first `del {base}.kinds[{kind!r}]` if it is that class renamed"
            raise ValueError(
                f"{start.__name__} cannot have kind = {start.kind!r}, since that names "
                f"{holder.__module__}.{holder.__name__} in study files and stores. Give it a kind "
                f"of its own{'' if is_ours(holder) else renamed}"
            )
        if len(modules) > 1 and not modules & _SCRIPTS:
            warnings.warn(
                f"kind {kind!r} now names {start.__module__}.{start.__name__}, in place of the "
                f"class of that name in {holder.__module__}",
                stacklevel=5,
            )
        del kinds[kind]
    kinds[start.kind] = start


def owner(start: type, name: str) -> type:
    """The class from which this one has an attribute."""
    return next(base for base in start.__mro__ if name in vars(base))


def own_names(start: type) -> set[str]:
    """The fields, methods and constants in a class's own body, less those that Python adds."""
    names = {name for name in vars(start) if not name.startswith(("__", "_abc_"))}
    return names | inspect.get_annotations(start).keys() | vars(start).keys() & {"__post_init__"}


def departs_from(start: type, parent: type) -> bool:
    """Whether a subclass adds a field, or redefines a method or a constant of its parent's."""
    return any(
        hasattr(parent, name) or name == "__post_init__" or name in inspect.get_annotations(base)
        for base in start.__mro__
        if base not in parent.__mro__
        for name in own_names(base)
    )
