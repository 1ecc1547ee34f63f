"""What a DMFT loop is to solve, from a job file or from arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator
from hyblens.core.validation import (
    MAX_FLAVORS,
    InputError,
    choice,
    finite_array,
    positive_number,
    real_number,
    whole_number,
)
from hyblens.formats.common.text import read_text
from hyblens.formats.native.toml_interaction import parse_interaction
from hyblens.formats.native.toml_model import parse_toml
from hyblens.formats.native.toml_values import (
    SECTIONS,
    as_array,
    as_flag,
    as_list,
    as_path,
    as_section,
    shown,
)
from hyblens.lattice import hamiltonian_files as files
from hyblens.lattice.k_sums import Lattice, check_memory

SOURCES = ("wannier90", "w2dynamics", "bethe", "dos", "h_k")
LATTICE_KEYS = (*SOURCES, "k_points", "path", "orbitals", "spin", "electrons", "mu", "magnetic")
LOCAL_KEYS = tuple(key for key in SECTIONS["local"] if not key.startswith("mu"))
SPIN_ORDERS = ("added", "interleaved", "blocks")
LEFT_TO_FRAMEWORKS = ("shell", "ligand", "double_counting", "charge_self", "csc", "atoms", "impurities")
DEFAULT_PATH = [
    ["Γ", 0, 0, 0],
    ["½00", 0.5, 0, 0],
    ["½½0", 0.5, 0.5, 0],
    ["Γ", 0, 0, 0],
    ["½½½", 0.5, 0.5, 0.5],
]
POINTS_A_LEG = 60
HERMITICITY = 1e-3  # share of the largest entry; files have six decimals, in thousands of terms


class BandPath(NamedTuple):
    labels: list[str]  # of corners that are POINTS_A_LEG apart
    h_k: np.ndarray  # [a, b, k], over the flavors


@dataclass(frozen=True, eq=False)
class Job:
    """Flavors run orbital by orbital, up before down. Exactly one of `electrons` and `mu` is given."""

    atom: Model  # beta, the flavors and the interaction
    lattice: Lattice  # over the flavors, or over the orbitals if H(k) is the same for both spins
    electrons: float | None
    mu: float | None
    magnetic: bool
    path: BandPath | None
    notes: list[str]


def _refuse_what_frameworks_do(table: Mapping[str, Any]) -> None:
    for key, value in table.items():
        if any(word in str(key) for word in LEFT_TO_FRAMEWORKS):
            raise InputError(f"{key}: {files.FRAMEWORKS}")
        if key == "boson":
            raise InputError(
                "boson: this loop has no retarded interaction; write one of your own around `solve`"
            )
        if isinstance(value, dict):
            _refuse_what_frameworks_do(value)


def _hermitian(key: str, h_k: np.ndarray) -> np.ndarray:
    adjoint = h_k.conj().swapaxes(0, 1)
    if (mismatch := np.abs(h_k - adjoint).max()) > HERMITICITY * np.abs(h_k).max():
        raise InputError(f"{key}: H(k) is not Hermitian: it differs from its adjoint by {mismatch:.3g}")
    return (h_k + adjoint) / 2


def _orbital_count(size: int, section: Mapping[str, Any]) -> int:
    """Count the orbitals of a Hamiltonian with so many rows."""
    if section.get("spin", "added") != "added":
        if size % 2:
            raise InputError(f"lattice.spin: H(k) has {size} rows, so it cannot hold two spins")
        size //= 2
    if 2 * size > MAX_FLAVORS:
        raise InputError(
            f"lattice: one shell has up to {MAX_FLAVORS // 2} orbitals, not {size}. {files.FRAMEWORKS}"
        )
    return size


def _path_points(given: object) -> tuple[list[str], np.ndarray]:
    key, layout = "lattice.path", 'two or more corners such as ["X", 0.5, 0, 0]'
    corners = as_list(key, given, layout)
    if len(corners) < 2 or not all(
        isinstance(c, list) and len(c) == 4 and isinstance(c[0], str) for c in corners
    ):
        raise InputError(f"{key}: expected {layout}, got {shown(given)}")
    points = np.array([[real_number(key, x) for x in corner[1:]] for corner in corners])
    legs = [np.linspace(start, end, POINTS_A_LEG, endpoint=False) for start, end in pairwise(points)]
    return [corner[0] for corner in corners], np.vstack([*legs, points[-1]])


def _wannier90(section: Mapping[str, Any], folder: Path) -> tuple[np.ndarray, BandPath, list[str]]:
    key, path = "lattice.k_points", as_path("lattice.wannier90", section["wannier90"], folder)
    counts = [whole_number(key, n, 1, 10**9) for n in as_list(key, section.get("k_points"), "three numbers")]
    if len(counts) != 3:
        raise InputError(f"{key}: expected three numbers such as [20, 20, 20], got {counts}")
    check_memory(key, np.prod(counts, dtype=float), 1)
    if "spin" not in section and files.has_spinors(path):
        raise InputError(
            'lattice.spin: the .win file has spinors; give their order, "interleaved" or "blocks"'
        )
    hoppings, notes = files.read_wannier90(path)
    _orbital_count(hoppings.size, section)
    check_memory(key, np.prod(counts, dtype=float), hoppings.size)
    labels, points = _path_points(section.get("path", DEFAULT_PATH))
    return hoppings.on_mesh(counts), BandPath(labels, hoppings.at(points)), notes


def _array(given: object) -> np.ndarray:
    h_k = finite_array("H(k)", given)
    h_k = h_k[:, None, None] if h_k.ndim == 1 else h_k
    if h_k.ndim < 3 or h_k.shape[-1] != h_k.shape[-2] or not h_k.size:
        raise InputError(f"H(k): expected an array [k, a, b], got the shape {h_k.shape}")
    return h_k.reshape(-1, *h_k.shape[-2:]).transpose(1, 2, 0)


def _for_each_orbital(rows: np.ndarray, section: Mapping[str, Any]) -> np.ndarray:
    """Let one row stand for all of the `orbitals`."""
    count = whole_number("lattice.orbitals", section.get("orbitals", len(rows)), 1)
    if len(rows) not in (1, count):
        raise InputError(f"lattice.orbitals: is {count}, but the lattice has {len(rows)} bands")
    return np.repeat(rows, _orbital_count(count, {}) // len(rows), axis=0)


def _lattice(
    section: Mapping[str, Any], beta: float, folder: Path
) -> tuple[Lattice, BandPath | None, list[str]]:
    if len(sources := [name for name in SOURCES if name in section]) != 1:
        raise InputError(f"lattice: expected exactly one of the keys {', '.join(SOURCES[:-1])}")
    source, key, given = sources[0], f"lattice.{sources[0]}", section[sources[0]]
    useful = {"wannier90": ("k_points", "path", "spin"), "bethe": ("orbitals",), "dos": ("orbitals",)}
    for name in {"k_points", "path", "spin", "orbitals"} & set(section) - set(useful.get(source, ("spin",))):
        raise InputError(f"lattice.{name}: does not apply to {source}")
    if source == "bethe":
        widths = as_section(key, given, ("half_bandwidth",), ("half_bandwidth",))["half_bandwidth"]
        widths = [
            positive_number(key, x) for x in (widths if isinstance(widths, list) and widths else [widths])
        ]
        return Lattice.bethe(_for_each_orbital(np.array(widths), section), beta), None, []
    if source == "dos":
        energies, densities = files.read_densities(as_path(key, given, folder))
        areas = ", ".join(f"{area:.4g}" for area in np.trapezoid(densities, energies))
        note = (
            f"Each column of {given} is one orbital's density of states. Its area ({areas}) is scaled to 1."
        )
        return Lattice.from_densities(energies, _for_each_orbital(densities, section), beta), None, [note]
    path, notes = None, list[str]()
    if source == "wannier90":
        h_k, path, notes = _wannier90(section, folder)
    else:
        h_k = _array(given) if source == "h_k" else files.read_w2dynamics(as_path(key, given, folder))
    order = np.arange(len(h_k))
    if choice("lattice.spin", section.get("spin", "added"), SPIN_ORDERS) == SPIN_ORDERS.index("blocks"):
        order = order.reshape(-1, _orbital_count(len(h_k), section)).T.ravel()
    path = path and path._replace(h_k=path.h_k[np.ix_(order, order)])
    return Lattice.from_mesh(np.ascontiguousarray(_hermitian(key, h_k)[np.ix_(order, order)])), path, notes


def _site(local: dict[str, Any], orbitals: int, beta: float, folder: Path, given: object) -> Model:
    """Read the interaction and the one-body terms that are added to H(k)."""
    flavors = [f"orb{orbital + 1}_{spin}" for orbital in range(orbitals) for spin in ("up", "dn")]
    h = (
        finite_array("local.h", as_array("local.h", np.asarray(local["h"], object).tolist()))
        if "h" in local
        else np.zeros((orbitals,) * 2)
    )
    h = np.kron(h, np.eye(2)) if h.shape == (orbitals, orbitals) else h
    terms = parse_interaction(local, flavors, folder)
    return Model(beta, flavors, h=h, interaction=terms + given if isinstance(given, Operator) else terms)


def _filling(section: Mapping[str, Any], flavors: int) -> tuple[float | None, float | None]:
    if ("electrons" in section) == ("mu" in section):
        raise InputError("lattice: expected exactly one of the keys electrons and mu")
    if "mu" in section:
        return None, real_number("lattice.mu", section["mu"])
    if not 0 < (electrons := real_number("lattice.electrons", section["electrons"])) < flavors:
        raise InputError(f"lattice.electrons: must lie between 0 and {flavors}, got {electrons:g}")
    return electrons, None


def _overruled(table: dict[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Put the keywords of `dmft` into the tables of a job file."""
    section = as_section("lattice", table.get("lattice", {}), LATTICE_KEYS)
    if {"electrons", "mu"} & set(keys):
        section = {key: value for key, value in section.items() if key not in ("electrons", "mu")}
    table = table | {"lattice": section | {key: keys[key] for key in LATTICE_KEYS if key in keys}}
    if "interaction" in keys:
        given, local = keys["interaction"], as_section("local", table.get("local", {}), LOCAL_KEYS)
        if not isinstance(given, Mapping | Operator):
            raise InputError(f"interaction: expected an Operator or the keys of [local], got {shown(given)}")
        one_body = {key: local[key] for key in ("h", "spin_orbit") if key in local}
        table["local"] = one_body | (dict(given) if isinstance(given, Mapping) else {})
    return table | ({"beta": keys["beta"]} if "beta" in keys else {})


def _job(table: dict[str, Any], keys: Mapping[str, Any], folder: Path) -> Job:
    """Read the tables of a job file, whose own files are sought in `folder`."""
    _refuse_what_frameworks_do(table)
    if isinstance(table.get("local"), dict) and "mu" in table["local"]:
        raise InputError("local.mu: in a job file this key belongs under [lattice]")
    top = as_section("", _overruled(table, keys), ("beta", "lattice", "local"), ("beta", "lattice", "local"))
    beta = positive_number("beta", top["beta"])
    section, local = top["lattice"], as_section("local", top["local"], LOCAL_KEYS)
    lattice, path, notes = _lattice(section, beta, folder)
    site = _site(local, _orbital_count(len(lattice.h_k), section), beta, folder, keys.get("interaction"))
    electrons, mu = _filling(section, len(site.flavors))
    has_spin = len(lattice.h_k) == len(site.flavors)
    if path:
        h_k = path.h_k if has_spin else np.kron(path.h_k, np.eye(2)[..., None])
        path = path._replace(h_k=h_k + site.h[..., None])
    if not has_spin and np.array_equal(site.h, np.kron(site.h[::2, ::2], np.eye(2))):
        lattice = lattice.shifted(site.h[::2, ::2])
    else:
        lattice = (lattice if has_spin else lattice.with_spin()).shifted(site.h)
    mixed = np.nonzero(lattice.local_h)
    if "dos" in section and not np.array_equal(lattice.weights[mixed[0]], lattice.weights[mixed[1]]):
        raise InputError("local.h: orbitals with different densities of states cannot be mixed; give H(k)")
    if not lattice.hopping > 1e-9 * np.abs(lattice.local_h).max():
        raise InputError(
            "lattice: H(k) does not depend on k, so this is an atom; `hyblens exact` solves that"
        )
    magnetic = as_flag("lattice.magnetic", section.get("magnetic", False))
    return Job(site.replace(h=0 * site.h), lattice, electrons, mu, magnetic, path, notes)


def read_job(source: object, keys: Mapping[str, Any]) -> Job:
    """Read a job file, its keys as a dict, or an array H(k). The `keys` overrule it."""
    if not isinstance(source, str | os.PathLike):
        return _job(
            dict(source) if isinstance(source, Mapping) else {"lattice": {"h_k": source}}, keys, Path()
        )
    path = Path(os.path.expanduser(source))
    text = read_text(path)
    try:
        return _job(parse_toml(text), keys, path.parent)
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None
