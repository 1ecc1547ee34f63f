"""The usual terms of H_loc: Kanamori's and Slater's interaction, a four-index array, spin-orbit coupling.

Flavors that have a spin run orbital by orbital, up before down.
"""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.models.shells import checked_basis, coulomb_matrix, spin_orbit_matrix
from hyblens.core.validation import (
    HERMITICITY,
    InputError,
    choice,
    finite_array,
    real_number,
    without_noise,
)

# The axes of a user's array that hold i, j, k and l of 1/2 sum U_ijkl c+_i c+_j c_l c_k.
INDEX_ORDERS = {"physicist": (0, 1, 2, 3), "chemist": (0, 2, 1, 3), "operator": (0, 1, 3, 2)}
# For each l: the factors of F2, F4, ... in Hund's J, and the ratios F4 / F2, F6 / F2 that TRIQS assumes.
_HUND_FACTORS = ((), (1 / 5,), (1 / 14, 1 / 14), (286 / 6435, 195 / 6435, 250 / 6435))
_USUAL_RATIOS = ((), (), (0.63,), (451 / 675, 1001 / 2025))


def _orbitals(key: str, flavors: Sequence[str]) -> list[tuple[str, str]]:
    if len(flavors) % 2:
        raise InputError(f"{key}: needs an up and a down flavor for each orbital, got {len(flavors)} flavors")
    return list(zip(flavors[::2], flavors[1::2], strict=True))


def kanamori(
    flavors: Sequence[str], U: float, J: float, *, U_prime: float | None = None, density_only: bool = False
) -> Operator:
    """Build the Kanamori interaction.

    H = U sum_m n_m,up n_m,dn + sum_{m<k} sum_{s,t} (U' - J delta_st) n_ms n_kt
    + J sum_{m!=k} (c+_m,up c+_k,dn c_m,dn c_k,up + c+_m,up c+_m,dn c_k,dn c_k,up).

    U' defaults to U - 2J. `density_only` drops the last sum, spin flip and pair hopping.
    """
    orbitals = _orbitals("kanamori", flavors)
    U, J = real_number("kanamori.U", U), real_number("kanamori.J", J)
    between = U - 2 * J if U_prime is None else real_number("kanamori.U_prime", U_prime)
    terms = [(U, up, dn, dn, up) for up, dn in orbitals]
    for m, k in permutations(orbitals, 2):
        for s, t in product((0, 1), repeat=2):
            terms.append(((between - J * (s == t)) / 2, m[s], k[t], k[t], m[s]))
        if not density_only:
            terms += [(J, m[0], k[1], m[1], k[0]), (J, m[0], m[1], k[1], k[0])]
    return two_body_operator(terms)


def _with_spin(coulomb: np.ndarray) -> np.ndarray:
    """Extend U_ijkl from orbitals to flavors, so that each of the two electrons keeps its spin."""
    return np.kron(coulomb, np.einsum("ik,jl->ijkl", np.eye(2), np.eye(2)))


def _antisymmetrized(tensor: np.ndarray) -> np.ndarray:
    """Return the part of U_ijkl that acts on fermions."""
    tensor = tensor - tensor.transpose(1, 0, 2, 3)
    return (tensor - tensor.transpose(0, 1, 3, 2)) / 4


def rotated_tensor(tensor: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Write U_ijkl in the basis d+_k = sum_a c+_a basis[a, k]."""
    for factor in (basis.conj(), basis.conj(), basis, basis):
        tensor = np.tensordot(tensor, factor, (0, 0))
    return tensor


def tensor_operator(flavors: Sequence[str], tensor: np.ndarray, density_only: bool = False) -> Operator:
    """Build 1/2 sum U_ijkl c+_i c+_j c_l c_k over flavors, or only its terms n_i n_j."""
    values = without_noise(2 * _antisymmetrized(tensor))
    return two_body_operator(
        (values[i, j, k, m], flavors[i], flavors[j], flavors[m], flavors[k])
        for i, j, k, m in np.argwhere(values).tolist()
        if i < j and k < m and (not density_only or (i, j) == (k, m))
    )


def spin_independent(flavors: Sequence[str], coulomb: np.ndarray) -> Operator:
    """Build H = 1/2 sum_{ijkl} sum_{s,t} U_ijkl c+_is c+_jt c_lt c_ks, where U_ijij is the direct term."""
    _orbitals("interaction", flavors)
    return tensor_operator(flavors, _with_spin(coulomb))


def _check_hermitian(tensor: np.ndarray, axes: tuple[int, ...], has_spin: bool) -> None:
    """Refuse U_ijkl unless its operator is Hermitian, and name the worst entry in the user's index order."""
    excess = tensor - tensor.conj().transpose(2, 3, 0, 1)
    acting = _antisymmetrized(excess) if has_spin else (excess + excess.transpose(1, 0, 3, 2)) / 2
    wrong = np.abs(acting) > HERMITICITY * np.abs(tensor).max()
    if wrong.any():
        i, j, k, m = np.unravel_index(np.abs(wrong * excess).argmax(), tensor.shape)
        entry, partner = (
            "".join(f"[{index[axis]}]" for axis in np.argsort(axes)) + f" = {tensor[index]:g}"
            for index in ((i, j, k, m), (k, m, i, j))
        )
        raise InputError(
            f"four_index: not Hermitian in this index order: {entry} is not the conjugate of {partner}"
        )


def four_index(flavors: Sequence[str], U: ArrayLike, *, order: str, density_only: bool = False) -> Operator:
    """Build the interaction of a four-index array, whose index order must be stated.

    "physicist" means H = 1/2 sum U[i,j,k,l] c+_i c+_j c_l c_k, as in TRIQS and w2dynamics.
    "chemist" means H = 1/2 sum U[i,j,k,l] c+_i c+_k c_l c_j, as in PySCF and FCIDUMP files.
    "operator" means H = 1/2 sum U[i,j,k,l] c+_i c+_j c_k c_l.

    The indices run over the flavors, or over the orbitals. In the second case the outer two operators share
    one spin and the inner two another, and both are summed over. `density_only` keeps the terms n_a n_b.
    """
    choice("four_index.order", order, list(INDEX_ORDERS), "index order")
    given, size = finite_array("four_index", U), len(flavors)
    has_spin = given.shape == (size,) * 4
    if not size or not has_spin and given.shape != (size / 2,) * 4:
        per_orbital = "" if size % 2 else f", or {(size // 2,) * 4} for their orbitals"
        raise InputError(
            f"four_index: got the shape {given.shape}, expected {(size,) * 4} for the flavors{per_orbital}"
        )
    tensor = without_noise(given).transpose(INDEX_ORDERS[order])
    _check_hermitian(tensor, INDEX_ORDERS[order], has_spin)
    return tensor_operator(flavors, tensor if has_spin else _with_spin(tensor), density_only)


def _real_numbers(key: str, values: Sequence[float]) -> list[float]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{key}: expected a list of numbers, got {values!r}")
    return [real_number(f"{key}[{i}]", value) for i, value in enumerate(values)]


def _slater_integrals(ell: int, U: float, J: float | None, ratios: Sequence[float] | None) -> list[float]:
    """Find F0, F2, ... from the averages U and J of a shell, and from the ratios F4 / F2 and F6 / F2."""
    U, usual = real_number("slater.U", U), _USUAL_RATIOS[ell]
    shape = np.array([1, *(usual if ratios is None else _real_numbers("slater.ratios", ratios))])
    if len(shape) != 1 + len(usual) or (shape < 0).any():
        raise InputError(
            f"slater.ratios: expected {len(usual)} for a shell with l = {ell}, none negative; got {ratios!r}"
        )
    if ell == 0:
        if J:
            raise InputError("slater.J: an s shell has no Hund's coupling")
        return [U]
    if J is None:
        raise InputError("slater.J: several orbitals need Hund's coupling J beside U, even if it is 0")
    return [U, *(real_number("slater.J", J) * shape / (shape @ _HUND_FACTORS[ell]))]


def slater(
    flavors: Sequence[str],
    F: Sequence[float] | None = None,
    *,
    U: float | None = None,
    J: float | None = None,
    ratios: Sequence[float] | None = None,
    basis: str | ArrayLike = "cubic",
    density_only: bool = False,
) -> Operator:
    """Build the Coulomb interaction of an s, p, d or f shell from its Slater integrals F = (F0, F2, ...).

    In place of F, give the shell's averages U = F0 and J, and perhaps `ratios` = (F4 / F2, F6 / F2).
    `basis` says which states the flavors are: a name as for `shell_basis`, or a matrix whose columns expand
    them in the spherical harmonics. The "cubic" orbitals of a d shell are xy, yz, z2, xz, x2-y2.
    `density_only` keeps the terms n_a n_b of that basis.
    """
    ell, matrix = checked_basis("slater", basis, flavors)
    if F is not None and U is None and J is None and ratios is None:
        integrals = _real_numbers("slater.F", F)
    elif F is None and U is not None:
        integrals = _slater_integrals(ell, U, J, ratios)
    else:
        raise InputError("slater: give either the Slater integrals F, or U and J")
    if len(integrals) != ell + 1:
        raise InputError(
            f"slater.F: {len(integrals)} integrals do not fit {len(flavors)} flavors of a shell with "
            f"l = {ell}; an s, p, d or f shell has 1, 2, 3 or 4 integrals and 2, 6, 10 or 14 flavors"
        )
    tensor = rotated_tensor(_with_spin(coulomb_matrix(integrals)), matrix)
    return tensor_operator(flavors, tensor, density_only)


def spin_orbit(flavors: Sequence[str], strength: float, *, basis: str | ArrayLike) -> Operator:
    """Build the spin-orbit coupling of a shell, H = strength sum_ab <a| l.s |b> c+_a c_b.

    `basis` says which states the flavors are, as for `slater`. It has no default, since the two must agree.
    """
    ell, matrix = checked_basis("spin_orbit", basis, flavors)
    coupling = without_noise(matrix.conj().T @ spin_orbit_matrix(ell) @ matrix, scale=1)
    h = real_number("spin_orbit.strength", strength) * coupling
    return Operator((((True, flavors[a]), (False, flavors[b])), h[a, b]) for a, b in np.argwhere(h))
