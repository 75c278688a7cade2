"""Which class a ``kind`` names, so that no part of a problem is stored or rebuilt as another."""

import inspect
import re
import warnings
from typing import Any

#: The modules of a script or a notebook, whose classes may later be moved to a file.
_SCRIPTS = {"__main__", "__mp_main__"}


def folded(kind: object) -> str:
    """The kind in lower case, with _ for each dash or space, as study files compare kinds."""
    return re.sub(r"[-– ]", "_", str(kind).strip().lower())


def is_ours(part: type) -> bool:
    """Whether the class is defined in this package."""
    return part.__module__.partition(".")[0] == "kpzsolve"


def register(part: Any, kinds: dict[str, Any]) -> None:
    """Enter a class under its ``kind``. It may replace only an earlier definition of itself."""
    for kind, holder in list(kinds.items()):
        if folded(kind) != folded(part.kind):
            continue
        modules = {holder.__module__, part.__module__}
        if holder.__name__ != part.__name__ or (is_ours(holder) and len(modules) > 1):
            base = owner(part, "kinds").__name__
            renamed = f", or first `del {base}.kinds[{kind!r}]` if it is that class renamed"
            raise ValueError(
                f"{part.__name__} cannot have kind = {part.kind!r}, since that names "
                f"{holder.__module__}.{holder.__name__} in study files and stores. Give it a kind "
                f"of its own{'' if is_ours(holder) else renamed}"
            )
        if len(modules) > 1 and not modules & _SCRIPTS:
            warnings.warn(
                f"kind {kind!r} now names {part.__module__}.{part.__name__}, in place of the "
                f"class of that name in {holder.__module__}",
                stacklevel=5,
            )
        del kinds[kind]
    kinds[part.kind] = part


def owner(part: type, name: str) -> type:
    """The class from which this one has an attribute."""
    return next(base for base in part.__mro__ if name in vars(base))


def own_names(part: type) -> set[str]:
    """The fields, methods and constants in a class's own body, less those that Python adds."""
    names = {name for name in vars(part) if not name.startswith(("__", "_abc_"))}
    return names | inspect.get_annotations(part).keys() | vars(part).keys() & {"__post_init__"}


def departs_from(part: type, parent: type) -> bool:
    """Whether a subclass adds a field, or redefines a method or a constant of its parent's."""
    return any(
        hasattr(parent, name) or name == "__post_init__" or name in inspect.get_annotations(base)
        for base in part.__mro__
        if base not in parent.__mro__
        for name in own_names(base)
    )
