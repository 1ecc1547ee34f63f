"""9. G2: two cuts in place of one.

Without the lines of the annihilators i, k and the creators j, l, a configuration is a diagram of
<T c_i c+_j c_k c+_l>, whose weight is t times a second cofactor of F. Those survive the loss of two ranks.
"""

from itertools import combinations

import numpy as np

from ..configuration import Configuration


def _signed_minors(matrix: np.ndarray, cuts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strike out `cuts` rows and as many columns, in all ways, and take the determinant of the rest.

    Returns the struck indices [way, cut], and the phases and logarithms [way for rows, way for columns] of
    the minors. The phases include the sign (-1)^(the sum of the struck indices).
    """
    ways = list(combinations(range(len(matrix)), cuts))
    kept = np.array([[i for i in range(len(matrix)) if i not in way] for way in ways], int)
    phase, logarithm = np.linalg.slogdet(matrix[kept[:, None, :, None], kept[None, :, None, :]])
    struck = np.array(ways, int)
    sign = (-1) ** struck.sum(axis=1)
    return struck, np.outer(sign, sign) * phase, logarithm


def all_cofactors(matrix: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray, float]:
    """Compute det F, C_ij = d det F / d F_ij, C_ijkl = d C_ij / d F_kl, and the log_scale that they share.

    For i < k and j < l, C_ijkl is (-1)^(i + j + k + l) times the determinant of F without the rows i, k and
    the columns j, l. It changes its sign when i and k are exchanged, or j and l.
    """
    size = len(matrix)
    minors = [_signed_minors(matrix, cuts) for cuts in range(min(size, 2) + 1)]
    log_scale = max(logarithm.max() for _, _, logarithm in minors)
    log_scale = log_scale if np.isfinite(log_scale) else 0.0
    values = [phase * np.exp(logarithm - log_scale) for _, phase, logarithm in minors]
    second = np.zeros((size,) * 4, matrix.dtype)
    if size >= 2:
        lower, upper = minors[2][0].T
        second[lower[:, None], lower, upper[:, None], upper] = values[2]
        second = second - second.transpose(2, 1, 0, 3)
        second = second - second.transpose(0, 3, 2, 1)
    return values[0][0, 0], values[1] if size else matrix, second, log_scale


def transform(
    second: np.ndarray,
    configuration: Configuration,
    beta: float,
    component: np.ndarray,
    box: tuple[int, int, int],
) -> np.ndarray:
    """Transform the second cofactors to frequencies [m, n, n'].

    This is the sum of C_ijkl exp(-i v tau_j + i (v + w) tau_i - i (v' + w) tau_l + i v' tau_k) / beta.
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
