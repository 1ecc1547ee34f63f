"""Read our own model file."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hyblens.core.baths.bath import Band, Site
from hyblens.core.baths.table import Table, checked_precision
from hyblens.core.models.model import Model, checked_flavors
from hyblens.core.validation import (
    InputError,
    positive_number,
    real_number,
    whole_number,
)
from hyblens.formats.common.columns import read_with_heading
from hyblens.formats.common.text import UNDECODED, plain
from hyblens.formats.native.toml_bosons import parse_bosons
from hyblens.formats.native.toml_interaction import parse_interaction
from hyblens.formats.native.toml_values import (
    FORMAT_VERSION,
    SECTIONS,
    as_array,
    as_flag,
    as_list,
    as_number,
    as_path,
    as_section,
    shown,
)

_TABLE_SOURCES = ("delta_tau", "delta_iw", "tau_file", "iw_file")
# Outside strings and comments, typographic blanks and Fortran exponents can mean only one thing.
_STRING_OR_LOOKALIKE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[^\t\n -~]|(?<=\d)[dD](?=[-+]?\d+\s*(?:[],}#]|$))""", re.M
)


def _coupling(key: str, value: object) -> dict[str, complex]:
    if not isinstance(value, dict):
        raise InputError(f"{key}.coupling: expected a table such as {{ up = 0.2 }}, got {shown(value)}")
    return {name: as_number(f"{key}.coupling.{name}", number) for name, number in value.items()}


def _site(key: str, entry: object) -> Site:
    site = as_section(key, entry, ("energy", "coupling"), ("energy", "coupling"))
    return Site(as_number(f"{key}.energy", site["energy"]), _coupling(key, site["coupling"]))


def _band(key: str, entry: object) -> Band:
    band = as_section(key, entry, ("shape", "edges", "coupling"), ("shape", "edges", "coupling"))
    return Band(band["shape"], as_array(f"{key}.edges", band["edges"], 1), _coupling(key, band["coupling"]))


def _table(key: str, entry: object, flavors: Sequence[str], beta: float, folder: Path | None) -> Table:
    table = as_section(key, entry, (*_TABLE_SOURCES, "flavors", "columns", "matrix", "precision"))
    names = as_list(f"{key}.flavors", table.get("flavors", list(flavors)), "a list of names")
    sources = [name for name in _TABLE_SOURCES if name in table]
    if len(sources) != 1:
        raise InputError(f"{key}: expected exactly one of the keys {', '.join(_TABLE_SOURCES)}")
    source, grid = sources[0], None
    if source.endswith("_file"):
        grid, values = _table_file(key, table, source, names, folder)
    elif unused := {"columns", "matrix"} & set(table):
        raise InputError(f"{key}.{min(unused)}: applies only to tau_file and iw_file")
    else:
        values = as_array(f"{key}.{source}", as_list(f"{key}.{source}", table[source], "a list of rows"))
    try:
        if "iw" in source:
            result = Table.from_matsubara(values, beta, names, omega=grid)
        else:
            result = Table(values, names, tau=grid)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if "precision" in table:
        object.__setattr__(result, "precision", checked_precision(f"{key}.precision", table["precision"]))
    return result


def _check_order(key: str, heading: str, flavors: Sequence[str]) -> None:
    """Columns are taken by position, so a heading must not name the flavors in another order."""
    found = [re.search(rf"(?<![^\W_]){re.escape(str(name))}(?![^\W_])", heading) for name in flavors]
    starts = [match.start() for match in found if match]
    if len(starts) == len(flavors) and starts != sorted(starts):
        order = [flavors[a] for a in np.argsort(starts)]
        raise InputError(
            f"{key}: the file's heading has the flavors in the order {shown(order)}, but they would be read "
            f"as {shown(list(flavors))}; state the order with the key flavors or columns"
        )


def _table_file(
    key: str, table: Mapping[str, Any], source: str, flavors: Sequence[str], folder: Path | None
) -> tuple[np.ndarray, np.ndarray]:
    """Read the grid and the values of a table from its text file."""
    name = table[source]
    path = as_path(f"{key}.{source}", name, folder)
    matrix = as_flag(f"{key}.matrix", table.get("matrix", False))
    try:
        heading, numbers = read_with_heading(path)
    except InputError as error:
        raise InputError(f"{key}.{source}: {error}") from None
    if "columns" in table:
        wanted = as_list(f"{key}.columns", table["columns"], "a list of column numbers")
        numbers = numbers[:, [whole_number(f"{key}.columns", i, 1, numbers.shape[1]) - 1 for i in wanted]]
    else:
        _check_order(key, heading, flavors)
    if source == "tau_file" and numbers.size and numbers[:, 0].max() <= 0:
        raise InputError(f"{key}: the first column of {name} is not tau; the key columns can reorder them")
    size = len(flavors)
    entries, values = size**2 if matrix else size, numbers[:, 1:]
    if values.shape[1] == 2 * entries:
        values = values[:, ::2] + 1j * values[:, 1::2]
    elif values.shape[1] != entries or source == "iw_file":
        layout = f"{1 + 2 * entries} (the grid, then Re and Im of each entry)"
        layout = layout if source == "iw_file" else f"{1 + entries} (the grid, then each entry) or {layout}"
        raise InputError(
            f"{key}: {name} gives {numbers.shape[1]} columns, but the {'matrix' if matrix else 'diagonal'} "
            f"of {size} flavors needs {layout}; see the keys flavors, matrix and columns"
        )
    if source == "tau_file" and not matrix and np.abs(values.imag).max() > 0.1 * np.abs(values).max():
        raise InputError(
            f"{key}: read as Re and Im, {name} gives a diagonal Delta(tau) that is not real; if its columns "
            "are something else, say so with the keys flavors, matrix and columns"
        )
    order = np.argsort(numbers[:, 0], kind="stable")
    return numbers[order, 0], values[order].reshape(len(values), size, size) if matrix else values[order]


def _as_toml(found: re.Match[str]) -> str:
    return found[0] if found[1] else "e" if found[0] in "dD" else plain(found[0])


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_STRING_OR_LOOKALIKE.sub(_as_toml, text))
    except RecursionError:
        raise InputError("not valid TOML: the brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        raise InputError(f"not valid TOML: {error}{_syntax_hint(line)}") from None


def _syntax_hint(line: str) -> str:
    hints = {
        "[\u2018\u2019\u201c\u201d]": 'use straight quotes (")',
        r"\d[ij]\b(?!\")": 'a complex number goes in quotes, as "0.3-0.2j"',
        r"=\s*-?\d+,\d+\s*(#|$)": "use a decimal point, not a comma",
        r"(?<![\w.])\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
        r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"[{,]\s*\w*[^\x00-\x7f]\w*\s*=": "a name with non-ASCII letters goes in quotes",
    }
    found = [f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)]
    return f": {shown(line)}{''.join(found[:1])}" if line else ""


def parse_model(text: str, folder: Path | None = None) -> Model:
    """Read the model as written. Other files that it names are sought in `folder`, or refused without one."""
    top = parse_toml(text)
    if (version := whole_number("format_version", top.get("format_version", 1), 1)) > FORMAT_VERSION:
        raise InputError(
            f"format_version: the file has version {version}, and this hyblens reads up to {FORMAT_VERSION}; "
            "upgrade hyblens"
        )
    as_section("", top, SECTIONS[""], ("beta", "flavors"))
    beta, flavors = positive_number("beta", as_number("beta", top["beta"])), checked_flavors(top["flavors"])
    if any(UNDECODED in name for name in flavors):
        raise InputError("flavors: a name is in an unknown character encoding; save the file as UTF-8")
    local = as_section("local", top.get("local", {}), SECTIONS["local"])
    bath = as_section("bath", top.get("bath", {}), SECTIONS["bath"])

    def entries(kind: str) -> list[tuple[str, object]]:
        found = as_list(f"bath.{kind}", bath.get(kind, []), f"sections headed [[bath.{kind}]]")
        return [(f"bath.{kind}[{i}]", entry) for i, entry in enumerate(found)]

    parts: list[Site | Band | Table] = [_site(*entry) for entry in entries("site")]
    parts += [_band(*entry) for entry in entries("band")]
    parts += [_table(*entry, flavors, beta, folder) for entry in entries("table")]
    model = Model(
        beta,
        flavors,
        h=as_array("local.h", local["h"]) if "h" in local else None,
        mu=as_number("local.mu", local.get("mu", 0.0)),
        interaction=parse_interaction(local, flavors, folder),
        bath=parts,
        bosons=parse_bosons(top.get("boson", []), beta, folder),
    )
    model.mu += real_number("local.mu_in_h", local.get("mu_in_h", 0.0))
    return model
