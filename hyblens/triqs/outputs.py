"""From a Result to the objects that a TRIQS script reads."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from hyblens.core.models.operators import c, c_dag
from hyblens.core.results.measurements.sigma import self_energy
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.formats.triqs_archives.meshes import (
    Green,
    MeasuredGreen,
    both_signs,
    frequencies_for_transforms,
    lacks_weight,
)
from hyblens.formats.triqs_archives.smooth_green import SmoothGreen
from hyblens.triqs.inputs import Impurity
from hyblens.triqs.library import atom_diag, gf, operators


def block_green(kind: str, beta: float, size: int, layout: TriqsLayout) -> Any:
    """Make a BlockGf of zeros on a fermionic mesh: "ImFreq", "ImTime" or "Legendre"."""
    return gf.BlockGf(mesh=getattr(gf, f"Mesh{kind}")(beta, "Fermion", size), gf_struct=list(layout.blocks))


def retarded_functions(beta: float, n_tau: int, layout: TriqsLayout) -> tuple[Any, Any]:
    """Make D0_tau and Jperp_tau as ctseg has them: a Block2Gf and a Gf of zeros, on a bosonic mesh."""
    mesh, (names, sizes) = gf.MeshImTime(beta, "Boson", n_tau), zip(*layout.blocks, strict=True)
    blocks = [[gf.Gf(mesh=mesh, target_shape=[rows, columns]) for columns in sizes] for rows in sizes]
    d0_tau = gf.Block2Gf(name_list1=list(names), name_list2=list(names), block_list=blocks, make_copies=False)
    return d0_tau, gf.Gf(mesh=mesh, target_shape=[1, 1])


def fill(green: Any, values: np.ndarray, layout: TriqsLayout) -> Any:
    """Fill a BlockGf in place, from [point, a, b] over all flavors."""
    for name, block in layout.slices.items():
        green[name].data[...] = values[:, block, block]
    return green


def filled(kind: str, beta: float, values: np.ndarray, layout: TriqsLayout) -> Any:
    """Make a BlockGf from [point, a, b]. Of the frequencies, `values` holds the positive ones."""
    green = block_green(kind, beta, len(values), layout)
    return fill(green, both_signs(values) if kind == "ImFreq" else values, layout)


def by_block(values: np.ndarray, layout: TriqsLayout) -> dict[str, np.ndarray]:
    return {name: values[..., block, block].copy() for name, block in layout.slices.items()}


def _modes(layout: TriqsLayout) -> list[tuple[str, int]]:
    return [(name, index) for name, size in layout.blocks for index in range(size)]


def one_body_operator(matrix: np.ndarray, layout: TriqsLayout) -> Any:
    modes = _modes(layout)
    terms = (
        matrix[a, b].item() * operators.c_dag(*modes[a]) * operators.c(*modes[b])
        for a, b in np.argwhere(matrix)
    )
    return sum(terms, operators.Operator())


def green_and_sigma(result: Result, impurity: Impurity, layout: TriqsLayout) -> tuple[Green, np.ndarray]:
    """Return G = (G0^-1 - Sigma)^-1, and Sigma on the solver's mesh. Both are NaN if the run was too short.

    On that mesh G0 is the script's own, so that Dyson's equation holds for it. As in cthyb, Sigma includes
    the one-body terms of h_int. If h_int joins two blocks, Sigma follows from G cut down to the blocks.
    If G `lacks_weight`, it is the measured one, and Sigma follows from it.
    """
    n_iw, estimator = len(impurity.inverse_g0), self_energy(result.run)
    assert estimator
    sigma, green = estimator.values(frequencies_for_transforms(result, n_iw))
    if not np.isfinite(sigma).all():
        return SmoothGreen(result.model.beta, np.nan * green), np.nan * green[:n_iw]
    if lacks_weight(result):
        measured = MeasuredGreen(result, n_iw)
        with suppress(np.linalg.LinAlgError):  # a flavor was never sampled
            return measured, impurity.inverse_g0 - np.linalg.inv(measured.g_iw * layout.inside)
        return measured, np.nan * measured.g_iw
    sigma = sigma[:n_iw] + impurity.sigma_shift
    green[:n_iw] = np.linalg.inv(impurity.inverse_g0 - sigma)
    if green[:, ~layout.inside].any():
        sigma = impurity.inverse_g0 - np.linalg.inv(green[:n_iw] * layout.inside)
    return SmoothGreen(result.model.beta, green), sigma


def moments(result: Result, impurity: Impurity, layout: TriqsLayout) -> dict[str, Any]:
    """Give the moments in Sigma = S0 + S1 / iw + ... and G = 1 / iw + M / (iw)^2 + ..., with M = h + S0.

    Cutting G down to a block B adds M_BO M_OB to its S1, where O are the other flavors.
    """
    if result.sigma_moments is None:
        return {}
    constant, first = result.sigma_moments.value.astype(complex)
    levels = result.model.h + constant
    constant += impurity.sigma_shift
    between = levels * ~layout.inside
    return {
        "Sigma_Hartree": by_block(_hermitian(constant), layout),
        "Sigma_moments": by_block(_hermitian(np.array([constant, first + between @ between])), layout),
        "G_moments": by_block(_hermitian(np.array([0 * levels, np.eye(len(levels)), levels])), layout),
    }


def diagonalization(h_loc: Any, links: np.ndarray, is_real: bool, layout: TriqsLayout) -> Any:
    """Make an AtomDiag whose subspaces join the states that the bath `links`, to hold all of rho."""
    hopping = one_body_operator(links * (1 - np.eye(len(links))), layout)
    if is_real:
        return atom_diag.AtomDiagReal(h_loc.real, _modes(layout), hopping)
    return atom_diag.AtomDiagComplex(h_loc, _modes(layout), hopping)


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    """Return the Hermitian part, to the last bit. Scripts rely on it, since cthyb's matrices are so."""
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2


def density_matrix(result: Result, atom: Any) -> list[np.ndarray]:
    """Give one matrix for each subspace of `atom`, between its eigenstates. TRIQS numbers states as we do."""
    rho = result.density_matrix.value
    return [
        _hermitian(vectors.conj().T @ rho[np.ix_(states, states)] @ vectors)
        for states, vectors in zip(atom.fock_states, atom.unitary_matrices, strict=True)
    ]


def orbital_occupations(result: Result, layout: TriqsLayout) -> dict[str, np.ndarray]:
    """Give the average of c+_a c_b as [a, b], for each block."""
    flavors, occupations = layout.flavors, np.zeros(layout.inside.shape, complex)
    for a, b in np.argwhere(layout.inside):
        occupations[a, b] = result.expectation(c_dag(flavors[a]) * c(flavors[b])).value
    return by_block(_hermitian(occupations.real if result.model.is_real else occupations), layout)
