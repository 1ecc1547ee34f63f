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
from hyblens.core.models.interactions import kanamori, slater
from hyblens.core.models.model import Model, checked_flavors
from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.validation import InputError, choice, complex_number, positive_number, whole_number
from hyblens.formats.common.columns import read_with_heading
from hyblens.formats.common.text import UNDECODED, plain

_SECTIONS = {
    "": ("beta", "flavors", "local", "bath"),
    "local": ("h", "mu", "two_body", "kanamori", "slater"),
    "bath": ("site", "band", "table"),
}
_TABLE_SOURCES = ("delta_tau", "delta_iw", "tau_file", "iw_file")
# Outside strings and comments, typographic blanks and Fortran exponents can mean only one thing.
_STRING_OR_LOOKALIKE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[^\t\n -~]|(?<=\d)[dD](?=[-+]?\d+\s*(?:[],}#]|$))""", re.M
)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _section(key: str, value: object, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """A TOML table that has all required keys and no unknown one."""
    if not isinstance(value, dict):
        raise InputError(f"{key}: expected a table with the keys {', '.join(known)}, got {_shown(value)}")
    prefix = f"{key}." if key else ""
    for name in value:
        homes = [home for home, names in _SECTIONS.items() if name in names]
        if name not in known and homes:
            where = f"under [{homes[0]}]" if homes[0] else "at the top of the file, before any [section]"
            raise InputError(f"{prefix}{name}: this key belongs {where}")
        choice(f"{prefix}{name}", name, known, "key")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name}: this key is required")
    return value


def _list(key: str, value: object, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{key}: expected {what}, got {_shown(value)}")
    return value


def _flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}: expected true or false, got {_shown(value)}")
    return value


def _number(key: str, value: object) -> Any:
    """A TOML number, or a string such as "0.3-0.2j". It stays real if it is."""
    if isinstance(value, str):
        text = re.sub(r"\s*([-+])\s*", r"\1", plain(value).strip())
        try:
            value = complex(re.sub(r"(?<=[\d.])[dD]", "e", re.sub("i$", "j", text)))
        except ValueError:
            raise InputError(
                f'{key}: expected a number such as 0.3 or "0.3-0.2j", got {_shown(value)}'
            ) from None
    number = complex_number(key, value)
    return number if number.imag else number.real


def _array(key: str, value: object, depth: int = 3) -> Any:
    if not isinstance(value, list) or depth == 0:
        return _number(key, value)
    return [_array(f"{key}[{i}]", entry, depth - 1) for i, entry in enumerate(value)]


def _two_body(rows: object, flavors: Sequence[str]) -> Operator:
    terms = []
    for i, row in enumerate(_list("local.two_body", rows, "a list of terms")):
        key = f"local.two_body[{i}]"
        if not isinstance(row, list) or len(row) != 5:
            raise InputError(f"{key}: expected [value, flavor, flavor, flavor, flavor], got {_shown(row)}")
        a, b, c, d = (flavors[choice(key, name, flavors, "flavor")] for name in row[1:])
        if a == b or c == d:
            raise InputError(
                f"{key}: [value, a, b, c, d] means c+_a c+_b c_c c_d, which vanishes if a = b or c = d; "
                "U n_a n_b is [U, a, b, b, a]"
            )
        terms.append((_number(key, row[0]), a, b, c, d))
    return two_body_operator(terms)


def parse_interaction(local: Mapping[str, Any], flavors: Sequence[str]) -> Operator:
    """From the keys two_body, kanamori and slater of the section [local]."""
    total = _two_body(local.get("two_body", []), flavors)
    if "kanamori" in local:
        key = "local.kanamori"
        given = dict(_section(key, local["kanamori"], ("U", "J", "U_prime", "density_only"), ("U", "J")))
        density_only = _flag(f"{key}.density_only", given.pop("density_only", False))
        numbers = {name: _number(f"{key}.{name}", value) for name, value in given.items()}
        total += kanamori(flavors, **numbers, density_only=density_only)
    if "slater" in local:
        integrals = _section("local.slater", local["slater"], ("F",), ("F",))["F"]
        total += slater(flavors, _array("local.slater.F", _list("local.slater.F", integrals, "a list"), 1))
    return total


def _coupling(key: str, value: object) -> dict[str, complex]:
    if not isinstance(value, dict):
        raise InputError(f"{key}.coupling: expected a table such as {{ up = 0.2 }}, got {_shown(value)}")
    return {name: _number(f"{key}.coupling.{name}", number) for name, number in value.items()}


def _site(key: str, entry: object) -> Site:
    site = _section(key, entry, ("energy", "coupling"), ("energy", "coupling"))
    return Site(_number(f"{key}.energy", site["energy"]), _coupling(key, site["coupling"]))


def _band(key: str, entry: object) -> Band:
    band = _section(key, entry, ("shape", "edges", "coupling"), ("shape", "edges", "coupling"))
    return Band(band["shape"], _array(f"{key}.edges", band["edges"], 1), _coupling(key, band["coupling"]))


def _table(key: str, entry: object, flavors: Sequence[str], beta: float, folder: Path | None) -> Table:
    table = _section(key, entry, (*_TABLE_SOURCES, "flavors", "columns", "matrix", "precision"))
    names = _list(f"{key}.flavors", table.get("flavors", list(flavors)), "a list of names")
    sources = [name for name in _TABLE_SOURCES if name in table]
    if len(sources) != 1:
        raise InputError(f"{key}: expected exactly one of the keys {', '.join(_TABLE_SOURCES)}")
    source, grid = sources[0], None
    if source.endswith("_file"):
        grid, values = _table_file(key, table, source, names, folder)
    elif unused := {"columns", "matrix"} & set(table):
        raise InputError(f"{key}.{min(unused)}: applies only to tau_file and iw_file")
    else:
        values = _array(f"{key}.{source}", _list(f"{key}.{source}", table[source], "a list of rows"))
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
            f"{key}: the file's heading has the flavors in the order {_shown(order)}, but they would be read "
            f"as {_shown(list(flavors))}; state the order with the key flavors or columns"
        )


def _table_file(
    key: str, table: Mapping[str, Any], source: str, flavors: Sequence[str], folder: Path | None
) -> tuple[np.ndarray, np.ndarray]:
    """The grid and the values in a text file, whose name is taken from the model file's folder."""
    name = table[source]
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f"{key}.{source}: expected a file name, got {_shown(name)}")
    if folder is None:
        raise InputError(f"{key}.{source}: a model given as text must hold its tables itself")
    matrix = _flag(f"{key}.matrix", table.get("matrix", False))
    try:
        heading, numbers = read_with_heading(folder / name)
    except InputError as error:
        raise InputError(f"{key}.{source}: {error}") from None
    if "columns" in table:
        wanted = _list(f"{key}.columns", table["columns"], "a list of column numbers")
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
    return f": {_shown(line)}{''.join(found[:1])}" if line else ""


def parse_model(text: str, folder: Path | None = None) -> Model:
    """The model as written. Tables in other files are looked for in `folder`, and refused without one."""
    top = _section("", parse_toml(text), _SECTIONS[""], ("beta", "flavors"))
    beta, flavors = positive_number("beta", _number("beta", top["beta"])), checked_flavors(top["flavors"])
    if any(UNDECODED in name for name in flavors):
        raise InputError("flavors: a name is in an unknown character encoding; save the file as UTF-8")
    local = _section("local", top.get("local", {}), _SECTIONS["local"])
    bath = _section("bath", top.get("bath", {}), _SECTIONS["bath"])

    def entries(kind: str) -> list[tuple[str, object]]:
        found = _list(f"bath.{kind}", bath.get(kind, []), f"sections headed [[bath.{kind}]]")
        return [(f"bath.{kind}[{i}]", entry) for i, entry in enumerate(found)]

    parts: list[Site | Band | Table] = [_site(*entry) for entry in entries("site")]
    parts += [_band(*entry) for entry in entries("band")]
    parts += [_table(*entry, flavors, beta, folder) for entry in entries("table")]
    return Model(
        beta,
        flavors,
        h=_array("local.h", local["h"]) if "h" in local else None,
        mu=_number("local.mu", local.get("mu", 0.0)),
        interaction=parse_interaction(local, flavors),
        bath=parts,
    )
