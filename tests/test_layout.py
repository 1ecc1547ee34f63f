"""Imports run one way, and heavy libraries load only when they are used."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hyblens
import hyblens.analysis
import hyblens.reference

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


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
