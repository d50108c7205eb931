"""The shape of the package: imports run one way, and files keep out of each other's private names."""

import ast
import graphlib
from pathlib import Path

import pytest

import statsmodels_wts

ROOT = Path(statsmodels_wts.__file__).parent
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}

# A module or folder may import from its own line and from earlier ones.
LAYERS = [
    "_core datasets",
    "_input",
    "cov_struct local_odds subsets",
    "_outcomes",
    "_fit",
    "report",
    "post _storage",
    "results",
    "model",
    "selection comparison pooling dropout",
    "imputation",
    "simulation",
    "__init__ example",
]
LAYER = {name: number for number, names in enumerate(LAYERS) for name in names.split()}


def imports(module):
    """The package's files that this one imports: at the top, inside functions, or for types alone."""
    for node in ast.walk(SOURCES[module]):
        paths = []
        if isinstance(node, ast.Import):
            paths = [(ROOT.name in alias.name, *alias.name.split(".")[1:]) for alias in node.names]
            paths = [tuple(rest) for ours, *rest in paths if ours]
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith(ROOT.name)):
            parts = node.module.split(".") if node.module else []
            base = (*module[: -node.level], *parts) if node.level else tuple(parts[1:])
            paths = [(*base, alias.name) for alias in node.names]
        for path in paths:
            options = path, (*path, "__init__"), path[:-1], (*path[:-1], "__init__")
            yield next(option for option in options if option in SOURCES)


def test_every_module_has_a_layer():
    assert {module[0] for module in SOURCES} - set(LAYER) == set()


@pytest.mark.slow
def test_imports_point_to_earlier_layers():
    upward = [(module, other) for module in SOURCES for other in imports(module) if LAYER[other[0]] > LAYER[module[0]]]
    assert upward == []


@pytest.mark.slow
def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) for module in SOURCES}
    assert ("_fit", "record") in graph["results", "base"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def libraries(tree):
    """The other packages that a file imports, in either form of the statement."""
    names = [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}


@pytest.mark.slow
def test_the_core_and_the_renderers_know_nothing_of_frames_and_fits():
    assert libraries(ast.parse("from pandas.api import types\nimport scipy.special")) == {"pandas", "scipy"}
    for module, tree in SOURCES.items():
        if module[0] == "_core":
            assert libraries(tree) & {"pandas", "patsy", "statsmodels", "matplotlib"} == set(), module
        if module[0] == "report":
            assert {other[0] for other in imports(module)} <= {"report", "_core", "_input"}, module


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_reaches(tree):
    """Private attributes of anything but self, unless this file defines them, and private names that it imports."""
    nodes = list(ast.walk(tree))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
    own |= {node.attr for node in attributes if ast.unparse(node.value) == "self" and isinstance(node.ctx, ast.Store)}
    for node in attributes:
        if ast.unparse(node.value) not in ("self", "cls", "super()") and node.attr not in own:
            yield ast.unparse(node)
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if is_private(alias.name) and alias.name not in LAYER)


@pytest.mark.slow
def test_no_file_touches_the_private_names_of_another():
    assert list(private_reaches(ast.parse("from .a import _b\nresults.model._data"))) == ["results.model._data", "_b"]
    assert [(module, name) for module, tree in SOURCES.items() for name in private_reaches(tree)] == []
