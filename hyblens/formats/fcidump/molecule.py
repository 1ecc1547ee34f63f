"""Make an impurity model of the integrals in an FCIDUMP."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array

from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.validation import TOLERANCE, InputError, positive_number, real_number, whole_number
from hyblens.embedding.hartree_fock import MeanField, hartree_fock
from hyblens.embedding.impurity import bath_sites, chosen_orbitals, embedded, flavor_names, middle_of_gap
from hyblens.formats.common.columns import number
from hyblens.formats.common.problem import ImportOptions, Problem
from hyblens.formats.fcidump.integrals import Integrals, Rows, parse_integrals


def _interaction(integrals: Integrals, inside: np.ndarray, names: Sequence[str]) -> Operator:
    terms = []
    for s, t in integrals.two_electron:
        tensor = integrals.tensor(inside, s, t)
        factor = 0.5 if s == t else 1.0  # (up up|down down) stands for (down down|up up) too
        for i, j, k, m in np.argwhere(tensor):
            product = names[2 * i + s], names[2 * k + t], names[2 * m + t], names[2 * j + s]
            terms.append((factor * tensor[i, j, k, m], *product))
    return two_body_operator(terms)


def _bare_model(
    integrals: Integrals, inside: np.ndarray, names: Sequence[str], beta: float, mu: float
) -> Model:
    """Build the model whose bath is made of the one-electron integrals alone."""
    h, sites = np.zeros((len(names), len(names))), []
    for spin, matrix in enumerate(integrals.h):
        h[spin::2, spin::2] = matrix[np.ix_(inside, inside)]
        sites += bath_sites(matrix, inside, names[spin::2], mu)
    return Model(beta, names, h=h, mu=mu, interaction=_interaction(integrals, inside, names), bath=sites)


def _bath_interaction(integrals: Integrals, orbitals: Sequence[int]) -> str | None:
    """Describe the two-electron integrals that touch the bath, if there are any."""
    parts = integrals.two_electron.values()
    rows = Rows(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    rows = rows.where(np.unique(rows.line, return_index=True)[1])
    outside = ~np.isin(rows.indices, orbitals).all(axis=1)
    lost = rows.where(outside & (np.abs(rows.value) > TOLERANCE * np.abs(rows.value).max(initial=0)))
    if not len(lost.line):
        return None
    top = np.abs(lost.value).argmax()
    label, kept = "({} {}|{} {})".format(*lost.indices[top]), np.linalg.norm(rows.value[~outside])
    return (
        f"{len(lost.line)} two-electron integrals touch the bath: the largest is {label} = "
        f"{lost.value[top]:.6g}, and their root sum of squares is {np.linalg.norm(lost.value):.6g}, "
        f"against {kept:.6g} on the impurity"
    )


def _closed_shell_electrons(integrals: Integrals) -> int:
    settings = integrals.settings
    if not integrals.restricted:
        raise InputError(
            "the file is unrestricted (IUHF or UHF), and only a restricted mean field is computed"
        )
    if "NELEC" not in settings:
        raise InputError("NELEC is missing from the header, so there is no mean field")
    electrons = whole_number("NELEC", number("NELEC", settings["NELEC"]), 0, 2 * len(integrals.h[0]))
    if (spin := number("MS2", settings.get("MS2", "0"))) or electrons % 2:
        raise InputError(
            f"NELEC = {electrons} with MS2 = {spin:g} is an open shell, and only the mean field of a closed "
            "shell is computed"
        )
    return electrons


def _mean_field(integrals: Integrals) -> MeanField:
    electrons, size = _closed_shell_electrons(integrals), len(integrals.h[0])
    positions, values = integrals.among(np.arange(size), 0, 0)
    i, j, k, m = np.unravel_index(positions, (size,) * 4)
    direct, exchange = (
        coo_array((values, (i * size + b, k * size + d)), shape=(size**2, size**2))
        for b, d in ((j, m), (m, j))
    )
    kernel = direct - exchange / 2

    def potential(density: np.ndarray) -> np.ndarray:
        return (kernel @ density.ravel()).reshape(size, size)

    return hartree_fock(integrals.h[0], potential, electrons, integrals.constant or 0.0)


def _notes_on_the_file(integrals: Integrals) -> Iterator[str]:
    if integrals.momenta.any():
        yield "By SYMLZ the orbitals are complex, so the integrals have four-fold symmetry and keep L_z."
    if not np.any(integrals.h):
        yield "The file lists no one-electron integral other than zero."
    if integrals.constant is None:
        yield "The line with the constant energy, usually the last, is missing. Is the file complete?"
    elif integrals.constant:
        yield f"The model leaves out the constant energy {integrals.constant:.12g}."


def read_fcidump(text: str, options: ImportOptions) -> Problem:
    """Embed the chosen orbitals in the mean field of the others, if those interact."""
    options.allow("an FCIDUMP", "orbitals", "beta", "mu", "drop_bath_interaction")
    needed = ("orbitals", "beta", "mu") if options.drop_bath_interaction else ("orbitals", "beta")
    if missing := [f"--{name}" for name in needed if getattr(options, name) is None]:
        raise InputError(
            "an FCIDUMP does not say which orbitals are the impurity, nor the temperature and the chemical "
            f"potential; give {', '.join(missing)}"
        )
    beta = positive_number("--beta", options.beta)
    mu = None if options.mu is None else real_number("--mu", options.mu)
    integrals = parse_integrals(text)
    size = len(integrals.h[0])
    orbitals = chosen_orbitals("--orbitals", options.orbitals, 1, size)
    inside, names, outside = (
        np.array(orbitals) - 1,
        flavor_names(orbitals),
        _bath_interaction(integrals, orbitals),
    )
    notes = [f"{len(orbitals)} of {size} orbitals form the impurity.", *_notes_on_the_file(integrals)]
    if outside and not options.drop_bath_interaction:
        try:
            model, assumed = embedded(
                _mean_field(integrals), inside, names, integrals.tensor(inside, 0, 0), beta, mu
            )
        except InputError as error:
            raise InputError(
                f"{error}. {outside}. Without a mean field, add the bath's orbitals to --orbitals, or drop "
                "these integrals with --drop-bath-interaction"
            ) from None
        return Problem(model, notes + assumed)
    if mu is None:
        try:
            mu = middle_of_gap(_mean_field(integrals))
        except InputError as error:
            raise InputError(f"{error}; give --mu") from None
        notes.append(f"mu = {mu:.7g} is the middle of the Hartree-Fock gap at the filling NELEC.")
    else:
        notes.append(f"mu = {mu:g} sets the filling, not NELEC.")
    if outside:
        notes.append(f"{outside}. They are dropped, and no mean field takes their place.")
    return Problem(_bare_model(integrals, inside, names, beta, mu), notes)
