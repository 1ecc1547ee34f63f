"""Cut an impurity out of a molecule."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hyblens.core.baths.bath import Site
from hyblens.core.graphs import component_labels, groups
from hyblens.core.models.interactions import spin_independent
from hyblens.core.models.model import Model
from hyblens.core.validation import MAX_FLAVORS, TOLERANCE, InputError, whole_number, without_noise
from hyblens.embedding.hartree_fock import SMALLEST_GAP, MeanField

FOCK_NOISE = 1e-9  # share of the largest entry; what a converged field leaves where symmetry demands zero
COLD = 10  # beta times the gap, above which hardly any electron is excited across it


def chosen_orbitals(key: str, given: object, first: int, last: int) -> list[int]:
    if not isinstance(given, list | tuple | range | np.ndarray) or not 1 <= len(given) <= MAX_FLAVORS // 2:
        raise InputError(f"{key}: expected a list of 1 to {MAX_FLAVORS // 2} orbitals")
    orbitals = [whole_number(key, orbital, first, last) for orbital in given]
    if len(set(orbitals)) < len(orbitals):
        raise InputError(f"{key}: an orbital occurs twice in {orbitals}")
    return orbitals


def flavor_names(orbitals: Sequence[int]) -> list[str]:
    return [f"orb{orbital}_{spin}" for orbital in orbitals for spin in ("up", "dn")]


def bath_sites(h: np.ndarray, inside: np.ndarray, names: Sequence[str], mu: float) -> list[Site]:
    """Diagonalize a one-body matrix on the orbitals outside the impurity, for one spin."""
    bath = np.setdiff1d(np.arange(len(h)), inside)
    outside = h[np.ix_(bath, bath)]
    energies, states = np.zeros(len(bath)), np.zeros_like(outside)
    # Block by block, so that degenerate levels of different symmetry are not mixed.
    for block in groups(component_labels(len(bath), *np.nonzero(outside))) if len(bath) else ():
        energies[block], states[np.ix_(block, block)] = np.linalg.eigh(outside[np.ix_(block, block)])
    couplings = (h[np.ix_(inside, bath)] @ states).T
    coupled = np.abs(couplings) > TOLERANCE * np.abs(h).max()
    return [
        Site(float(energy - mu), {names[a]: float(row[a]) for a in np.flatnonzero(kept).tolist()})
        for energy, row, kept in zip(energies, couplings, coupled, strict=True)
        if kept.any()
    ]


def middle_of_gap(field: MeanField) -> float:
    if len(frontier := field.frontier) < 2:
        raise InputError(f"with {field.electrons} electrons the orbitals have no gap to put mu in")
    if np.ptp(frontier) <= SMALLEST_GAP * np.abs(field.fock).max():
        raise InputError(
            f"the molecule has an open shell: its {field.electrons} electrons fill a degenerate level only "
            "in part, and only the mean field of a closed shell is computed"
        )
    return float(frontier.mean())


def _notes(field: MeanField, beta: float, mu: float | None) -> list[str]:
    notes = [
        f"The impurity is embedded in the restricted Hartree-Fock field of {field.electrons} electrons, "
        f"whose energy is {field.energy:.10g}. Its own part of that field is taken off."
    ]
    if len(field.frontier) < 2:
        return notes
    (low, high), middle = field.frontier, middle_of_gap(field)
    gap = f"the gap from {low:.6g} to {high:.6g}"
    if mu is None:
        notes.append(f"mu = {middle:.7g} is the middle of {gap}.")
    elif not low < mu < high:
        notes.append(f"mu = {mu:g} lies outside {gap}, so the model has other electrons than that field.")
    if beta * (high - low) < COLD:
        notes.append(f"The field is that of zero temperature, but 1 / beta is not small against {gap}.")
    return notes


def embedded(
    field: MeanField,
    inside: np.ndarray,
    names: Sequence[str],
    coulomb: np.ndarray,
    beta: float,
    mu: float | None,
) -> tuple[Model, list[str]]:
    """Build the model of the orbitals `inside`, with notes on what was assumed.

    The impurity keeps its integrals coulomb[i, j, k, l] = (ij|kl). The bath and its couplings are the Fock
    matrix F, and h_ij = F_ij - sum_kl [(ij|kl) - (il|kj) / 2] D_kl, with k and l on the impurity.
    """
    notes, mu = _notes(field, beta, mu), middle_of_gap(field) if mu is None else mu
    block, floor = np.ix_(inside, inside), FOCK_NOISE * np.abs(field.fock).max()
    own = np.tensordot(coulomb - coulomb.transpose(0, 3, 2, 1) / 2, field.density[block], 2)
    fock, h = (np.where(np.abs(x) > floor, x, 0.0) for x in (field.fock, field.fock[block] - own))
    sites = [site for spin in (0, 1) for site in bath_sites(fock, inside, names[spin::2], mu)]
    coupling = np.abs(np.delete(fock[inside], inside, axis=1))
    if coupling.size and coupling.max() < 1e-5 * np.abs(fock).max():
        notes.append(
            "The field hardly couples the impurity to the bath, as with canonical molecular orbitals. "
            "An embedding needs localized ones."
        )
    interaction = spin_independent(names, without_noise(coulomb).transpose(0, 2, 1, 3))
    return Model(beta, names, h=np.kron(h, np.eye(2)), mu=mu, interaction=interaction, bath=sites), notes
