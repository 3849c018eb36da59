"""Imports point down the list in docs/architecture.md, with no circles, and each library has its place."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from hpcdmft.cli.arguments import COMMANDS
from hpcdmft.solvers.table import SOLVERS
from tests.support.models import ROOT

PACKAGE = ROOT / "hpcdmft"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or not path.name.startswith("__"))


def layers():
    listing = (ROOT / "docs/architecture.md").read_text().split("```")[1]
    rows = re.findall(r"(?m)^  (\S.*?)(?:  |$)", listing)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"(\w+)(?:/|\.py)", row)}


def imports(path):
    """Yields all that a module imports, also inside functions and under TYPE_CHECKING, as split dotted names."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_point_down():
    depth = layers()
    edges = {(part_of(path), name[1]) for path in MODULES for name in imports(path) if name[0] == "hpcdmft"}
    assert depth.keys() == set(map(part_of, MODULES))
    assert not {(user, used) for user, used in edges if user != used and depth[user] >= depth[used]}
    assert not {("solvers", "lattice"), ("lattice", "impurity"), ("solvers", "model"), ("solvers", "settings")} & edges
    loop = [name for path in MODULES if part_of(path) == "loop" for name in imports(path)]
    assert not [name for name in loop if name[:3] == ["hpcdmft", "runtime", "parallel"]]


def import_graph():
    """Maps each of our modules to those that it imports."""
    paths = {
        path.relative_to(ROOT).with_suffix("").parts: path
        for path in PACKAGE.rglob("*.py*")
        if path.suffix in (".py", ".pyi")
    }
    paths = {name[:-1] if name[-1] == "__init__" else name: path for name, path in paths.items()}

    def module_of(name):
        return name if name in paths else module_of(name[:-1])

    graph = {
        module: {module_of(tuple(name)) for name in imports(path) if name[0] == "hpcdmft"}
        for module, path in paths.items()
    }
    # These two import by name, at run time.
    graph["hpcdmft", "solvers", "table"] |= {("hpcdmft", "solvers", name, "plan") for name in SOLVERS}
    graph["hpcdmft", "cli", "dispatch"] |= {
        module_of(("hpcdmft", "cli", {"continue": "continuation"}.get(name, name))) for name in COMMANDS
    }
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph()
    assert ("hpcdmft", "job", "runner") in graph["hpcdmft", "api"]  # this import is inside a function
    assert set(TopologicalSorter(graph).static_order()) == graph.keys()  # a CycleError names the circle


def test_imports_are_absolute():
    """The other tests would not see a relative import."""
    nodes = [(path, node) for path in MODULES for node in ast.walk(ast.parse(path.read_text()))]
    assert not [path for path, node in nodes if isinstance(node, ast.ImportFrom) and node.level]


def test_each_solver_is_one_folder_and_one_line_of_the_table():
    folders = {path.parent.name for path in (PACKAGE / "solvers").glob("*/*.py")}
    assert folders == SOLVERS.keys()
    users = {
        ".".join(user[1:])
        for user, modules in import_graph().items()
        for used in modules
        if used[:2] == ("hpcdmft", "solvers") and folders & set(used[2:3]) and user[:3] != used[:3]
    }
    # The settings take the bound on solver.slices from Hirsch-Fye, and the benchmark times its kernel.
    assert users == {"solvers.table", "settings", "bench.rates"}


@pytest.mark.parametrize(
    ("library", "places"),
    [
        ("mpi4py", ("runtime/parallel.py",)),
        ("h5py", ("storage/", "formats/triqs.py")),
        ("matplotlib", ("report/", "bench/plot.py")),
        ("rich", ("cli/",)),
    ],
)
def test_library_stays_in_its_place(library, places):
    users = [path.relative_to(PACKAGE).as_posix() for path in MODULES if any(n[0] == library for n in imports(path))]
    assert users and not [user for user in users if not user.startswith(places)]
