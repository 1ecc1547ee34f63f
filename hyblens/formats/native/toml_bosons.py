"""Read the sections [[boson]] of a model file: single modes, and tables of D or of U(i nu)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hyblens.core.bosons.modes import Boson
from hyblens.core.bosons.table import SPIN_FLIP, BosonTable
from hyblens.core.validation import InputError, whole_number
from hyblens.formats.common.columns import read_columns
from hyblens.formats.native.toml_values import as_array, as_list, as_number, as_path, as_section, shown

# What each source of a table holds.
_KINDS = {
    "d_tau": "d_tau",
    "d_iw": "d_iw",
    "u_iw": "u_iw",
    "tau_file": "d_tau",
    "iw_file": "d_iw",
    "u_file": "u_iw",
}
# The keys that go with some of the sources only.
_OPTIONS = {"columns": ("tau_file", "iw_file", "u_file"), "nu": ("u_iw",), "bare": ("u_iw", "u_file")}
_OF_MODE = ("energy", "coupling")
_OF_SPIN_FLIPS = ("spin_flip", "jperp", "j_perp", "jperp_tau")


def _mode(key: str, entry: object) -> Boson:
    mode = as_section(key, entry, _OF_MODE, _OF_MODE)
    if not isinstance(coupling := mode["coupling"], dict):
        raise InputError(f"{key}.coupling: expected a table such as {{ up = 0.2 }}, got {shown(coupling)}")
    if any(isinstance(g, dict | list) for g in coupling.values()):
        raise InputError(f"{key}.coupling: expected one number for each flavor; {SPIN_FLIP}")
    numbers = {name: as_number(f"{key}.coupling.{name}", g) for name, g in coupling.items()}
    return Boson(as_number(f"{key}.energy", mode["energy"]), numbers)


def _table_file(
    key: str, table: Mapping[str, Any], source: str, folder: Path | None
) -> tuple[np.ndarray, np.ndarray]:
    """Read the grid, and the matrices [point, a, b] beside it. Twice a square of columns are Re and Im."""
    path = as_path(f"{key}.{source}", table[source], folder)
    try:
        numbers = read_columns(path)
    except InputError as error:
        raise InputError(f"{key}.{source}: {error}") from None
    if "columns" in table:
        wanted = as_list(f"{key}.columns", table["columns"], "a list of column numbers")
        numbers = numbers[:, [whole_number(f"{key}.columns", i, 1, numbers.shape[1]) - 1 for i in wanted]]
    count = max(numbers.shape[1] - 1, 0)
    parts = 1 if math.isqrt(count) ** 2 == count else 2
    size = math.isqrt(count // parts)
    if not size or parts * size**2 != count:
        raise InputError(
            f"{key}: {path.name} gives {numbers.shape[1]} columns, but needs the grid and then one function "
            "or a whole matrix, row by row, as real numbers or as Re and Im; see the key columns"
        )
    numbers = numbers[np.argsort(numbers[:, 0], kind="stable")]
    values = numbers[:, 1:] if parts == 1 else numbers[:, 1::2] + 1j * numbers[:, 2::2]
    return numbers[:, 0], values.reshape(-1, size, size)


def _table(key: str, table: Mapping[str, Any], source: str, beta: float, folder: Path | None) -> BosonTable:
    for name in table:
        if name in _OF_MODE or source not in _OPTIONS.get(name, (source,)):
            raise InputError(f"{key}.{name}: this key does not go with {source}")
    grid: np.ndarray | None
    if source.endswith("_file"):
        grid, values = _table_file(key, table, source, folder)
    else:
        values = as_array(f"{key}.{source}", as_list(f"{key}.{source}", table[source], "a list of points"))
        grid = as_array(f"{key}.nu", table["nu"], 1) if "nu" in table else None
    bare = as_array(f"{key}.bare", table["bare"], 2) if "bare" in table else None
    flavors = table.get("flavors")
    try:
        if _KINDS[source] == "u_iw":
            return BosonTable.from_crpa(values, grid, flavors, bare=bare)
        if _KINDS[source] == "d_iw":
            return BosonTable.from_matsubara(values, beta, flavors, nu=grid)
        return BosonTable(values, flavors, tau=np.linspace(0, beta, len(values)) if grid is None else grid)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _boson(key: str, entry: object, beta: float, folder: Path | None) -> Boson | BosonTable:
    if isinstance(entry, dict) and (flips := [name for name in entry if name.lower() in _OF_SPIN_FLIPS]):
        raise InputError(f"{key}.{flips[0]}: {SPIN_FLIP}")
    section = as_section(key, entry, (*_OF_MODE, *_KINDS, *_OPTIONS, "flavors"))
    sources = [name for name in _KINDS if name in section]
    if len(sources) > 1 or not (sources or set(section) <= set(_OF_MODE)):
        raise InputError(f"{key}: expected energy and coupling, or one of the keys {', '.join(_KINDS)}")
    return _table(key, section, sources[0], beta, folder) if sources else _mode(key, section)


def parse_bosons(sections: object, beta: float, folder: Path | None) -> list[Boson | BosonTable]:
    """Read the sections in their order. Files that they name are sought in `folder`."""
    entries = as_list("boson", sections, "sections headed [[boson]]")
    return [_boson(f"boson[{i}]", entry, beta, folder) for i, entry in enumerate(entries)]
