"""How a study fits into what its folder holds: the same problem, on axes that may grow."""

import json
from collections.abc import Mapping
from typing import Any

from catalog import lattice
from catalog.store import Axis, Layout, Snapshot, StudyError
from kpzsolve import Problem
from kpzsolve.methods import METHODS
from kpzsolve.quantities.axes import keys_of, with_values
from workflow._study.family import BUILT_IN, numeric_keys
from workflow._study.model import Study, check_size

#: The released methods. Their study files keep the nodes that they have always had.
SYMMETRIC_NODES = ("spectral", "chernykh-stepanov")


def continued(study: Study, attrs: Mapping[Any, Any]) -> Study:
    """A study that names no method and no resolution goes on with those of its folder, which has
    these attributes, even if another method is now the default for its start."""
    is_free = study.method is None and "resolution" not in study.model_fields_set
    if not (is_free and study.given and "method" in attrs) or attrs["method"] == study.solver.name:
        return study
    method = METHODS.get(attrs["method"])
    if attrs["initial"]["kind"] != study.family.kind or not method:
        return study
    if not all(method.takes(problem) for _, problem in study.problems.every()):
        return study
    kept = {"method": attrs["method"], "resolution": attrs["study"].get("resolution")}
    return Study.model_validate(dict(study) | kept)


def wanted_layout(study: Study, found: Snapshot) -> Layout:
    """The study's cells, on its own axes and on those that the folder has.

    It raises StudyError if the folder holds another study.
    """
    problems, stored = study.problems, lattice.further_axes(found.layout)
    if found.attrs:
        _check_same_problem(study, found)
    further = {}
    for name in {**problems.axes, **stored}:
        (part, key), labels, implied = problems.keys[name], problems.labels(name), None
        if found.attrs and name not in stored:
            implied = type(labels[0])(_held(found)[part][key])
        title = f"{key.rpartition('.')[2]} of the {Problem.PARTS[part].noun}"
        further[name] = Axis(labels, {"long_name": title}, implied)
    subject = found.layout.subject or _subject(study)
    if "margin" in subject and study.given and study.histories and not _shares_nodes(study):
        raise StudyError(
            f"the histories in {found.folder} lie at the x that suit h(0,1), and would not resolve "
            "another observable. Set histories = false, or give another --output"
        )
    given, quantities = study.H or study.Lambda, study.stored(subject)
    wanted = lattice.layout_of(further, given, quantities, subject, found.layout)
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
    method = {"method": study.solver.name} if study.given else {}
    subject = {**method, **_as_stored(study.problems.describe())}
    if _shares_nodes(study):
        corners = study.problems.corners()
        reach = (abs(end) for problem in corners for end in problem.span(0))
        subject["margin"] = max(lattice.LEAST_MARGIN, *reach)
        if study.solver.name not in SYMMETRIC_NODES:
            subject["feet"] = lattice.feet_of(corners)
    return subject


def _shares_nodes(study: Study) -> bool:
    """Whether the histories of one Lambda can share their x, which follows from that Lambda."""
    return study.given == "Lambda" and all(p.is_height_on_line for _, p in study.problems.every())


def _held(found: Snapshot) -> dict[str, dict[str, Any]]:
    """The description of each part of the folder's problem, even of one that is the default."""
    return {n: found.attrs.get(n, getattr(Problem, n).describe()) for n in Problem.PARTS}


def _check_same_problem(study: Study, found: Snapshot) -> None:
    differences = [text for part in Problem.PARTS if (text := _difference(part, study, found))]
    if (given := lattice.given_axis(found.layout)) and study.given:  # Both have paths.
        if given != study.given:
            differences.append(f"it is over {given}, not over {study.given}")
        if (method := study.solver.name) != found.attrs["method"]:
            differences.append(f"its method is {found.attrs['method']}, not {method}")
    if differences:
        raise another_study(found, differences)


def _difference(part: str, study: Study, found: Snapshot) -> str:
    """How one part of the folder's problem differs from the study's, other than along an axis."""
    family, held = study.problems.families[part], _held(found)
    was, now = held[part], _as_stored(family.describe())
    kind = was["kind"]
    if part == "initial" and _may_be_stored_as_parent(study, found):
        now["kind"] = kind
    if kind != now["kind"]:
        if part == "initial":
            return f"its initial condition is {kind}, not {now['kind']}"
        return f"its {part} is {_in_words(was)}, not {_in_words(now)}"
    if kind == "sum":
        if _terms(was) == _terms(now):
            return ""
        return f"its {part} is {_in_words(was)}, not {_in_words(now)}"
    numeric, stored = numeric_keys(type(family.first)), lattice.further_axes(found.layout)
    free = {key for name, (own, key) in keys_of(held).items() if own == part and name in stored}
    free = (free & now.keys()) | {key for key in family.axes if _is_a(numeric[key], was.get(key))}
    for key in {**was, **now}:
        if was.get(key) == now.get(key) or key in free:
            continue
        if isinstance(was.get(key), list) and key not in numeric:
            return f"its {part} {kind} has another table of values"
        hint = " (list both to make it an axis)" * (key in numeric and key in was and key in now)
        return f"its {part} {kind} has {key} = {was.get(key)}, not {now.get(key)}{hint}"
    return ""


def _terms(total: Mapping[str, Any]) -> list[str]:
    """A sum's terms in a standard order, with the name of each axis in place of its labels."""
    names = {key: name for name, (_, key) in keys_of({"observable": total}).items()}
    terms = with_values(total, names)["terms"]
    return sorted(json.dumps(term, sort_keys=True) for term in terms)


def _may_be_stored_as_parent(study: Study, found: Snapshot) -> bool:
    """A folder without fingerprints may hold a subclass under the kind of a user's own parent.

    Its results then have to show which of the two it is of.
    """
    kind = found.attrs["initial"]["kind"]
    is_own = all(kind != start.kind for start in BUILT_IN)
    return is_own and not found.layout.notes and study.family.kind.startswith(f"{kind}.")


def _in_words(description: Mapping[str, Any]) -> str:
    if description["kind"] == "sum":
        return " + ".join(f"({_in_words(term)})" for term in description["terms"])
    keys = (f"{key} = {value}" for key, value in description.items() if key != "kind")
    return " with ".join(filter(None, [description["kind"], ", ".join(keys)]))


def _is_a(sort: type, value: Any) -> bool:
    """Whether the value can be a label on an axis of ``int`` or of ``float``."""
    return isinstance(value, int | float) and (sort is float or float(value).is_integer())


def _as_stored(description: dict[str, Any]) -> dict[str, Any]:
    """JSON makes a list of a tuple."""
    return json.loads(json.dumps(description))
