"""Which atom's settings hold for an impurity in the output.

`start/neq2at` gives the atom's position in Parameters.in, but `.config` keeps only the atoms' names. What the
run itself computed from the interaction tells them apart.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import read
from hyblens.formats.w2dynamics.quantum_numbers import as_solved
from hyblens.formats.w2dynamics.settings import Settings, flavor_names, read_interaction, to_ours


def _has_spectrum(model: Model, results: h5py.Group) -> bool:
    """Whether H_loc has the eigenvalues that the run found."""
    theirs = np.sort(np.ravel(read(results, "energies-eigenstates/value")))
    ours = np.sort(np.concatenate(LocalSpace(model).energies))
    return len(ours) == len(theirs) and bool(np.abs(theirs - theirs[0] - ours).max() <= 1e-7 * ours[-1])


def _has_hartree_term(model: Model, results: h5py.Group) -> bool:
    """Whether Sigma_aa(infinity) = sum_b U_ab <n_b> holds, with U_ab the coefficient of n_a n_b."""
    size = len(model.flavors)
    occupations = to_ours(read(results, "occ/value").reshape(1, size, size))[0].diagonal().real
    theirs = to_ours(read(results, "smom/value").reshape(size, -1).T[:1])[0].diagonal().real
    ours = np.zeros(size)
    for value, a, b, c, d in model.two_body:
        if {a, b} == {c, d}:
            ours[[a, b]] += (value.real if a == d else -value.real) * occupations[[b, a]]
    return bool(np.abs(theirs - ours).max() <= 0.02 * np.abs(theirs).max())


def _by_position(file: h5py.File, atoms: list[str], impurity: int, impurities: int) -> list[str]:
    """The atoms that can stand for the impurity, if their names are numbers that give their order."""
    if not all(atom.partition(".")[2].isdecimal() for atom in atoms):
        return atoms
    ordered = sorted(atoms, key=lambda atom: int(atom.partition(".")[2]))
    if "start/neq2at" in file:
        return [ordered[int(read(file, "start/neq2at/value")[impurity - 1])]]
    return ordered[:1] if impurity == 1 else ordered[impurity - 1 : len(atoms) - (impurities - impurity)]


def possible_atoms(
    results: h5py.Group, settings: Settings, h: np.ndarray, impurity: int, folder: Path
) -> list[str]:
    """The atoms that the impurity may stand for, one for each distinct H_loc."""
    if not (atoms := settings.atoms()):
        raise InputError(".config holds no settings for any atom")
    fitting = [atom for atom in atoms if 2 * settings.number(atom, "Nd") == len(h)]
    if not fitting:
        raise InputError(f"{results.name} has {len(h) // 2} orbitals, but no atom has that Nd")
    models: dict[str, Model] = {}
    for atom in fitting if len(fitting) > 1 else ():
        with suppress(InputError):  # another atom's U matrix may be missing
            interaction = read_interaction(settings, atom, folder)[0]
            model = Model(1, flavor_names(settings, atom), h=h, interaction=interaction)
            models[atom] = as_solved(model, settings, atom)[0]

    def distinct(candidates: list[str]) -> list[str]:
        return list({models[x].two_body if x in models else x: x for x in reversed(candidates)}.values())[
            ::-1
        ]

    impurities = sum(name.startswith("ineq-") for name in results.parent)
    placed = [atom for atom in _by_position(results.file, atoms, impurity, impurities) if atom in fitting]
    if len(distinct(fitting)) == 1:
        return (placed or fitting)[:1]
    for needed, test in ((["energies-eigenstates"], _has_spectrum), (["smom", "occ"], _has_hartree_term)):
        is_stored = all(name in results for name in needed)
        if matching := [atom for atom, model in models.items() if is_stored and test(model, results)]:
            return distinct([atom for atom in matching if atom in placed] or matching)
    return distinct(placed or fitting)
