"""The orbitals of an s, p, d or f shell, and its matrix elements of the Coulomb and spin-orbit terms.

Everything is computed for the states |m, s>, where Y_lm has the phases of Condon and Shortley, m runs from
-l to l, and up comes before down for each m. A basis has a row for each of them, and a column per flavor.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.validation import InputError, choice, finite_array, orthonormal_columns, whole_number

BASES = ("cubic", "spherical", "j", "t2g", "eg")
LARGEST_L = 3
_PARTS_OF_D = {"t2g": [0, 1, 3], "eg": [2, 4]}  # positions among the cubic orbitals


def _cubic_orbitals(ell: int) -> np.ndarray:
    """Expand the real harmonics in the Y_lm: sin(|m| phi) for m < 0, and cos(m phi) from m = 0 on."""
    orbitals = np.eye(2 * ell + 1, dtype=complex)
    for m in range(1, ell + 1):
        both, sign = [ell - m, ell + m], (-1) ** m
        orbitals[np.ix_(both, both)] = np.array([[1j, 1], [-1j * sign, sign]]) / np.sqrt(2)
    return orbitals


def _j_states(ell: int) -> np.ndarray:
    """Return the Clebsch-Gordan coefficients <l m, 1/2 s | j m_j>, by rising j and then rising m_j."""
    m_of_row, s_of_row = np.repeat(np.arange(-ell, ell + 1), 2), np.tile([0.5, -0.5], 2 * ell + 1)
    columns = []
    for side in (-1, 1):
        j = ell + side / 2
        for m_j in np.arange(-j, j + 1):
            size = np.sqrt(0.5 + 2 * side * s_of_row * m_j / (2 * ell + 1))
            columns.append(np.where(s_of_row > 0, side, 1) * size * (m_of_row + s_of_row == m_j))
    return np.transpose(columns)


def shell_basis(ell: int, name: str) -> np.ndarray:
    """Return the matrix B of a named basis for angular momentum `ell`: d+_k = sum_ms c+_ms B[ms, k].

    Its rows are the states |m, s>, by rising m and up before down. A one-body matrix h between those
    states becomes B^+ h B. The names are "cubic", "spherical" and "j", and for a d shell "t2g" and "eg".
    """
    ell = whole_number("ell", ell, 0, LARGEST_L)
    choice("basis", name, BASES, "basis")
    if name == "j":
        return _j_states(ell)
    if name in _PARTS_OF_D and ell != 2:
        raise InputError(f"basis: {name!r} is a part of the d shell, but the shell has l = {ell}")
    orbitals = np.eye(2 * ell + 1) if name == "spherical" else _cubic_orbitals(ell)
    return np.kron(orbitals[:, _PARTS_OF_D.get(name, slice(None))], np.eye(2))


def checked_basis(key: str, basis: str | ArrayLike, flavors: Sequence[str]) -> tuple[int, np.ndarray]:
    """Return l and the matrix [ms, flavor] of a basis that a user gave as a name or as a matrix."""
    if isinstance(basis, str):
        choice(f"{key}.basis", basis, BASES, "basis")
        if basis not in _PARTS_OF_D and len(flavors) not in range(2, 4 * LARGEST_L + 3, 4):
            raise InputError(
                f"{key}: got {len(flavors)} flavors, but an s, p, d or f shell has 2, 6, 10 or 14"
            )
        matrix = shell_basis(2 if basis in _PARTS_OF_D else len(flavors) // 4, basis)
    else:
        given = finite_array(f"{key}.basis", basis)
        matrix = np.kron(given, np.eye(2)) if given.ndim == 2 and len(given) % 2 else given
        if matrix.ndim != 2 or len(matrix) not in range(2, 4 * LARGEST_L + 3, 4):
            raise InputError(
                f"{key}.basis: expected a matrix with 2l + 1 rows, or with 4l + 2 if it includes the spin, "
                f"for l up to {LARGEST_L}; got the shape {given.shape}"
            )
    if matrix.shape[1] != len(flavors):
        raise InputError(f"{key}.basis: has {matrix.shape[1]} states, but there are {len(flavors)} flavors")
    return len(matrix) // 4, orthonormal_columns(f"{key}.basis", matrix)


def coulomb_matrix(integrals: Sequence[float]) -> np.ndarray:
    """Compute U_ijkl between the Y_lm from the Slater integrals (F0, F2, ...).

    U_ijkl = sum_q F_q integral dr dr' conj(Y_i(r) Y_j(r')) P_q(r.r') Y_k(r) Y_l(r') over two unit spheres.
    """
    ell = len(integrals) - 1
    # This product rule is exact for the polynomials of degree 4 l that occur.
    nodes, weights = np.polynomial.legendre.leggauss(2 * ell + 1)
    angles = np.linspace(0, 2 * np.pi, 4 * ell + 1, endpoint=False)
    z, azimuth = (axis.ravel() for axis in np.meshgrid(nodes, angles, indexing="ij"))
    radius, legendre = np.sqrt(1 - z**2), np.polynomial.Legendre.basis(ell)
    harmonics = np.sqrt(np.repeat(weights, len(angles))) * [
        (-1) ** max(m, 0) * legendre.deriv(abs(m))(z) * radius ** abs(m) * np.exp(1j * m * azimuth)
        for m in range(-ell, ell + 1)
    ]
    harmonics /= np.linalg.norm(harmonics, axis=1, keepdims=True)
    points = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    series = np.zeros(2 * ell + 1)
    series[::2] = integrals
    kernel = np.polynomial.legendre.legval(points.T @ points, series)
    density = harmonics.conj()[:, None] * harmonics
    return np.einsum("ikr,rs,jls->ijkl", density, kernel, density, optimize=True).real


def spin_orbit_matrix(ell: int) -> np.ndarray:
    """Compute l.s = l_z s_z + (l+ s- + l- s+) / 2 between the states |m, s>."""
    m = np.arange(-ell, ell + 1)
    raising = np.diag(np.sqrt(ell * (ell + 1) - m[:-1] * (m[:-1] + 1)), -1)
    flip = np.kron(raising, [[0, 0], [1, 0]])
    return np.kron(np.diag(m), np.diag([0.5, -0.5])) + (flip + flip.T) / 2
