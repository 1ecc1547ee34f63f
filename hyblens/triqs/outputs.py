"""From a Result to the objects that a TRIQS script reads."""

from __future__ import annotations

from typing import Any

import numpy as np
from triqs.atom_diag import AtomDiagComplex, AtomDiagReal
from triqs.gf import BlockGf, MeshImFreq, MeshImTime, MeshLegendre
from triqs.operators import Operator, c, c_dag

from hyblens.core.models import operators
from hyblens.core.results.measurements.sigma import self_energy
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.core.validation import InputError
from hyblens.formats.triqs_archives.meshes import both_signs, g_legendre_on, g_tau_on
from hyblens.triqs.inputs import Impurity

MESHES = {"ImFreq": MeshImFreq, "ImTime": MeshImTime, "Legendre": MeshLegendre}


def block_green(kind: str, beta: float, size: int, layout: TriqsLayout) -> BlockGf:
    """Zeros on a fermionic mesh."""
    return BlockGf(mesh=MESHES[kind](beta, "Fermion", size), gf_struct=list(layout.blocks))


def fill(green: BlockGf, values: np.ndarray, layout: TriqsLayout) -> BlockGf:
    """In place, from [point, a, b] over all flavors."""
    for name, block in layout.slices.items():
        green[name].data[...] = values[:, block, block]
    return green


def _filled(kind: str, beta: float, values: np.ndarray, layout: TriqsLayout) -> BlockGf:
    green = block_green(kind, beta, len(values), layout)
    return fill(green, both_signs(values) if kind == "ImFreq" else values, layout)


def by_block(values: np.ndarray, layout: TriqsLayout) -> dict[str, np.ndarray]:
    return {name: values[..., block, block].copy() for name, block in layout.slices.items()}


def _modes(layout: TriqsLayout) -> list[tuple[str, int]]:
    return [(name, index) for name, size in layout.blocks for index in range(size)]


def one_body_operator(matrix: np.ndarray, layout: TriqsLayout) -> Operator:
    modes = _modes(layout)
    terms = (matrix[a, b].item() * c_dag(*modes[a]) * c(*modes[b]) for a, b in np.argwhere(matrix))
    return sum(terms, Operator())


def g_tau(result: Result, layout: TriqsLayout, n_tau: int) -> BlockGf:
    return _filled("ImTime", result.model.beta, g_tau_on(result, n_tau), layout)


def g_legendre(result: Result, layout: TriqsLayout, n_l: int) -> BlockGf:
    return _filled("Legendre", result.model.beta, g_legendre_on(result, n_l), layout)


def green_and_sigma(result: Result, impurity: Impurity, layout: TriqsLayout) -> tuple[BlockGf, BlockGf]:
    """G = (G0^-1 - Sigma)^-1 with the script's own G0, so that Dyson's equation holds for it.

    As in cthyb, Sigma includes the one-body terms of h_int. If h_int joins two blocks, G is cut down to
    the blocks, and Sigma follows from what is left.
    """
    estimator = self_energy(result.run)
    assert estimator
    sigma = estimator.values(len(impurity.inverse_g0))[0] + impurity.sigma_shift
    if not np.isfinite(sigma).all():
        raise InputError(f"n_cycles: {result.steps} steps are too few to give G_iw and Sigma_iw")
    green = np.linalg.inv(impurity.inverse_g0 - sigma)
    if green[:, ~layout.inside].any():
        sigma = impurity.inverse_g0 - np.linalg.inv(green * layout.inside)
    beta = result.model.beta
    return _filled("ImFreq", beta, green, layout), _filled("ImFreq", beta, sigma, layout)


def moments(result: Result, impurity: Impurity, layout: TriqsLayout) -> dict[str, Any]:
    """Sigma = S0 + S1 / iw + ... and G = 1 / iw + M / (iw)^2 + ..., with M = h + S0.

    Cutting G down to a block B adds M_BO M_OB to its S1, where O are the other flavors.
    """
    if result.sigma_moments is None:
        return {}
    constant, first = result.sigma_moments.value.astype(complex)
    levels = result.model.h + constant
    constant += impurity.sigma_shift
    between = levels * ~layout.inside
    return {
        "Sigma_Hartree": by_block(constant, layout),
        "Sigma_moments": by_block(np.array([constant, first + between @ between]), layout),
        "G_moments": by_block(np.array([0 * levels, np.eye(len(levels)), levels]), layout),
    }


def diagonalization(h_loc: Operator, result: Result, layout: TriqsLayout) -> Any:
    """Its subspaces also join the states that the bath links, so that they hold all of the density matrix."""
    links = result.model.bath.links & ~np.eye(len(layout.flavors), dtype=bool)
    hopping = one_body_operator(links.astype(float), layout)
    if result.model.is_real:
        return AtomDiagReal(h_loc.real, _modes(layout), hopping)
    return AtomDiagComplex(h_loc, _modes(layout), hopping)


def _hermitian(matrix: np.ndarray) -> np.ndarray:
    """Scripts rely on it, since the density matrix of cthyb is."""
    return (matrix + matrix.conj().T) / 2


def density_matrix(result: Result, atom: Any) -> list[np.ndarray]:
    """One matrix for each subspace of `atom`, between its eigenstates. TRIQS numbers states as we do."""
    rho = _hermitian(result.density_matrix.value)
    return [
        vectors.conj().T @ rho[np.ix_(states, states)] @ vectors
        for states, vectors in zip(atom.fock_states, atom.unitary_matrices, strict=True)
    ]


def orbital_occupations(result: Result, layout: TriqsLayout) -> dict[str, np.ndarray]:
    """[a, b]: the average of c+_a c_b."""
    flavors, occupations = layout.flavors, np.zeros(layout.inside.shape, complex)
    for a, b in np.argwhere(layout.inside):
        occupations[a, b] = result.expectation(operators.c_dag(flavors[a]) * operators.c(flavors[b])).value
    return by_block(_hermitian(occupations.real if result.model.is_real else occupations), layout)
