"""Write our own model file. A TOML library would keep neither a matrix row nor a coupling on one line."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hyblens.core.baths.table import TabulatedDelta
from hyblens.core.bosons.modes import Boson
from hyblens.core.bosons.table import BosonTable
from hyblens.core.models.model import Model, require_model
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.formats.native.toml_values import FORMAT_VERSION, VERSION_WITHOUT_BOSONS


def _value(value: Any) -> str:
    """Write a TOML value on one line. Names are printable, so only quotes and backslashes are escaped."""
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, dict):
        keys = (name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name) for name in value)
        pairs = ", ".join(f"{key} = {_value(entry)}" for key, entry in zip(keys, value.values(), strict=True))
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    number = complex(value)
    return f'"{number.real!r}{number.imag:+}j"' if number.imag else repr(number.real)


def _rows(key: str, rows: Sequence[Any]) -> list[str]:
    return [f"{key} = [", *(f"  {_value(row)}," for row in rows), "]"]


def _table_lines(table: TabulatedDelta, flavors: Sequence[str]) -> list[str]:
    links = np.count_nonzero(table.given, axis=0)
    used = np.flatnonzero(links.any(axis=0)) if links.any() else np.arange(1)
    diagonal = np.count_nonzero(links) == np.count_nonzero(links.diagonal())
    values = table.given[:, used, used] if diagonal else table.given[:, used[:, None], used]
    lines = [f"flavors = {_value([flavors[a] for a in used.tolist()])}"]
    if table.precision:
        lines.append(f"precision = {_value(table.precision)}")
    return lines + _rows("delta_tau", values.tolist())


def _boson_lines(boson: Boson | BosonTable) -> list[str]:
    if isinstance(boson, Boson):
        return [f"energy = {_value(boson.energy)}", f"coupling = {_value(dict(boson.coupling))}"]
    lines = [] if boson.flavors is None else [f"flavors = {_value(boson.flavors)}"]
    if boson.bare is not None:
        lines.append(f"bare = {_value(boson.bare.tolist())}")
    if boson.kind == "u_iw" and boson.points is not None:
        lines += _rows("nu", boson.points.tolist())
    return lines + _rows(
        boson.kind, (boson.values if boson.values[0].size > 1 else boson.values.ravel()).tolist()
    )


def format_model(model: Model) -> str:
    """Write a self-contained model file, from which `parse_model` gives back the same numbers."""
    flavors, bath = model.flavors, model.bath

    def coupling(vector: np.ndarray) -> str:
        return f"coupling = {_value({flavors[a]: vector[a] for a in np.flatnonzero(vector)})}"

    lines = [
        f"format_version = {FORMAT_VERSION if model.bosons else VERSION_WITHOUT_BOSONS}",
        f"beta = {_value(model.beta)}",
        f"flavors = {_value(flavors)}",
        "",
        "[local]",
    ]
    lines += _rows("h", model.h.tolist())
    if model.mu:  # taking it out of h would round h, and a resumed run needs the very same numbers
        lines.append(f"mu_in_h = {_value(model.mu)}  # only a record: h includes -mu already")
    if model.two_body:
        lines += _rows("two_body", [[term.value, *(flavors[a] for a in term[1:])] for term in model.two_body])
    for energy, vector in zip(bath.site_energies, bath.site_couplings, strict=True):
        lines += ["", "[[bath.site]]", f"energy = {_value(energy)}", coupling(vector)]
    for band, vector in zip(bath.bands, bath.band_couplings, strict=True):
        lines += ["", "[[bath.band]]", f"shape = {_value(band.shape)}", f"edges = {_value(band.edges)}"]
        lines.append(coupling(vector))
    for table in bath.tables:
        lines += ["", "[[bath.table]]", *_table_lines(table, flavors)]
    for boson in model.bosons:
        lines += ["", "[[boson]]", *_boson_lines(boson)]
    return "\n".join(lines) + "\n"


def save_model(model: Model, path: PathLike, *, force: bool = False) -> None:
    """Write a self-contained model file. An existing file is replaced only with `force`."""
    require_model(model)
    check_writable(path, force)
    with atomic_write(path, replace=force) as temporary:
        temporary.write_text(format_model(model), encoding="utf-8")
