"""Read a lattice from the files of Wannier90 and w2dynamics, or from a table of its density of states."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hyblens.core.validation import InputError, whole_number
from hyblens.formats.common.columns import (
    Line,
    content_lines,
    number,
    parse_rows,
    read_columns,
    without_title,
)
from hyblens.formats.common.text import plain, read_text

LARGEST_INDEX, DECIMALS = 10**6, 6
FRAMEWORKS = (
    "Several shells, ligands and charge self-consistency are left to frameworks such as solid_dmft, which "
    "can use this solver; see Frameworks in docs/triqs.md"
)


class Hoppings(NamedTuple):
    """H_ab(k) = sum_R exp(2 pi i k.R) H_ab(R), with k and R in the units of their lattices."""

    size: int
    vectors: np.ndarray  # [term, 3]
    orbitals: np.ndarray  # [term, (a, b)], counted from 0
    values: np.ndarray

    def on_mesh(self, counts: Sequence[int]) -> np.ndarray:
        """Give H[a, b, k] on a uniform mesh that includes k = 0."""
        folded = np.zeros((self.size, self.size, *counts), complex)
        np.add.at(folded, (*self.orbitals.T, *(self.vectors % counts).T), self.values)
        return np.fft.ifftn(folded, axes=(2, 3, 4), norm="forward").reshape(self.size, self.size, -1)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Give H[a, b, k] at any points [k, 3]."""
        vectors, position = np.unique(self.vectors, axis=0, return_inverse=True)
        matrices = np.zeros((self.size, self.size, len(vectors)), complex)
        np.add.at(matrices, (*self.orbitals.T, position), self.values)
        return matrices @ np.exp(2j * np.pi * vectors @ points.T)


def _numbers(name: str, lines: list[Line]) -> np.ndarray:
    """Read all numbers in turn, however many stand on a line."""
    fields = ((i, field) for i, line in lines for field in re.split(r"[\s,;]+", line) if field)
    return np.array([number(f"{name}, line {i}", field) for i, field in fields])


def _integers(name: str, what: str, values: np.ndarray, least: int, most: int) -> np.ndarray:
    if len(bad := values[(values != values.round()) | (values < least) | (values > most)]):
        raise InputError(f"{name}: expected {what} from {least} to {most}, got {bad[0]:g}")
    return values.astype(int)


def _with_shifts(hoppings: Hoppings, path: Path, lines: list[Line]) -> Hoppings:
    """Share out each term among the equivalent lattice vectors that a _wsvec.dat lists for it."""
    listed = _integers(
        path.name, "numbers", _numbers(path.name, lines), -LARGEST_INDEX, LARGEST_INDEX
    ).tolist()
    shifts, start = {}, 0
    while start + 6 <= len(listed) and (end := start + 6 + 3 * max(listed[start + 5], 1)) <= len(listed):
        shifts[tuple(listed[start : start + 5])], start = np.reshape(listed[start + 6 : end], (-1, 3)), end
    keys = list(map(tuple, np.hstack([hoppings.vectors, hoppings.orbitals + 1]).tolist()))
    if set(keys) != set(shifts):
        raise InputError(f"{path.name} is cut short, or does not belong to the _hr.dat beside it")
    counts = np.array([len(shifts[key]) for key in keys])
    vectors = np.repeat(hoppings.vectors, counts, axis=0) + np.vstack([shifts[key] for key in keys])
    orbitals, values = (np.repeat(x, counts, axis=0) for x in (hoppings.orbitals, hoppings.values / counts))
    return Hoppings(hoppings.size, vectors, orbitals, values)


def _listed_hoppings(name: str, lines: list[Line]) -> Hoppings:
    """Read the numbers of orbitals and of vectors R, the degeneracy of each R, and rows R a b Re Im."""
    lines = lines[
        next((k for k, (_, line) in enumerate(lines[:9]) if line.strip(",;").isdecimal()), len(lines)) :
    ]
    if len(lines) < 3:
        raise InputError(
            f"{name}: expected a line of text, the number of orbitals and that of lattice vectors"
        )
    size, count = (
        whole_number(f"{name}, line {i}", number(name, text.strip(",;")), 1) for i, text in lines[:2]
    )
    degeneracies, end = list[float](), 2
    while len(degeneracies) < count and end < len(lines):
        degeneracies.extend(_numbers(name, lines[end : end + 1]))
        end += 1
    if len(degeneracies) != count or len(lines) - end != count * size**2:
        raise InputError(
            f"{name}: {size} orbitals and {count} lattice vectors need {count} degeneracies and "
            f"{count * size**2} lines of H(R), but there are {len(degeneracies)} and {len(lines) - end}. "
            "Is the file cut short?"
        )
    rows = parse_rows(name, lines[end:])
    if rows.shape[1] != 7:
        raise InputError(f"{name}, line {lines[end][0]}: expected 7 columns, R1 R2 R3 m n Re Im")
    *others, last = (
        len(field.partition(".")[2]) for _, line in lines[-3:] for field in line.split()[5:] or "0"
    )
    if last < min(others) == max(others) == DECIMALS:
        raise InputError(f"{name}: the last number is cut short")
    vectors = _integers(name, "lattice vectors", rows[:, :3], -LARGEST_INDEX, LARGEST_INDEX)
    orbitals = _integers(name, "orbitals", rows[:, 3:5], 1, size) - 1
    blocks = vectors.reshape(count, -1, 3)
    if (blocks != blocks[:, :1]).any() or len(np.unique(np.hstack([vectors, orbitals]), axis=0)) < len(rows):
        raise InputError(
            f"{name}: expected each lattice vector once, with all its {size**2} entries together"
        )
    shares = np.repeat(_integers(name, "degeneracies", np.array(degeneracies), 1, LARGEST_INDEX), size**2)
    return Hoppings(size, vectors, orbitals, (rows[:, 5] + 1j * rows[:, 6]) / shares)


def _beside(path: Path, ending: str) -> tuple[Path, str]:
    """Find another file of the same Wannier90 run. Its text is empty if there is none."""
    other = path.with_name(path.name.removesuffix("_hr.dat") + ending)
    return other, plain(read_text(other)) if other.is_file() else ""


def read_wannier90(path: Path) -> tuple[Hoppings, list[str]]:
    """Read a seedname_hr.dat, with the seedname_wsvec.dat beside it. The notes say what was assumed."""
    hoppings = _listed_hoppings(path.name, content_lines(plain(read_text(path))))
    other, text = _beside(path, "_wsvec.dat")
    if "use_ws_distance=.true." not in text or "write_ndegen_applied=.true." in text:
        return hoppings, []
    note = f"The lattice vectors are shifted as {other.name} says, as in Wannier90's own interpolation."
    return _with_shifts(hoppings, other, content_lines(text)), [note]


def has_spinors(path: Path) -> bool:
    """Tell whether the input of Wannier90 beside a seedname_hr.dat says that the orbitals include spin."""
    return bool(re.search(r"^\s*spinors[\s=:]+\.?t", _beside(path, ".win")[1], re.I | re.M))


def read_w2dynamics(path: Path) -> np.ndarray:
    """Read H[a, b, k]: after the counts, each k has three coordinates and the rows of H, as Re and Im."""
    name, lines = path.name, without_title(content_lines(plain(read_text(path))))
    counts = _integers(name, "counts on the first line", _numbers(name, lines[:1]), 0, 10**12).tolist()
    if len(counts) not in (3, 4):
        raise InputError(f"{name}: expected the numbers of k-points, orbitals and bands on the first line")
    # An older header has the atoms, and the correlated and the ligand orbitals of each.
    points, size = counts[0], counts[1] if len(counts) == 3 else counts[1] * (counts[2] + counts[3])
    if len(counts) == 4 and (counts[1] > 1 or counts[3]):
        raise InputError(f"{name} has several atoms or ligands. {FRAMEWORKS}")
    values = _numbers(name, lines[1:])
    if not points * size or len(values) != points * (3 + 2 * size**2):
        raise InputError(
            f"{name}: {points} k-points with {size} orbitals need {points * (3 + 2 * size**2)} numbers, but "
            f"there are {len(values)}. Is the file cut short?"
        )
    parts = values.reshape(points, -1)[:, 3:].reshape(points, size, size, 2)
    return (parts[..., 0] + 1j * parts[..., 1]).transpose(1, 2, 0)


def read_densities(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read the rising energies and the densities of states [orbital, energy]."""
    table = read_columns(path)
    table = table[::-1] if table[0, 0] > table[-1, 0] else table
    if min(table.shape) < 2 or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{path.name}: expected a column of rising energies, and a density for each orbital")
    densities = table[:, 1:].T
    if (densities.min(axis=1) <= -1e-3 * densities.max(axis=1)).any():
        raise InputError(f"{path.name}: a density of states is negative, or zero everywhere")
    return table[:, 0], np.maximum(densities, 0)
