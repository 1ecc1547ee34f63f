"""The Parameters.in of a single-shot w2dynamics run, with its companion files."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from configobj import ConfigObj, ConfigObjError

from hyblens.core.baths.bath import Site
from hyblens.core.baths.table import Table
from hyblens.core.baths.table_points import check_times, positive_frequencies
from hyblens.core.models.model import Model
from hyblens.core.validation import InputError, choice, positive_number
from hyblens.formats.common.columns import read_columns
from hyblens.formats.common.problem import TABLE_OPTIONS, ImportOptions, Problem
from hyblens.formats.w2dynamics.quantum_numbers import as_solved
from hyblens.formats.w2dynamics.settings import (
    Settings,
    check_supported,
    companion_file,
    delta_from_ftau,
    flavor_names,
    read_interaction,
    to_ours,
)

_LATTICES = ("flat", "semicirc", "ReadIn", "ReadInSO", "Bethe", "Bethe_in_tau", "nano", "CoulvsKan")
# Keys that change the model but are not always read, and true keys that are spelt much like one that is read.
_PHYSICAL_KEYS = ("Udd", "Vdd", "Jdd", "F0", "F2", "F4", "F6", "umatrix", "mu", "crystalfield", "offdiag")
_LOOKALIKE_KEYS = re.compile(r"[uj]dp|g_phonon|full_offdiag|write_hamiltonian|nbath|nph|n?eps|eps\w\w+")


def _flattened(section: Mapping[str, object], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key.lower()}.")
        else:
            yield prefix + key.lower(), str(value)


def _parse(text: str) -> Settings:
    lines = [re.sub(r"^\s*(;|!|%|//).*", "", line) for line in text.split("\n")]
    start = next(i for i, line in enumerate(lines) if re.match(r"\s*\[", line))
    lines[:start] = [line if re.match(r"\s*\w+\s*=", line) else "" for line in lines[:start]]  # a title
    try:
        config = ConfigObj(lines, interpolation=False, list_values=False, raise_errors=True)
    except ConfigObjError as error:
        cause = "is given twice" if "Duplicate" in str(error) else "is neither a [section] nor key = value"
        raise InputError(f"line {error.line_number}: {error.line.strip()[:60]!r} {cause}") from None
    values: dict[str, str] = {}
    for path, value in _flattened(config, ""):
        if values.setdefault(path, value) != value:
            raise InputError(f"{path} is given twice")
    return Settings(values, strict=True)


def _key_notes(settings: Settings, text: str) -> list[str]:
    """Name every key that was not read, and apart from them those that look like a slip for one that was."""
    spelling = {key.lower(): key for key in re.findall(r"^[^\S\n]*([^\s=]+)[^\S\n]*=", text, re.M)}
    known = {key.lower(): key for key in (*settings.asked.values(), *_PHYSICAL_KEYS)}
    notes, passed = [], []
    for path in settings.values.keys() - settings.asked.keys():
        key = path.rpartition(".")[2]
        close = difflib.get_close_matches(key, known, 1, 0.65 if len(key) > 1 else 0.5)
        if close and key not in known and not _LOOKALIKE_KEYS.fullmatch(key):
            slip = f"{spelling.get(key, key)} is no key of w2dynamics, and is passed over"
            notes.append(f"{slip}; did you mean {known[close[0]]}?")
        else:
            passed.append(spelling.get(key, key))
    listed = [f"These keys do not enter the model: {', '.join(sorted(passed))}."] if passed else []
    return sorted(notes) + listed


def _single_atom(settings: Settings) -> str:
    dos = settings.text("general", "DOS", "Bethe")
    if dos.lower() not in ("edcheck", "readdelta"):
        choice("DOS", dos, ("EDcheck", "readDelta", *_LATTICES))
        raise InputError(
            f"it holds no impurity problem: with DOS = {dos} the bath comes from the DMFT loop. "
            "Name the run's output HDF5 file, or use DOS = EDcheck or readDelta"
        )
    atoms = settings.atoms()
    if not atoms:
        raise InputError("the section [Atoms] with its subsection [[1]] is missing or empty")
    if len(atoms) > 1 or settings.number("general", "NAt", 1) != 1:
        raise InputError("NAt: a single-shot run has one atom, NAt = 1, and one subsection of [Atoms]")
    if settings.number("general", "EPSN", 0) > 0:
        raise InputError("EPSN > 0 asks for a search for mu, which is not supported; set EPSN = 0")
    if settings.number(atoms[0], "Np", 0):
        raise InputError("Np: a single-shot run has no ligand orbitals; set Np = 0")
    return atoms[0]


def _one_body(settings: Settings, atom: str, size: int, folder: Path) -> tuple[np.ndarray, str]:
    """h = -muimp, with muimp = mu - crystalfield unless a file gives it."""
    if name := settings.text("general", "muimpFile"):
        muimp = read_columns(companion_file(folder, name, "muimpFile")).ravel()
        if len(muimp) != size:
            raise InputError(f"{name} holds {len(muimp)} numbers, but 2 Nd = {size} are needed")
        return -to_ours(muimp[None])[0], f"the levels come from {name}"
    mu, field = settings.number("general", "mu", 0), settings.numbers(atom, "crystalfield")
    if len(field) not in (0, size // 2, size):
        raise InputError(f"crystalfield: expected {size // 2} or {size} numbers, got {len(field)}")
    levels = np.repeat(field, size // len(field)) if len(field) else np.zeros(size)
    return to_ours(levels[None] - mu)[0], f"mu = {mu:g}"


def read_sites(folder: Path, flavors: list[str]) -> tuple[list[Site], list[str]]:
    """A row for each level, and a column for each orbital or for each flavor."""
    energies, couplings = (
        read_columns(companion_file(folder, name, "DOS = EDcheck")) for name in ("epsk", "Vk")
    )
    size, notes = len(flavors), []
    if energies.shape != couplings.shape:
        shapes = [" x ".join(map(str, array.shape)) for array in (energies, couplings)]
        raise InputError(f"epsk has {shapes[0]} numbers and Vk has {shapes[1]}, but they must match")
    if len(energies) == 1 and size == 2 and energies.size > 1:
        notes.append(f"The single row of epsk is read as {energies.size} levels, as w2dynamics reads it.")
        energies, couplings = energies.T, couplings.T
    if energies.shape[1] not in (size // 2, size):
        raise InputError(
            f"epsk has {energies.shape[1]} columns, but Nd = {size // 2} needs that many or {size}"
        )
    energies, couplings = (
        np.repeat(array, size // array.shape[1], axis=1) for array in (energies, couplings)
    )
    sites = [
        Site(float(energies[k, a ^ 1]), {flavors[a]: float(couplings[k, a ^ 1])})
        for k, a in np.ndindex(energies.shape)
    ]
    return sites, notes


def _diagonal_table(path: Path, size: int, matsubara: bool) -> tuple[np.ndarray, np.ndarray]:
    rows, needed = read_columns(path), 1 + size * (2 if matsubara else 1)
    if rows.shape[1] != needed:
        raise InputError(f"{path.name} has {rows.shape[1]} columns, but Nd = {size // 2} needs {needed}")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows[:, 0], rows[:, 1::2] + 1j * rows[:, 2::2] if matsubara else rows[:, 1:]


def _matrix_table(path: Path, size: int, matsubara: bool) -> tuple[np.ndarray, np.ndarray]:
    """From rows `a b point Re [Im]`."""
    rows = read_columns(path)
    if rows.shape[1] not in ((5,) if matsubara else (4, 5)):
        raise InputError(
            f"{path.name} has {rows.shape[1]} columns, but offdiag = 1 needs a, b, the grid, Re and Im"
        )
    rows = rows[np.lexsort(rows[:, 2::-1].T)]
    count = len(rows) // size**2
    grid = rows[:count, 2]
    expected = np.column_stack(
        [np.repeat(list(np.ndindex(size, size)), count, axis=0), np.tile(grid, size**2)]
    )
    if not np.array_equal(rows[:, :3], expected):
        raise InputError(
            f"{path.name} must list all pairs of the flavors 0 to {size - 1}, each on the same grid"
        )
    values = rows[:, 3] + 1j * rows[:, 4] if rows.shape[1] == 5 else rows[:, 3]
    return grid, values.reshape(size, size, count).transpose(2, 0, 1)


def _with_table(model: Model, folder: Path, offdiagonal: bool, options: ImportOptions) -> Problem:
    """Despite their names, the files hold F: Delta_ab(iw) = conj(F_ab(iw))."""
    from hyblens.formats.common.tabulated import Companion, with_levels  # it loads scipy

    def find(*names: str) -> Path | None:
        return next((folder / name for name in names[: 1 + offdiagonal] if (folder / name).is_file()), None)

    read, size = _matrix_table if offdiagonal else _diagonal_table, len(model.flavors)
    tau_file, iw_file, companion = find("deltatau", "ftau.dat"), find("deltaiw", "fiw.dat"), None
    if tau_file is None:
        raise InputError("DOS = readDelta needs the file 'deltatau' in the same folder, and it is missing")
    tau, ftau = read(tau_file, size, False)
    check_times(tau_file.name, tau, model.beta)
    if iw_file is not None:
        omega, fiw = read(iw_file, size, True)
        companion = Companion(
            iw_file.name, to_ours(fiw[positive_frequencies(iw_file.name, omega, model.beta)]).conj()
        )
    return with_levels(model.replace(bath=[Table(delta_from_ftau(tau_file.name, ftau))]), options, companion)


def read_parameters(text: str, folder: Path, options: ImportOptions) -> Problem:
    options.allow("a Parameters.in", *TABLE_OPTIONS)
    settings = _parse(text)
    atom = _single_atom(settings)
    notes, flavors = check_supported(settings, atom), flavor_names(settings, atom)
    beta = positive_number("beta", settings.number("general", "beta", 100))
    h, levels = _one_body(settings, atom, len(flavors), folder)
    interaction, described = read_interaction(settings, atom, folder)
    default = "" if settings.text("general", "beta") else " (not given: the default of w2dynamics)"
    notes.insert(0, f"beta = {beta:g}{default}, and {levels}. {described}")
    model, dropped = as_solved(Model(beta, flavors, h=h, interaction=interaction), settings, atom)
    if settings.text("general", "DOS").lower() == "edcheck":
        sites, remarks = read_sites(folder, flavors)
        problem = Problem(model.replace(bath=sites), remarks)
    else:
        problem = _with_table(model, folder, bool(settings.number("qmc", "offdiag", 0)), options)
    return replace(problem, notes=notes + dropped + problem.notes + _key_notes(settings, text))
