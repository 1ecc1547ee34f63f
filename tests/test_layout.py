"""Imports run one way, and heavy libraries load only when they are used."""

import ast
import pickle
import subprocess
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import pytest
from agreement import assert_agrees
from expected import expected

import hyblens
import hyblens.analysis
import hyblens.reference
from hyblens.moved import MOVED

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
FOLDERS = ("core", "reference", "fast", "analysis", "hyblens")


def sources():
    """The path of each module, by its name. The links in hyblens/ are not followed."""
    for folder in FOLDERS:
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(parts if folder == "hyblens" else ("hyblens", *parts))
            yield name.removesuffix(".__init__"), path


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            # reference/ imports relatively, so that a copy of the folder runs its own code.
            package = ["hyblens", *path.parents[node.level - 1].relative_to(ROOT).parts] if node.level else []
            yield from (".".join([*package, node.module, alias.name]) for alias in node.names)


def imports(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imported_names(path)]


@cache
def module_graph():
    """An edge for each import of one of our modules by another, also inside a function."""
    paths, graph = dict(sources()), nx.DiGraph()
    for module, path in paths.items():
        for name in imported_names(path):
            target = name if name in paths else name.rpartition(".")[0]
            if target.startswith("hyblens."):
                graph.add_edge(module, target)
    return graph


@pytest.mark.parametrize("depth", [2, 3, 4, 5])
def test_imports_form_no_cycle_between_packages_or_modules(depth):
    edges = [[".".join(name.split(".")[:depth]) for name in edge] for edge in module_graph().edges]
    graph = nx.DiGraph([(first, second) for first, second in edges if first != second])
    assert [cycle for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1] == []


def test_our_own_code_uses_no_old_path():
    assert set(module_graph()) <= set(dict(sources()))


def test_every_package_introduces_itself():
    for folder in {path.parent for _, path in sources()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8"))), folder


def test_every_released_module_path_imports():
    """The list leaves out the modules inside hyblens.fast, which are internal."""
    modules = dict(sources())
    for name in (DATA / "released-modules.txt").read_text().split():
        if name.startswith("hyblens.triqs") and not find_spec("triqs"):
            assert MOVED.get(name, name) in modules
        else:
            assert import_module(name) is import_module(MOVED.get(name, name))


def test_a_model_pickled_by_the_first_release_loads_and_solves():
    model = pickle.loads((DATA / "models" / "v1-minimal.pickle").read_bytes())
    assert isinstance(model, hyblens.Model)
    result = hyblens.solve(model, steps=1e6, seed=1, chains=1)
    assert_agrees(result.g_iw[:16], expected("minimal")["g_iw"], precision=0.03)


@pytest.mark.parametrize("folder", ["core", "reference", "fast", "analysis"])
def test_imports_run_one_way(folder):
    assert {name.split(".")[1] for name in imports(folder) if name.startswith("hyblens.")} <= {"core", folder}


def test_the_reference_solver_needs_numpy_only():
    assert {name.split(".")[0] for name in imports("reference")} - sys.stdlib_module_names == {
        "hyblens",
        "numpy",
    }


def test_building_a_model_loads_nothing_heavy():
    script = "import hyblens, sys; hyblens.load_model('satellites'); hyblens.solve; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numba", "sympy", "matplotlib", "networkx", "h5py", "scipy"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for package in (hyblens, hyblens.analysis, hyblens.reference):
        for name in package.__all__:
            assert getattr(package, name).__name__ == name
            assert f"`{name}" in page, name
