"""The settings of a w2dynamics run, from Parameters.in or from its output, and the interaction they define.

Its flavors run orbital by orbital, down before up. Ours run up before down, so arrays pass through `to_ours`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hyblens.core.models.interactions import kanamori, slater, spin_independent
from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.validation import MAX_FLAVORS, InputError, choice, whole_number
from hyblens.formats.common.columns import content_lines, number, parse_rows
from hyblens.formats.common.text import plain, read_text

_KINDS = ("Density", "Kanamori", "Coulomb", "ReadUmatrix", "ReadNormalUmatrix")
_AS_BOSONS = "write the problem as a model file with [[boson]]"
_UNSUPPORTED = {
    "Phonon": "phonons",
    "Screening": "a retarded interaction",
    "Uw": "a retarded interaction U(w)",
}


class Settings:
    """Values as text, under lower-case paths such as "general.beta" and "atoms.1.udd"."""

    def __init__(self, values: Mapping[str, str], strict: bool = False) -> None:
        self.values, self.strict = values, strict
        self.asked: dict[str, str] = {}  # the spelling of each key that was looked for, by its path

    def text(self, section: str, key: str, default: str = "") -> str:
        path = f"{section}.{key.lower()}"
        self.asked[path] = key
        if path not in self.values and self.strict:
            # Unknown keys are passed over, but to pass over one that we need would change the physics.
            for other in self.values:
                if other.rpartition(".")[2] == key.lower():
                    raise InputError(f"{key} stands in the wrong section; it belongs in {_heading(section)}")
        value = self.values.get(path, "None").strip().strip("\"'")
        return default if value == "None" else value

    def number(self, section: str, key: str, default: float | None = None) -> float:
        value = self.text(section, key, "None")
        if value != "None":
            return number(key, value)
        if default is None:
            raise InputError(f"{key} is missing from {_heading(section)}")
        return default

    def numbers(self, section: str, key: str) -> np.ndarray:
        value = self.text(section, key)
        if re.search(r"\d,\d", value) and re.search(r"[\s;]", value) and "." not in value:
            raise InputError(f"{key}: {value!r} seems to have decimal commas; use decimal points")
        return np.array([number(key, field.strip("\"'")) for field in re.split(r"[,;\s]+", value) if field])

    @property
    def is_edipack(self) -> bool:
        """Whether the run solves by exact diagonalization, and not by CT-HYB."""
        return self.text("general", "solver", "CTHYB") != "CTHYB"

    @property
    def keeps_offdiagonal(self) -> bool:
        """Whether the solver takes the off-diagonal parts of h and Delta. EDIpack does, whatever is set."""
        return bool(self.number("qmc", "offdiag", 0)) or self.is_edipack

    def atoms(self) -> list[str]:
        return sorted({path.rpartition(".")[0] for path in self.values if re.match(r"atoms\..+\.", path)})


def _heading(section: str) -> str:
    return {"general": "[General]", "qmc": "[QMC]", "edipack": "[EDIPACK]"}.get(
        section, f"[Atoms] [[{section.partition('.')[2]}]]"
    )


def flavor_names(settings: Settings, atom: str) -> list[str]:
    orbitals = whole_number("Nd", settings.number(atom, "Nd"), 1, MAX_FLAVORS // 2)
    return [f"orb{orbital + 1}_{spin}" for orbital in range(orbitals) for spin in ("up", "dn")]


def to_ours(array: np.ndarray) -> np.ndarray:
    """[point, a] or [point, a, b] with the two spins exchanged, as [point, a, b]."""
    swap = np.arange(array.shape[1]) ^ 1
    return array[:, swap, None] * np.eye(len(swap)) if array.ndim == 2 else array[:, swap[:, None], swap]


def delta_from_ftau(name: str, ftau: np.ndarray) -> np.ndarray:
    """Delta_ab(tau) = -F_ba(beta - tau)."""
    matrices = to_ours(ftau)
    if np.einsum("taa->a", matrices).real.min() < -0.01 * np.abs(matrices).sum(axis=0).max():
        raise InputError(
            f"{name} has the wrong sign: w2dynamics expects F(tau) = -Delta(beta - tau), which is positive"
        )
    return -matrices[::-1].transpose(0, 2, 1)


def check_supported(settings: Settings, atom: str) -> list[str]:
    """Refuse the physics that we do not take over. Notes name approximations that only the run made."""
    for key, what in _UNSUPPORTED.items():
        if settings.number("general" if key == "Uw" else atom, key, 0):
            raise InputError(f"{key} is switched on, but hyblens cannot import {what}; {_AS_BOSONS}")
    if settings.is_edipack:
        if settings.number("edipack", "NPH", 0):
            raise InputError(f"NPH is above zero, but hyblens cannot import phonons; {_AS_BOSONS}")
        levels, is_warm = settings.number("edipack", "NBATH", 6), settings.text("edipack", "ED_FINITE_TEMP")
        cold = "" if is_warm.lower() in ("true", "1", "yes", "on") else " at zero temperature"
        return [
            f"The solver is EDIpack, which is no CT-HYB: it diagonalizes a fit of the bath with NBATH = "
            f"{levels:g}{cold}. This model has the bath before that fit."
        ]
    if settings.text("qmc", "EnableOuterTruncation").upper() == "YES":
        return ["EnableOuterTruncation is passed over: hyblens keeps all states of the impurity."]
    return []


def _u_matrix(path: Path, orbitals: int, with_spin: bool) -> np.ndarray:
    """U_ijkl over orbitals, or over our flavors. A repeated row overwrites the earlier one."""
    lines = content_lines(plain(read_text(path)))
    heads = [
        (k, found)
        for k, (_, s) in enumerate(lines)
        if (found := re.fullmatch(r"(\d+)[\s,;]+bands?[\s,;]*", s, re.I))
    ]
    if not heads:
        raise InputError(f"{path.name} lacks the header line '{orbitals} BANDS'")
    if int(heads[0][1][1]) != orbitals:
        raise InputError(f"{path.name} is for {heads[0][1][1]} bands, but Nd = {orbitals}")
    lines = lines[heads[0][0] + 1 :]
    if with_spin:
        spin = re.compile(r"(?<=\d)[\s,;]*([ud])(?=[\s,;])", re.I)
        lines = [(i, spin.sub(lambda found: " 1" if found[1] in "uU" else " 2", s)) for i, s in lines]
    rows = parse_rows(path.name, lines)
    shape = (orbitals, 2) * 4 if with_spin else (orbitals,) * 4
    if rows.shape[1] != len(shape) + 1:
        example = "1 u 1 d 1 u 1 d 2.5 for ReadUmatrix" if with_spin else "1 2 1 2 2.5 for ReadNormalUmatrix"
        raise InputError(f"{path.name}, line {lines[0][0]}: expected a row such as {example}")
    tensor = np.zeros(shape)
    for (i, _), row in zip(lines, rows, strict=True):
        where = f"{path.name}, line {i}: index"
        tensor[tuple(whole_number(where, float(k), 1, n) - 1 for k, n in zip(row, shape, strict=False))] = (
            row[-1]
        )
    return tensor.reshape((2 * orbitals,) * 4) if with_spin else tensor


def _coulomb(settings: Settings, atom: str, flavors: list[str]) -> tuple[Operator, str]:
    """Its p and d orbitals are those of `slater`. Its f orbitals run from m = 3 down to -3."""
    orbitals = len(flavors) // 2
    if orbitals % 2 == 0:
        raise InputError(f"Hamiltonian = Coulomb needs Nd = 1, 3, 5 or 7, got {orbitals}")
    integrals = [settings.number(atom, f"F{k}") for k in range(0, orbitals, 2)]
    if orbitals == 7:
        flavors = [flavors[2 * m + spin] for m in reversed(range(7)) for spin in (0, 1)]
    return slater(flavors, integrals), ", ".join(f"F{2 * k} = {value:g}" for k, value in enumerate(integrals))


def read_interaction(settings: Settings, atom: str, folder: Path) -> tuple[Operator, str]:
    """H_int = 1/2 sum U_ijkl c+_i c+_j c_l c_k, and a description of it."""
    flavors, given = flavor_names(settings, atom), settings.text(atom, "Hamiltonian", "Density")
    kind = _KINDS[choice("Hamiltonian", {k.lower(): k for k in _KINDS}.get(given.lower(), given), _KINDS)]
    if kind == "Coulomb":
        operator, source = _coulomb(settings, atom, flavors)
    elif kind in ("Density", "Kanamori"):
        u, v, j = (settings.number(atom, key, 0) for key in ("Udd", "Vdd", "Jdd"))
        operator = kanamori(flavors, u, j, U_prime=v, density_only=kind == "Density")
        source = f"Udd = {u:g}" + f", Vdd = {v:g}, Jdd = {j:g}" * (len(flavors) > 2)
    else:
        path = companion_file(folder, settings.text(atom, "umatrix", "u_matrix.dat"), f"Hamiltonian = {kind}")
        tensor, source = _u_matrix(path, len(flavors) // 2, kind == "ReadUmatrix"), f"from {path}"
        if kind == "ReadNormalUmatrix":
            operator = spin_independent(flavors, tensor)
        else:
            operator = two_body_operator(
                (tensor[i, j, k, m] / 2, flavors[i], flavors[j], flavors[m], flavors[k])
                for i, j, k, m in np.argwhere(tensor)
            )
    return operator, f"The interaction is {kind}, {source}."


def companion_file(folder: Path, name: str, needed_by: str) -> Path:
    """A file that the settings name. After a copy from another machine, its old folder no longer exists."""
    for path in (folder / name, folder / Path(name).name):
        if name.isprintable() and os.path.isfile(path):
            return path
    raise InputError(f"{needed_by} needs the file {name!r} in the same folder, and it is missing")
