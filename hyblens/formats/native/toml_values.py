"""The keys of a model file, and the checks of their values. An error names the key."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hyblens.core.validation import InputError, choice, complex_number
from hyblens.formats.common.text import plain

FORMAT_VERSION = 3
VERSION_WITHOUT_BOSONS = 2  # such a file stays readable for earlier releases
SECTIONS = {
    "": ("format_version", "beta", "flavors", "local", "bath", "boson"),
    "local": ("h", "mu", "mu_in_h", "two_body", "kanamori", "slater", "four_index", "spin_orbit"),
    "bath": ("site", "band", "table"),
}


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def as_section(key: str, value: object, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    """Check that a TOML table has all required keys and no unknown one."""
    if not isinstance(value, dict):
        raise InputError(f"{key}: expected a table with the keys {', '.join(known)}, got {shown(value)}")
    prefix = f"{key}." if key else ""
    for name in value:
        homes = [home for home, names in SECTIONS.items() if name in names]
        if name not in known and homes:
            where = f"under [{homes[0]}]" if homes[0] else "at the top of the file, before any [section]"
            raise InputError(f"{prefix}{name}: this key belongs {where}")
        choice(f"{prefix}{name}", name, known, "key")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name}: this key is required")
    return value


def as_list(key: str, value: object, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{key}: expected {what}, got {shown(value)}")
    return value


def as_flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}: expected true or false, got {shown(value)}")
    return value


def as_number(key: str, value: object) -> Any:
    """Read a TOML number, or a string such as "0.3-0.2j". It stays real if it is."""
    if isinstance(value, str):
        text = re.sub(r"\s*([-+])\s*", r"\1", plain(value).strip())
        try:
            value = complex(re.sub(r"(?<=[\d.])[dD]", "e", re.sub("i$", "j", text)))
        except ValueError:
            raise InputError(
                f'{key}: expected a number such as 0.3 or "0.3-0.2j", got {shown(value)}'
            ) from None
    number = complex_number(key, value)
    return number if number.imag else number.real


def as_array(key: str, value: object, depth: int = 3) -> Any:
    if not isinstance(value, list) or depth == 0:
        return as_number(key, value)
    return [as_array(f"{key}[{i}]", entry, depth - 1) for i, entry in enumerate(value)]


def as_path(key: str, name: object, folder: Path | None) -> Path:
    """Find a file that the model file names, starting from the model file's folder."""
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f"{key}: expected a file name, got {shown(name)}")
    if folder is None:
        raise InputError(f"{key}: a model given as text must hold its tables itself")
    return folder / name
