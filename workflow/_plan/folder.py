"""How a study fits into what its folder holds: the same problem, on axes that may grow."""

import json
from collections.abc import Mapping
from typing import Any

from catalog import lattice
from catalog.store import Axis, Layout, Snapshot, StudyError
from kpzsolve import Problem
from workflow._study.family import BUILT_IN, numeric_keys
from workflow._study.model import Study, check_size

#: The released methods. Their study files keep the nodes that they have always had.
SYMMETRIC_NODES = ("spectral", "chernykh-stepanov")


def continued(study: Study, attrs: Mapping[Any, Any]) -> Study:
    """A study that names no method and no resolution goes on with those of its folder, which has
    these attributes, even if another method is now the default for its start."""
    is_free = study.method is None and "resolution" not in study.model_fields_set
    if not (is_free and attrs) or attrs["method"] == study.solver.name:
        return study
    if attrs["initial"]["kind"] != study.family.first.kind:
        return study
    kept = {"method": attrs["method"], "resolution": attrs["study"]["resolution"]}
    return Study.model_validate(dict(study) | kept)


def wanted_layout(study: Study, found: Snapshot) -> Layout:
    """The study's cells, on its own axes and on those that the folder has.

    It raises StudyError if the folder holds another study.
    """
    family, stored = study.family, lattice.further_axes(found.layout)
    if found.attrs:
        _check_same_problem(study, found)
    further = {}
    for name in {**family.axes, **stored}:
        labels, implied = family.labels(name), None
        if found.attrs and name not in stored:
            implied = type(labels[0])(found.attrs["initial"][name])
        further[name] = Axis(labels, {"long_name": f"{name} of the start"}, implied)
    subject = found.layout.subject or _subject(study)
    wanted = lattice.layout_of(further, study.Lambda, study.stored(subject), subject)
    whole = found.layout.extended(wanted)
    for axes in dict.fromkeys(variable.axes for variable in whole.variables.values()):
        check_size({name: len(whole.axes[name]) for name in axes})
    return wanted


def another_study(found: Snapshot, differences: list[str]) -> StudyError:
    """The refusal of a folder that differs from the study in these ways."""
    return StudyError(
        f"{found.folder} holds another study: {'; '.join(differences)}. Give this one another "
        "name, or another --output"
    )


def _subject(study: Study) -> dict[str, Any]:
    corners = [study.problem_of(start) for start in study.family.corners()]
    reach = (abs(end) for problem in corners for end in problem.span(0))
    subject: dict[str, Any] = {
        "method": study.solver.name,
        **_as_stored(study.problem.describe()),
        "initial": _as_stored(study.initial.describe()),
        "margin": max(lattice.LEAST_MARGIN, *reach),
    }
    if study.solver.name not in SYMMETRIC_NODES:
        subject["feet"] = lattice.feet_of(corners)
    return subject


def _check_same_problem(study: Study, found: Snapshot) -> None:
    was, now = found.attrs["initial"], _as_stored(study.initial.describe())
    kind, differences = was["kind"], []
    if _may_be_stored_as_parent(study, found):
        now["kind"] = kind
    if kind != now["kind"]:
        differences.append(f"its initial condition is {kind}, not {now['kind']}")
    else:
        numeric = numeric_keys(type(study.family.first))
        free = {*lattice.further_axes(found.layout)}
        free |= {key for key in study.family.axes if _is_a(numeric[key], was.get(key))}
        changed = [key for key in {**was, **now} if was.get(key) != now.get(key)]
        if key := next((key for key in changed if key not in free), None):
            hint = " (list both to make it an axis)" * (key in numeric and key in was)
            differences.append(
                f"its initial {kind} has another table of values"
                if isinstance(was.get(key), list)
                else f"its initial {kind} has {key} = {was.get(key)}, not {now.get(key)}{hint}"
            )
    for name in ("domain", "observable"):
        held = found.attrs.get(name, getattr(Problem, name).describe())
        if held != (asked := _as_stored(getattr(study, name).describe())):
            differences.append(f"its {name} is {_in_words(held)}, not {_in_words(asked)}")
    if (method := study.solver.name) != found.attrs["method"]:
        differences.append(f"its method is {found.attrs['method']}, not {method}")
    if differences:
        raise another_study(found, differences)


def _may_be_stored_as_parent(study: Study, found: Snapshot) -> bool:
    """A folder without fingerprints may hold a subclass under the kind of a user's own parent.

    Its results then have to show which of the two it is of.
    """
    kind = found.attrs["initial"]["kind"]
    is_own = all(kind != start.kind for start in BUILT_IN)
    return is_own and not found.layout.notes and study.family.kind.startswith(f"{kind}.")


def _in_words(description: Mapping[str, Any]) -> str:
    keys = (f"{key} = {value}" for key, value in description.items() if key != "kind")
    return " with ".join(filter(None, [description["kind"], ", ".join(keys)]))


def _is_a(sort: type, value: Any) -> bool:
    """Whether the value can be a label on an axis of ``int`` or of ``float``."""
    return isinstance(value, int | float) and (sort is float or float(value).is_integer())


def _as_stored(description: dict[str, Any]) -> dict[str, Any]:
    """JSON makes a list of a tuple."""
    return json.loads(json.dumps(description))
