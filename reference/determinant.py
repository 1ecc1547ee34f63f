"""3. The bath determinant: the sum over all ways to join the operators by hybridization lines."""

import numpy as np

from hyblens.core.baths.bath import Bath

from .configuration import Configuration


def bath_matrix(bath: Bath, configuration: Configuration) -> np.ndarray:
    """Build F_ij = Delta_(flavor'_j, flavor_i)(tau'_j - tau_i), for annihilators i and creators j."""
    i, j = configuration.annihilators[:, None], configuration.creators[None, :]
    tau, flavor = configuration.tau, configuration.flavor
    delta = bath.delta_tau(tau[j] - tau[i])
    return delta[(*np.indices(delta.shape[:2], sparse=True), flavor[j], flavor[i])]


def determinant_and_cofactors(matrix: np.ndarray) -> tuple[complex, np.ndarray, float]:
    """Compute det F, the cofactors C_ij = d det F / d F_ij, and the log_scale that they share.

    The textbook formula C = det F * (F^-1)^T fails just where it matters to us, at det F = 0. With the
    singular values F = U diag(s) V+, nothing is divided by the smallest one, s_k:

        det F = det(U V+) s_1 ... s_k,      C = det(U V+) conj(U diag(prod_{m != n} s_m) V+).
    """
    if not len(matrix):
        return 1.0, matrix, 0.0
    left, singular, right = np.linalg.svd(matrix)
    large, smallest = singular[:-1], singular[-1]
    if not large.all():  # two ranks short: no single cut helps
        return 0.0, np.zeros_like(matrix), 0.0
    phase = np.linalg.det(left @ right)
    others = np.append(smallest / large, 1.0)
    return phase * smallest, phase * ((left * others) @ right).conj(), np.log(large).sum()
