"""Imports between the package's parts point one way, also inside functions."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "psa_dist"

# A part may import only from the layers below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"analysis", "published"},
    {"api"},
    {"plans", "solution"},
    {"plotting"},
    {"driver", "reading"},
    {"engine", "models"},
    {"series", "store", "clusters"},
    {"sweeps"},
    {"lattice"},
    {"__init__", "direct", "display", "kernels"},
    {"errors", "signals", "version"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imported_names(node):
    if isinstance(node, ast.ImportFrom):
        assert not node.level, f"line {node.lineno} has a relative import"
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


@pytest.fixture(scope="module")
def imports():
    """The importing part, the imported one, and the place."""
    return [
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), name.split(".")[1], file, node)
        for file in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        for name in imported_names(node)
        if name.startswith("psa_dist.")
    ]


def places(imports, is_wrong):
    return [
        f"{file}:{node.lineno} imports {target}"
        for source, target, file, node in imports
        if source != target and is_wrong(source, target)
    ]


def test_every_part_has_a_layer(imports):
    assert {part for found in imports for part in found[:2]} == set(DEPTH)


def test_imports_point_down(imports):
    assert not places(imports, lambda source, target: DEPTH[target] <= DEPTH[source])


def test_the_direct_solver_shares_no_code_with_the_sweep(imports):
    allowed = [("analysis", "direct"), ("direct", "errors")]
    assert not places(imports, lambda *pair: "direct" in pair and pair not in allowed)
