"""Who may import whom."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
#: Each may import those before it.
PACKAGES = ("kpzsolve", "catalog", "workflow")


def imported(source, package):
    """Every name that the source imports, in full, also inside functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*base, node.module, alias.name)))


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def is_private(name):
    return any(part.startswith("_") and not part.endswith("__") for part in name.split("."))


def root(name):
    return name.partition(".")[0]


def goes_the_wrong_way(module, name):
    return root(name) in PACKAGES[PACKAGES.index(root(module)) + 1 :]


def reaches_into_another_package(module, name):
    home = "catalog.store" if within(name, "catalog.store") else root(name)
    return root(name) in PACKAGES and is_private(name) and not within(module, home)


def gives_a_solver_the_answer(module, name):
    above = "kpzsolve.__init__", "kpzsolve.theory", "kpzsolve.units"
    is_solver = within(module, "kpzsolve") and not any(within(module, one) for one in above)
    return is_solver and (name == "kpzsolve" or any(within(name, one) for one in above))


def gives_the_store_physics(module, name):
    is_plain = within(name, "catalog.store") or within(name, "catalog.disk")
    is_store = within(module, "catalog.store") or module == "catalog.disk"
    return is_store and root(name) in PACKAGES and not is_plain


@pytest.mark.parametrize(
    ("rule", "module", "breach"),
    [
        (goes_the_wrong_way, "catalog.lattice", "import workflow"),
        (reaches_into_another_package, "workflow._run.run", "from catalog import _digits"),
        (reaches_into_another_package, "catalog.lattice", "from .store._lock import LOCK"),
        (gives_a_solver_the_answer, "kpzsolve._solver.spectral.grid", "from ... import theory"),
        (gives_the_store_physics, "catalog.store._writer", "from catalog import lattice"),
    ],
)
def test_no_import_breaks_a_rule_that_would_catch_a_breach(rule, module, breach):
    assert all(rule(module, name) for name in imported(breach, module.split(".")[:-1]))
    breaches = []
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        parts = file.relative_to(ROOT).with_suffix("").parts
        names = imported(file.read_bytes(), parts[:-1])
        breaches += [(str(file), name) for name in names if rule(".".join(parts), name)]
    assert not breaches


@pytest.mark.slow
def test_a_worker_loads_nothing_but_the_solver():
    script = "import sys, kpzsolve.tasks; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"catalog", "workflow", "xarray", "zarr"} & {*loaded}
