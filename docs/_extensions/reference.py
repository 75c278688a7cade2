"""Make the reference from the docstrings, and warn of each public thing that has none."""

import inspect
import json
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation

import catalog
import kpzsolve
import workflow
from kpzsolve.arrays import Array
from workflow._cli import main

_warn = logging.getLogger(__name__).warning


def _escaped(line: str) -> str:
    """Docstrings write |x| and a*b as in mathematics. Only ``code`` is markup."""
    pieces = re.split("(``.*?``)", line)
    pieces[::2] = (re.sub(r"([|*`])", r"\\\1", piece) for piece in pieces[::2])
    return "".join(pieces)


def _prepare(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    if "".join(lines).startswith(f"{name.rpartition('.')[2]}("):  # A dataclass writes its own.
        lines.clear()
    verbatim = False
    for number, line in enumerate(lines):
        verbatim = line.startswith(">>>") or (verbatim and bool(line))
        lines[number] = line if verbatim else _escaped(line)


def _shorten(app: Sphinx, what: str, name: str, thing: Any, options: Any, *parts: str) -> tuple:
    """Give numpy's types their names back."""

    def short(part: str) -> str:
        for alias, named in ((ArrayLike, "ArrayLike"), (Array, "ndarray")):
            for mode in ("smart", "fully-qualified-except-typing"):
                part = part and part.replace(stringify_annotation(alias, mode), named)
        return part

    return tuple(map(short, parts))


def _escape_help(app: Sphinx, context: Any, lines: list[str]) -> None:
    lines[:] = (line.replace("|", r"\|") if line.startswith(" ") else line for line in lines)


def _skip_imported(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> bool | None:
    return True if inspect.isclass(thing) and thing.__module__ == "collections.abc" else None


def _check_described(app: Sphinx, domain: str, what: str, content: nodes.Element) -> None:
    if domain == "py" and not any(isinstance(child, nodes.paragraph) for child in content):
        signature = content.parent[0]
        _warn(f"the public {what} {signature['module']}.{signature['fullname']} has no docstring")


class StudyKeys(SphinxDirective):
    """The fields of a model or of a start, with their defaults and their ``#:`` comments."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        model = pkgutil.resolve_name(self.arguments[0])
        comments = ModuleAnalyzer.for_module(model.__module__).find_attr_docs()
        lines = []
        for key, field in model.model_fields.items():
            if not (comment := comments.get((model.__name__, key))):
                _warn(f"the study key {key} has no comment")
            default = field.default
            plain = isinstance(default, str | int | tuple) and default != ()
            remark = f" (default ``{json.dumps(default)}``)" if plain else ""
            lines += [f"``{key}``{' (required)' if field.is_required() else remark}"]
            lines += [f"    {_escaped(line)}" for line in comment or [""]]
        return self.parse_text_to_nodes("\n".join(lines))


class PartKeys(SphinxDirective):
    """Each ``kind`` of start, of domain or of observable, with its keys."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        lines = []
        for kind, part in sorted(pkgutil.resolve_name(self.arguments[0]).kinds.items()):
            if kind == "sum":  # A file gives it as several tables.
                continue
            keys = "".join(f", ``{key}``" for key in part.keys())  # noqa: SIM118 - it is no dict
            about = inspect.getdoc(part.from_keys if "from_keys" in vars(part) else part) or ""
            lines += [f'``kind = "{kind}"``{keys}', f"    :class:`kpzsolve.{part.__name__}`."]
            lines += [f"    {_escaped(line)}" for line in about.partition("\n\n")[0].splitlines()]
        return self.parse_text_to_nodes("\n".join(lines))


def _public_modules() -> Iterator[str]:
    for package in (kpzsolve, catalog, workflow):
        yield package.__name__
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "._" not in module.name:
                yield module.name


def _check_that_nothing_is_left_out(app: Sphinx, env: BuildEnvironment) -> None:
    listed = env.domains.python_domain.objects
    for module in _public_modules():
        package = module.partition(".")[0]
        if module not in listed:
            _warn(f"the module {module} is not in the reference")
        for name in getattr(pkgutil.resolve_name(module), "__all__", ()):
            deprecated = hasattr(pkgutil.resolve_name(f"{module}:{name}"), "__deprecated__")
            if not (deprecated or {f"{module}.{name}", f"{package}.{name}"} & listed.keys()):
                _warn(f"{module}.{name} is public, and is not in the reference")
    for command in main.commands.values():
        options = (option for option in command.params if option.param_type_name == "option")
        if not (command.help and all(vars(option).get("help") for option in options)):
            _warn(f"kpz {command.name}, or one of its options, has no help")


def setup(app: Sphinx) -> None:
    app.add_directive("study-keys", StudyKeys)
    app.add_directive("part-keys", PartKeys)
    app.connect("autodoc-process-docstring", _prepare)
    app.connect("autodoc-process-signature", _shorten)
    app.connect("autodoc-skip-member", _skip_imported)
    app.connect("sphinx-click-process-options", _escape_help)
    app.connect("object-description-transform", _check_described)
    app.connect("env-check-consistency", _check_that_nothing_is_left_out)
