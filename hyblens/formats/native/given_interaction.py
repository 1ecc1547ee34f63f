"""The interaction that a user supplies for a file which lacks it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hyblens.core.models.operators import Operator
from hyblens.core.models.spins import spin_pairs
from hyblens.core.triqs_objects import is_operator, operator_terms
from hyblens.core.validation import InputError, choice
from hyblens.formats.common.text import read_text
from hyblens.formats.native.toml_interaction import parse_interaction
from hyblens.formats.native.toml_model import parse_toml

HOW_TO_SUPPLY = (
    "Supply it with --U (and --J for several orbitals), with --slater, or with --interaction FILE.toml; "
    "in Python, with import_problem(path, interaction=...)"
)
_FORMS = ("kanamori", "slater", "four_index", "two_body")


def _by_orbital(flavors: Sequence[str]) -> list[str]:
    """Order the flavors orbital by orbital, up before down, as `kanamori` and `slater` take them."""
    if len(flavors) == 2:
        return list(flavors)
    if not (pairs := spin_pairs(flavors)):
        raise InputError(
            f"interaction: the names {', '.join(flavors)} do not tell which two flavors share an orbital. "
            "In a file for --interaction, list them orbital by orbital, up before down, as flavors = [...]"
        )
    return [name for pair in pairs for name in pair]


def _read_table(path: Path) -> dict[str, Any]:
    """Read a TOML file, whose keys may stand at the top, or under [local] as in a model file."""
    text = read_text(path)
    try:
        table = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    local = table.pop("local") if isinstance(table.get("local"), dict) else {}
    if twice := set(table) & set(local):
        raise InputError(f"{path.name}: {min(twice)} is given twice")
    return table | local


def _is_for_orbitals(table: Mapping[str, Any]) -> bool:
    """Tell whether the flavors are surely meant as orbitals with two spins, which their names can pair."""
    basis = shell.get("basis", "cubic") if isinstance(shell := table.get("slater"), Mapping) else "cubic"
    return "four_index" not in table and isinstance(basis, str) and basis != "j"


def _from_table(table: Mapping[str, Any], flavors: Sequence[str], folder: Path) -> tuple[Operator, str]:
    for key in table:
        choice("interaction", key, (*_FORMS, "flavors"), "key")
    if not (forms := [form for form in _FORMS if form in table]):
        raise InputError(f"interaction: expected one of the keys {', '.join(_FORMS)}")
    if forms == ["two_body"]:
        return parse_interaction(table, flavors), "The interaction is the one that was supplied."
    for_orbitals = _is_for_orbitals(table)
    order = table.get("flavors") or (_by_orbital(flavors) if for_orbitals else None)
    if not isinstance(order, list | tuple) or sorted(map(str, order)) != sorted(flavors):
        raise InputError(f"interaction.flavors: expected a list with each of {', '.join(flavors)} once")
    if isinstance(numbers := table.get("kanamori"), Mapping) and "J" not in numbers:
        if len(order) > 2:
            raise InputError("interaction: several orbitals need Hund's coupling J beside U, even if it is 0")
        table = {**table, "kanamori": {**numbers, "J": 0}}
    orbitals = ", ".join(f"({up}, {down})" for up, down in zip(order[::2], order[1::2], strict=False))
    states = f"orbitals {orbitals}" if for_orbitals else f"flavors {', '.join(order)}"
    note = f"The interaction was supplied as {' and '.join(forms)}, on the {states}."
    return parse_interaction(table, order, folder), note


def given_interaction(given: object, flavors: Sequence[str]) -> tuple[Operator, str]:
    """Make the operator and a note from an Operator, a TOML file, or a mapping with such a file's keys."""
    if is_operator(given):
        given = Operator(operator_terms(given))
    if isinstance(given, Operator):
        return given, "The interaction is the one that was supplied."
    if isinstance(given, str | os.PathLike):
        path = Path(os.path.expanduser(given))
        return _from_table(_read_table(path), flavors, path.parent)
    if not isinstance(given, Mapping):
        raise InputError(f"interaction: expected an Operator, a TOML file or a mapping, got {given!r}")
    return _from_table(given, flavors, Path())
