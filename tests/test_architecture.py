"""The imports keep to the table in docs/architecture.md."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mevi_fenics"


def part(module):
    """The row that a module belongs to: its folder or file, or its engine."""
    names = module.split(".")
    return "/".join(names[:2] if names[0] == "engines" else names[:1])


def allowed():
    rows = re.findall(r"^\| `([\w/]+?)(?:/|\.py)` \|.*\| (.*) \|$", (ROOT / "docs/architecture.md").read_text(), re.M)
    return {name: set(re.findall(r"`([\w/]+)`", cell)) for name, cell in rows}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def found():
    """For each row, the other rows and the libraries that it imports."""
    table = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        own = part(".".join(path.relative_to(PACKAGE).with_suffix("").parts))
        if not own.endswith("__init__"):
            inside, outside = table.setdefault(own, (set(), set()))
            for module in imports(path):
                library, _, rest = module.partition(".")
                (inside if library == "mevi_fenics" else outside).add(
                    part(rest) if library == "mevi_fenics" else library
                )
            inside -= {own, "errors", "__version__"}
    return table


def test_each_part_imports_what_the_table_says():
    assert {name: inside for name, (inside, _) in found().items()} == allowed()


def test_the_table_has_no_cycle_and_no_engine_imports_another():
    earlier = set()
    for name, imported in allowed().items():
        assert imported <= earlier, name
        assert not name.startswith("engines") or not any(other.startswith("engines") for other in imported)
        earlier.add(name)


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    needs = {}
    for module, path in paths.items():
        names = set(imports(path))
        needs[module] = paths.keys() & (names | {name.rpartition(".")[0] for name in names})
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


@pytest.mark.parametrize(
    ("library", "users"),
    [("torch", {"engines/svi", "backends", "linalg", "model"}), ("matplotlib", {"report", "synthetic"})],
)
def test_heavy_libraries_stay_in_their_parts(library, users):
    assert {name for name, (_, outside) in found().items() if library in outside} <= users
