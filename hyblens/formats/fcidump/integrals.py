"""Read the integrals of H = E_0 + sum h_ij c+_is c_js + 1/2 sum (ij|kl) c+_is c+_kt c_lt c_js."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyblens.core.validation import InputError, whole_number
from hyblens.formats.common.columns import content_lines, number, parse_rows
from hyblens.formats.common.integral_symmetry import all_forms, conserves_momentum, has_equal_densities

MAX_ORBITALS = 2000
_HEADER = re.compile(r"^[^\S\n]*[&$] ?FCI\b(.*?)(?:[&$] ?END\b|/|^[^\S\n]*[&$][^\S\n]*$)", re.I | re.M | re.S)
_AGREEMENT = 1e-6  # of the largest integral: two listings of one integral may differ by so much


class Rows(NamedTuple):
    """Lines of the file, as arrays."""

    line: np.ndarray
    value: np.ndarray
    indices: np.ndarray  # [row, (i, j, k, l)], counted from 1

    def where(self, chosen: np.ndarray | slice) -> Rows:
        return Rows(*(array[chosen] for array in self))

    def with_orbitals(self, count: int) -> Rows:
        return self.where(np.count_nonzero(self.indices, axis=1) == count)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Spin 0 is up (alpha), and spin 1 is down."""

    constant: float | None
    h: tuple[np.ndarray, np.ndarray]  # [spin][i, j]
    two_electron: dict[tuple[int, int], Rows]  # by the spins (s, t) of ij and of kl, with s <= t
    symmetric: bool  # whether a row stands for all its symmetric forms
    restricted: bool  # whether both spins share their orbitals, so that (ij|kl) = (kl|ij) between spins too
    momenta: np.ndarray  # [spin, orbital]: the L_z of complex orbitals, and zero for real ones
    settings: dict[str, str]  # the header, with keys in capitals

    def among(self, orbitals: np.ndarray, s: int, t: int) -> tuple[np.ndarray, np.ndarray]:
        """List the (ij|kl) of the spins s and t among some orbitals, which are counted from 0.

        Each is given by its position in the flattened tensor over these orbitals, and its value.
        """
        rows, position = self.two_electron[s, t], np.full(len(self.h[0]) + 1, -1)
        position[orbitals + 1] = np.arange(len(orbitals))
        rows = rows.where((position[rows.indices] >= 0).all(axis=1))
        indices = position[rows.indices]
        if not self.symmetric:
            return np.ravel_multi_index(indices.T, (len(orbitals),) * 4), rows.value
        first, second = self.momenta[[s, t]][:, orbitals]
        return all_forms(indices, rows.value, (first, second), self.restricted or s == t)

    def tensor(self, orbitals: np.ndarray, s: int, t: int) -> np.ndarray:
        """Give the same integrals as an array [i, j, k, l]."""
        tensor = np.zeros((len(orbitals),) * 4)
        tensor.put(*self.among(orbitals, s, t))
        return tensor


def _settings(header: str) -> dict[str, str]:
    header = re.sub(r"[!#].*", "", header)
    return {key.upper(): value for key, value in re.findall(r"(\w+)\s*=\s*([^\s,;=]+)", header)}


def _is_set(settings: dict[str, str], key: str) -> bool:
    value = settings.get(key, "0").upper().strip(".")
    return value.startswith("T") if value[:1] in ("T", "F") else number(key, value) != 0


def _listed_momenta(header: str, size: int) -> np.ndarray:
    """SYMLZ, in which Fortran may write 3*0 for three zeros. Zeros if it is absent."""
    found = re.search(r"\bSYMLZ\s*=([-+\d\s,;*]*)", re.sub(r"[!#].*", "", header), re.I)
    if not found:
        return np.zeros(size, int)
    runs = re.findall(r"(?:(\d{1,4})\*)?([-+]?\d{1,4})", found[1])
    momenta = [int(value) for repeats, value in runs[: size + 1] for _ in range(int(repeats or 1))]
    if len(momenta) < size or any(momenta[size:]):  # a namelist may print its unused entries too
        raise InputError(f"SYMLZ: expected one number for each of the {size} orbitals, got {len(momenta)}")
    return np.array(momenta[:size])


def _complex_momenta(rows: Rows, listed: np.ndarray) -> np.ndarray:
    """Some programs label real orbitals such as p_x and p_y by SYMLZ. Their integrals do not conserve it."""
    rows = rows.with_orbitals(4)
    rows = rows.where(np.abs(rows.value) > _AGREEMENT * np.abs(rows.value).max(initial=0))
    indices = rows.indices - 1
    is_complex = conserves_momentum(indices, listed, listed).all() or has_equal_densities(
        indices, rows.value, listed
    )
    return listed * is_complex


def _rows(body: str, first_line: int, size: int) -> Rows:
    lines = content_lines(body, first_line)
    if not lines:
        raise InputError("the FCIDUMP holds no integrals")
    table, numbers = parse_rows("FCIDUMP", lines), np.array([i for i, _ in lines])
    if table.shape[1] == 6:
        raise InputError("the FCIDUMP has two columns of values; complex integrals are not supported")
    if table.shape[1] != 5:
        raise InputError(
            f"line {numbers[0]}: expected a value and four indices, got {table.shape[1]} columns"
        )
    index = table[:, 1:]
    bad = ((index != np.round(index)) | (index < 0) | (index > size)).any(axis=1)
    used = np.count_nonzero(index, axis=1)
    bad |= (used == 3) | ((index != 0) != (np.arange(4) < used[:, None])).any(axis=1)
    if bad.any():
        raise InputError(
            f"line {numbers[bad.argmax()]}: expected the indices i j k l, i j 0 0, i 0 0 0 or 0 0 0 0 with "
            f"orbitals from 1 to NORB = {size}, got {' '.join(f'{i:g}' for i in index[bad.argmax()])}"
        )
    return Rows(numbers, table[:, 0], index.astype(np.int64))


def _each_once(rows: Rows, within_pairs: bool, between_pairs: bool) -> Rows:
    """One row for each integral. Files may list several of its symmetric forms, which must then agree."""
    pairs = rows.indices.reshape(-1, 2, 2)
    codes = (np.sort(pairs, axis=2) if within_pairs else pairs) @ [MAX_ORBITALS * 2 + 1, 1]
    keys = (np.sort(codes, axis=1) if between_pairs else codes) @ [1 << 30, 1]
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    clash = np.abs(rows.value - rows.value[first[position]]) > _AGREEMENT * np.abs(rows.value).max(initial=0)
    if clash.any():
        later, earlier = clash.argmax(), first[position[clash.argmax()]]
        raise InputError(
            f"lines {rows.line[earlier]} and {rows.line[later]} give one integral two values, "
            f"{rows.value[earlier]:g} and {rows.value[later]:g}. Does the header lack IUHF=1 or IGENERAL=1?"
        )
    return rows.where(first)


def _molpro_sections(rows: Rows) -> tuple[list[Rows], Rows]:
    """(aa|aa), (bb|bb), (aa|bb), h_a and h_b, each closed by a line of zeros; and what follows them."""
    ends = np.flatnonzero(~rows.indices.any(axis=1))[:5]
    if len(ends) < 5:
        raise InputError(
            f"IUHF=1 needs five sections that each end in 0.0 0 0 0 0, but there are {len(ends)}"
        )
    sections = [rows.where(slice(start + 1, end)) for start, end in zip([-1, *ends], ends, strict=False)]
    rest = rows.where(slice(ends[-1] + 1, None))
    for section, count in zip([*sections, rest], (4, 4, 4, 2, 2, 0), strict=True):
        if len(stray := section.line[~np.isin(np.count_nonzero(section.indices, axis=1), (count, 1))]):
            raise InputError(
                f"line {stray[0]}: this integral does not belong in its section of an IUHF=1 file"
            )
    return [s.with_orbitals(count) for s, count in zip(sections, (4, 4, 4, 2, 2), strict=True)], rest


def _spin_orbital_sections(rows: Rows) -> list[Rows]:
    """The same five from a file that counts spin orbitals, alpha and beta in turn."""
    one, two = rows.with_orbitals(2), rows.with_orbitals(4)
    for part in (one, two):
        if len(
            mixed := part.line[
                ((part.indices[:, ::2] - part.indices[:, 1::2]) % 2).any(axis=1) & (part.value != 0)
            ]
        ):
            raise InputError(f"line {mixed[0]}: an integral that flips a spin is not supported")
    down_first = (two.indices[:, 0] % 2 < two.indices[:, 2] % 2)[:, None]
    two = two._replace(indices=np.where(down_first, np.roll(two.indices, 2, axis=1), two.indices))
    down = (two.indices[:, ::2] % 2 == 0).sum(axis=1)
    sections = [two.where(down == k) for k in (0, 2, 1)] + [
        one.where(one.indices[:, 0] % 2 == k) for k in (1, 0)
    ]
    return [section._replace(indices=(section.indices + 1) // 2) for section in sections]


def _one_body(rows: Rows, size: int, symmetric: bool) -> np.ndarray:
    rows, h = _each_once(rows, symmetric, False), np.zeros((size, size))
    i, j = rows.indices[:, :2].T - 1
    h[i, j] = rows.value
    if symmetric:
        h[j, i] = rows.value
    if np.abs(h - h.T).max() > _AGREEMENT * np.abs(h).max():
        raise InputError("the one-electron integrals are not Hermitian")
    return (h + h.T) / 2


def parse_integrals(text: str) -> Integrals:
    header = _HEADER.search(text[:200_000])
    if not header:
        raise InputError("the header that starts with &FCI does not end in &END or /")
    settings = _settings(header[1])
    if "NORB" not in settings:
        raise InputError("NORB is missing from the header")
    for key in ("TREL", "COMPLEX"):
        if _is_set(settings, key):
            raise InputError(f"{key}: relativistic and complex integrals are not supported")
    if "NPROP" in settings and not re.search(
        r"NPROP\s*=\s*(([01][\s,]+){2}[01]|3\*[01])(?!\d)", header[1], re.I
    ):
        raise InputError("NPROP: the orbitals of a crystal with several k-points are not supported")
    size = whole_number("NORB", number("NORB", settings["NORB"]), 1, MAX_ORBITALS)
    rest = rows = _rows(text[header.end() :], text.count("\n", 0, header.end()) + 1, size)
    listed = _listed_momenta(header[1], size)
    momenta = np.tile(_complex_momenta(rows, listed) if listed.any() else listed, (2, 1))
    if _is_set(settings, "IUHF"):
        sections, rest = _molpro_sections(rows)
    elif _is_set(settings, "UHF"):
        if size % 2:
            raise InputError(f"NORB: with UHF=.TRUE. it counts spin orbitals and must be even, got {size}")
        sections, size = _spin_orbital_sections(rows), size // 2
        momenta = momenta[0].reshape(size, 2).T
    else:
        sections = [rows.with_orbitals(count) for count in (4, 4, 4, 2, 2)]
    constants = rest.with_orbitals(0).value
    # PySCF lists no integral that is zero, but always ends with the constant.
    if not len(sections[3].line) and not len(constants):
        raise InputError("the FCIDUMP holds no one-electron integrals (i j 0 0); is it cut short?")
    restricted = not (_is_set(settings, "IUHF") or _is_set(settings, "UHF"))
    symmetric, spins = not _is_set(settings, "IGENERAL"), [(0, 0), (1, 1), (0, 1)]
    two = {
        (s, t): _each_once(part, symmetric and not momenta.any(), symmetric and (restricted or s == t))
        for (s, t), part in zip(spins, sections, strict=False)
    }
    up, down = (_one_body(part, size, not _is_set(settings, "ITGENERAL")) for part in sections[3:])
    constant = float(constants[-1]) if len(constants) else None
    return Integrals(constant, (up, down), two, symmetric, restricted, momenta, settings)
