"""The Kanamori and Slater interactions. Flavors run orbital by orbital, up before down."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np

from hyblens.core.models.operators import Operator, two_body_operator
from hyblens.core.validation import InputError, real_number, without_noise


def _orbitals(key: str, flavors: Sequence[str]) -> list[tuple[str, str]]:
    if len(flavors) % 2:
        raise InputError(f"{key}: needs an up and a down flavor for each orbital, got {len(flavors)} flavors")
    return list(zip(flavors[::2], flavors[1::2], strict=True))


def kanamori(
    flavors: Sequence[str], U: float, J: float, *, U_prime: float | None = None, density_only: bool = False
) -> Operator:
    """H = U sum_m n_m,up n_m,dn + sum_{m<k} sum_{s,t} (U' - J delta_st) n_ms n_kt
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


def spin_independent(flavors: Sequence[str], coulomb: np.ndarray) -> Operator:
    """H = 1/2 sum_{ijkl} sum_{s,t} U_ijkl c+_is c+_jt c_lt c_ks, where U_ijij is the direct term."""
    orbitals = _orbitals("interaction", flavors)
    return two_body_operator(
        (coulomb[i, j, k, m] / 2, orbitals[i][s], orbitals[j][t], orbitals[m][t], orbitals[k][s])
        for i, j, k, m in np.argwhere(coulomb)
        for s, t in product((0, 1), repeat=2)
    )


def _real_harmonics(shell: int, polar_cosine: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Unnormalized, for m = -l..l: sin(|m| phi) below zero and cos(m phi) from zero on."""
    legendre = np.polynomial.Legendre.basis(shell)
    return np.array(
        [
            legendre.deriv(abs(m))(polar_cosine)
            * (1 - polar_cosine**2) ** (abs(m) / 2)
            * (np.sin(-m * azimuth) if m < 0 else np.cos(m * azimuth))
            for m in range(-shell, shell + 1)
        ]
    )


def slater(flavors: Sequence[str], F: Sequence[float]) -> Operator:
    """The Coulomb interaction of a shell from F = (F0, F2, ...), in real harmonics m = -l..l.

    U_ijkl = sum_q F_q integral dr dr' Y_i(r) Y_k(r) P_q(r.r') Y_j(r') Y_l(r') over two unit spheres.
    For a d shell the orbitals are xy, yz, z2, xz, x2-y2.
    """
    integrals = [real_number(f"slater.F[{i}]", value) for i, value in enumerate(F)]
    shell = len(integrals) - 1
    if shell < 0 or len(flavors) != 4 * shell + 2:
        raise InputError(
            f"slater.F: {len(integrals)} integrals do not fit {len(flavors)} flavors; "
            "an s, p, d or f shell has 1, 2, 3 or 4 integrals and 2, 6, 10 or 14 flavors"
        )
    # This product rule is exact for the polynomials of degree 4 l that occur.
    nodes, weights = np.polynomial.legendre.leggauss(2 * shell + 1)
    angles = np.linspace(0, 2 * np.pi, 4 * shell + 1, endpoint=False)
    z, azimuth = (axis.ravel() for axis in np.meshgrid(nodes, angles, indexing="ij"))
    harmonics = _real_harmonics(shell, z, azimuth) * np.sqrt(np.repeat(weights, len(angles)))
    harmonics /= np.linalg.norm(harmonics, axis=1, keepdims=True)
    radius = np.sqrt(1 - z**2)
    points = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    series = np.zeros(2 * shell + 1)
    series[::2] = integrals
    kernel = np.polynomial.legendre.legval(points.T @ points, series)
    density = harmonics[:, None] * harmonics
    coulomb = np.einsum("ikr,rs,jls->ijkl", density, kernel, density, optimize=True)
    return spin_independent(flavors, without_noise(coulomb))
