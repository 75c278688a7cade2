"""The names of a study's axes. They are part of the stored format.

A *description* is what ``describe`` gives for a start, a domain or an observable. In a study, it
has a list of labels in place of each key that is an axis.
"""

from collections.abc import Container, Mapping
from typing import Any

from kpzsolve._problem import Problem
from kpzsolve.quantities._quantity import Quantity

#: The variables of the convergence stage, on which the other stages build.
_DERIVED = {"H_error", "S_error", "order", "verdict", "order_parameter_error"}


def is_reserved(name: str) -> bool:
    """Whether the results have their own use for a name. Axes must differ by more than case."""
    axes, variables = {"lambda", "t", "node", "manifest"}, set(_DERIVED)
    axes.update(map(str.casefold, every_own_dimension()))
    for quantity in Quantity.kinds.values():
        variables.update(quantity.stored_columns(), quantity.fields)
    return name in variables or name.casefold() in axes


def own_axes(quantity: Quantity | type[Quantity], names: Container[Any]) -> dict[str, str]:
    """The name of each of a quantity's ``axes``, by its key, in a study that has these ``names``.

    That is the key itself or, if another quantity had taken it first, as in ``simulation_seed``.
    """
    prefixed = {key: f"{quantity.key}_{key}" for key in quantity.axes}
    return {key: name if name in names else key for key, name in prefixed.items()}


def every_own_dimension() -> set[str]:
    """Each name that a quantity's own axis, or a dimension of one of its arrays, may have."""
    names = set[str]()
    for quantity in Quantity.kinds.values():
        names.update(quantity.axes, (f"{quantity.key}_{key}" for key in quantity.axes))
        names.update(*(column.within for column in quantity.columns.values()))
    return names


def keys_of(parts: Mapping[str, Mapping[str, Any]]) -> dict[str, tuple[str, str]]:
    """Each key of these descriptions as (part, key), by the name that an axis of that key has.

    That is the key itself or, where that name is taken, ``<part>_<key>``. Of the terms of a sum,
    only the keys that are axes have a name. If both names are taken, it has the term's number too.

    >>> names = keys_of({"initial": {"slope": 1}, "domain": {"slope": 0}, "observable": {"x": 0}})
    >>> list(names)
    ['slope', 'domain_slope', 'observable_x']
    """
    keys: dict[str, tuple[str, str]] = {}
    for part in (part for part in Problem.PARTS if part in parts):
        earlier = {name.casefold() for name in keys}
        for key, value in flattened(parts[part]).items():
            *term, word = key.split(".")
            if word == "kind" or (term and not isinstance(value, list)):
                continue
            is_taken = is_reserved(word) or word.casefold() in earlier
            name = f"{part}_{word}" if is_taken else word
            if term and name in keys:
                name = f"{part}{int(term[1]) + 1}_{word}"
            keys[name] = part, key
    return keys


def flattened(description: Mapping[str, Any]) -> dict[str, Any]:
    """Its keys and values. The x of a sum's first term has the key ``terms.0.x``."""
    if description.get("kind") != "sum":
        return dict(description)
    terms = enumerate(description["terms"])
    keys = {f"terms.{n}.{key}": value for n, term in terms for key, value in term.items()}
    return {"kind": "sum", **keys}


def with_values(description: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the description, with these values for keys that ``flattened`` names."""
    if description.get("kind") != "sum":
        return {**description, **values}
    terms = [
        {key: values.get(f"terms.{n}.{key}", value) for key, value in term.items()}
        for n, term in enumerate(description["terms"])
    ]
    return {"kind": "sum", "terms": terms}
