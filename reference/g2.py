"""9. G2: two cuts in place of one.

Without the lines of the annihilators i, k and the creators j, l, a configuration is a diagram of
<T c_i c+_j c_k c+_l>, whose weight is t times a second cofactor of F. Those survive the loss of two ranks.
"""

import numpy as np

from .configuration import Configuration


def all_cofactors(matrix: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray, float]:
    """det F, C_ij = d det F / d F_ij, C_ijkl = d C_ij / d F_kl, and the log_scale that they share.

    As in `determinant`, F = U diag(s) V+. With R_n = conj(U_in V+_nj) and up to the phase det(U V+),

        C_ijkl = sum_{n != m} (the product of all s but s_n and s_m) (R_n,ij R_m,kl - R_n,il R_m,kj).
    """
    left, singular, right = np.linalg.svd(matrix)
    phase, size = np.linalg.det(left @ right), len(matrix)
    scales = np.where((np.arange(size) < size - 2) & (singular > 0), singular, 1.0)
    single = np.eye(size, dtype=bool)
    without_one = np.prod(np.where(single, 1.0, singular) / scales, axis=-1)
    without_two = np.prod(np.where(single[:, None] | single, 1.0, singular) / scales, axis=-1) * ~single
    terms = (left[:, None, :] * right.T).conj()  # [i, j, n]
    direct = np.tensordot(terms @ without_two, terms, axes=(2, 2))
    second = direct - direct.transpose(0, 3, 2, 1)
    return (
        phase * np.prod(singular / scales),
        phase * terms @ without_one,
        phase * second,
        np.log(scales).sum(),
    )


def transform(
    second: np.ndarray,
    configuration: Configuration,
    beta: float,
    component: np.ndarray,
    box: tuple[int, int, int],
) -> np.ndarray:
    """[m, n, n']: the sum of C_ijkl exp(-i v tau_j + i (v + w) tau_i - i (v' + w) tau_l + i v' tau_k) / beta.

    The operators j, i, l, k must have the flavors a, b, c, d of the component.
    """
    a, b, c, d = component
    w = 2 * np.pi / beta * np.arange(box[0])[:, None]
    v = np.pi / beta * np.arange(1 - box[1], box[1], 2)[None, :]

    def waves(frequencies: np.ndarray, positions: np.ndarray, flavor: int) -> np.ndarray:
        phases = np.exp(1j * frequencies[..., None] * configuration.tau[positions])
        return phases * (configuration.flavor[positions] == flavor)

    annihilators, creators = configuration.annihilators, configuration.creators
    first_cut = waves(v + w, annihilators, b)[..., None] * waves(-v, creators, a)[..., None, :]
    second_cut = waves(v, annihilators, d)[..., None] * waves(-v - w, creators, c)[..., None, :]
    return np.einsum("mnkl,mpkl->mnp", np.tensordot(first_cut, second), second_cut) / beta
