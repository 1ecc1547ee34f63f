"""Read the interaction and the spin-orbit coupling from the section [local] of a model file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyblens.core.models.interactions import four_index, kanamori, slater, spin_orbit
from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.validation import MAX_FLAVORS, InputError, choice, whole_number
from hyblens.formats.common.columns import read_columns
from hyblens.formats.native.toml_values import (
    as_array,
    as_flag,
    as_list,
    as_number,
    as_path,
    as_section,
    shown,
)


def _two_body(rows: object, flavors: Sequence[str]) -> Operator:
    terms = []
    for i, row in enumerate(as_list("local.two_body", rows, "a list of terms")):
        key = f"local.two_body[{i}]"
        if not isinstance(row, list) or len(row) != 5:
            raise InputError(f"{key}: expected [value, flavor, flavor, flavor, flavor], got {shown(row)}")
        a, b, c, d = (flavors[choice(key, name, flavors, "flavor")] for name in row[1:])
        if a == b or c == d:
            raise InputError(
                f"{key}: [value, a, b, c, d] means c+_a c+_b c_c c_d, which vanishes if a = b or c = d; "
                "U n_a n_b is [U, a, b, b, a]"
            )
        terms.append((as_number(key, row[0]), a, b, c, d))
    return two_body_operator(terms)


def _argument(key: str, name: str, value: object) -> Any:
    """Convert the value of a key into the Python argument of the same name."""
    if name == "density_only":
        return as_flag(key, value)
    if name == "basis":
        return (
            value if isinstance(value, str) else as_array(key, as_list(key, value, "a name or a matrix"), 2)
        )
    if name in ("F", "ratios"):
        return as_array(key, as_list(key, value, "a list"), 1)
    return as_number(key, value)


def _arguments(key: str, given: object, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    section = as_section(key, given, known, required)
    return {name: _argument(f"{key}.{name}", name, value) for name, value in section.items()}


def _spin_orbit(given: object, flavors: Sequence[str], basis_of_slater: Any) -> Operator:
    key = "local.spin_orbit"
    section = given if isinstance(given, dict) else {"strength": given}
    arguments = _arguments(key, section, ("strength", "basis"), ("strength",))
    if basis_of_slater is not None and arguments.setdefault("basis", basis_of_slater) != basis_of_slater:
        raise InputError(f"{key}.basis: differs from that of slater, but both describe the same flavors")
    if "basis" not in arguments:
        raise InputError(f'{key}: say which states the flavors are, as {{ strength = 0.3, basis = "t2g" }}')
    return spin_orbit(flavors, **arguments)


def _binary_array(path: Path) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # it never unpickles
    except (ValueError, EOFError):
        raise InputError(f"{path.name} is not an array of numbers as numpy.save writes it") from None
    if array.size > MAX_FLAVORS**4:
        raise InputError(f"{path.name}: the shape {array.shape} is too large for any model")
    return np.array(array)


def _listed_array(path: Path, size: int) -> np.ndarray:
    """Read rows of four indices, counted from 1, and a value or its real and imaginary part."""
    rows, entries = read_columns(path), dict[tuple[int, ...], list[float]]()
    if rows.shape[1] not in (5, 6):
        raise InputError(
            f"{path.name}: expected the columns i j k l U, or i j k l Re Im; got {rows.shape[1]}"
        )
    array = np.zeros((size,) * 4, complex)
    for row in rows.tolist():
        index = tuple(whole_number(f"{path.name}: an index", i, 1, size) for i in row[:4])
        if entries.setdefault(index, row) != row:
            raise InputError(f"{path.name}: the entry {index} has two values")
        array[tuple(i - 1 for i in index)] = complex(*row[4:])
    return array


def _four_index(given: object, flavors: Sequence[str], folder: Path | None) -> Operator:
    key = "local.four_index"
    section = as_section(key, given, ("order", "U", "file", "indices", "density_only"), ("order",))
    if ("U" in section) == ("file" in section):
        raise InputError(f"{key}: expected exactly one of the keys U and file")
    sizes, size = {"orbitals": len(flavors) // 2, "flavors": len(flavors)}, None
    if "indices" in section:
        choice(f"{key}.indices", section["indices"], list(sizes))
        size = sizes[section["indices"]]
    if "U" in section:
        array = as_array(f"{key}.U", section["U"], 4)
    elif (path := as_path(f"{key}.file", section["file"], folder)).suffix == ".npy":
        array = _binary_array(path)
    elif size is None:
        raise InputError(f'{key}.indices: say whether the file\'s indices count "orbitals" or "flavors"')
    else:
        array = _listed_array(path, size)
    density_only = as_flag(f"{key}.density_only", section.get("density_only", False))
    operator = four_index(flavors, array, order=section["order"], density_only=density_only)
    if size not in (None, len(array)):
        raise InputError(
            f"{key}.indices: there are {size} {section['indices']}, but the array has {len(array)}"
        )
    return operator


def parse_interaction(
    local: Mapping[str, Any], flavors: Sequence[str], folder: Path | None = None
) -> Operator:
    """Add up the keys two_body, kanamori, slater, four_index and spin_orbit. Files are sought in `folder`."""
    total, basis = _two_body(local.get("two_body", []), flavors), None
    if "kanamori" in local:
        known = ("U", "J", "U_prime", "density_only")
        total += kanamori(flavors, **_arguments("local.kanamori", local["kanamori"], known, ("U", "J")))
    if "slater" in local:
        arguments = _arguments(
            "local.slater", local["slater"], ("F", "U", "J", "ratios", "basis", "density_only")
        )
        basis = arguments.setdefault("basis", "cubic")
        total += slater(flavors, **arguments)
    if "four_index" in local:
        total += _four_index(local["four_index"], flavors, folder)
    if "spin_orbit" in local:
        total += _spin_orbit(local["spin_orbit"], flavors, basis)
    return total
