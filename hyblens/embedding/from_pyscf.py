"""Embed atoms or orbitals of a molecule that PySCF has solved."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.validation import MAX_FLAVORS, InputError, positive_number, real_number, whole_number
from hyblens.embedding.hartree_fock import MeanField
from hyblens.embedding.impurity import chosen_orbitals, embedded, flavor_names

NOBLE_GASES = (2, 10, 18, 36, 54, 86)


def is_from_pyscf(source: object) -> bool:
    return any(kind.__module__.startswith("pyscf.") for kind in type(source).__mro__)


def _check_closed_shell(solver: Any) -> None:
    from pyscf import gto, scf

    kind = type(solver).__name__
    if not isinstance(solver, scf.hf.SCF) or not isinstance(solver.mol, gto.Mole) or hasattr(solver, "cell"):
        raise InputError(
            f"expected the mean field of a molecule, as from pyscf.scf.RHF(mol).run(), got {kind}"
        )
    if isinstance(solver, scf.hf.KohnShamDFT):
        raise InputError(f"{kind}: the impurity's part of a Kohn-Sham potential is not defined; use scf.RHF")
    if not solver.converged:
        raise InputError(f"{kind}: the mean field has not converged, or has not been run")
    if np.ndim(solver.mo_occ) != 1 or not np.isin(solver.mo_occ, (0, 2)).all():
        raise InputError(f"{kind}: an open shell or an unrestricted field is not embedded; use scf.RHF")
    if not solver.mol.nao:
        raise InputError(f"{kind}: the molecule has no basis; write a model Hamiltonian as an FCIDUMP")


def _valence_orbitals(molecule: Any, atoms: object) -> list[int]:
    """List the s and p orbitals of each atom's outer shell, and the d and f orbitals that it is filling."""
    from pyscf.data.elements import charge

    if not isinstance(atoms, list | tuple | range | np.ndarray):
        raise InputError(f"atoms: expected a list of atoms, counted from 0 as in PySCF, got {atoms!r}")
    found = []
    for atom in (whole_number("atoms", atom, 0, molecule.natm - 1) for atom in atoms):
        protons = charge(molecule.atom_pure_symbol(atom))
        period = 1 + int(np.searchsorted(NOBLE_GASES, protons))
        shells = [f"{period}s", f"{period}p"]
        if period > 3 and NOBLE_GASES[period - 2] + 2 < protons <= (*NOBLE_GASES, 118)[period - 1] - 6:
            shells += [f"{period - 1}d", f"{period - 2}f"]
        labels = enumerate(molecule.ao_labels(fmt=False))
        found += [index for index, (owner, _, shell, _) in labels if owner == atom and shell in shells]
    return found


def _labelled_orbitals(molecule: Any, labels: list[str]) -> list[int]:
    """Find the orbitals that have the words of a label, such as "0 N 2p", where "2p" stands for "2px" too."""
    found = []
    for label in labels:
        pattern = re.compile(r"(^|\s)" + r"\s+".join(map(re.escape, label.split())))
        matches = [index for index, name in enumerate(molecule.ao_labels()) if pattern.search(name)]
        if not matches:
            raise InputError(f"orbitals: none of mol.ao_labels() matches {label!r}")
        found += matches
    return found


def _impurity_orbitals(molecule: Any, atoms: object, orbitals: Any) -> list[int]:
    if (atoms is None) == (orbitals is None):
        raise InputError('give either atoms, such as [0], or orbitals, such as ["0 N 2p"] or [2, 3, 4]')
    given = [orbitals] if isinstance(orbitals, str) else orbitals
    if atoms is not None:
        given = _valence_orbitals(molecule, atoms)
    elif isinstance(given, list | tuple) and all(isinstance(label, str) for label in given):
        given = _labelled_orbitals(molecule, list(given))
    if isinstance(given, list) and len(given) > MAX_FLAVORS // 2:
        raise InputError(
            f"these are {len(given)} orbitals, and the limit is {MAX_FLAVORS // 2}; choose fewer, as "
            'in orbitals=["0 Fe 3d"]'
        )
    return chosen_orbitals("orbitals", given, 0, molecule.nao - 1)


def embedded_molecule(
    solver: Any, atoms: object, orbitals: object, beta: float | None, mu: float | None
) -> tuple[Model, list[str]]:
    """Build the model of some meta-Loewdin orbitals, with notes on what was assumed."""
    from pyscf import ao2mo, lo

    _check_closed_shell(solver)
    beta, molecule = positive_number("beta", beta), solver.mol
    chosen = _impurity_orbitals(molecule, atoms, orbitals)
    basis, density = lo.orth_ao(molecule, "meta_lowdin"), solver.make_rdm1()
    dual = solver.get_ovlp() @ basis
    field = MeanField(basis.T @ solver.get_fock(dm=density) @ basis, dual.T @ density @ dual, solver.e_tot)
    coulomb = ao2mo.restore(1, ao2mo.kernel(molecule, basis[:, chosen]), len(chosen))
    mu = None if mu is None else real_number("mu", mu)
    model, notes = embedded(field, np.array(chosen), flavor_names(chosen), coulomb, beta, mu)
    labels = ", ".join(f"orb{index} = {molecule.ao_labels()[index].strip()}" for index in chosen)
    return model, [f"The impurity consists of the meta-Loewdin orbitals {labels}.", *notes]
