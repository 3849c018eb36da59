"""Imports point down the list in docs/architecture.md, and each outside library has its place."""

import ast
import re

import pytest

from tests.support.models import ROOT

PACKAGE = ROOT / "hpcdmft"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or not path.name.startswith("__"))


def layers():
    listing = (ROOT / "docs/architecture.md").read_text().split("```")[1]
    rows = re.findall(r"(?m)^  (\S.*?)(?:  |$)", listing)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"(\w+)(?:/|\.py)", row)}


def imports(path):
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
