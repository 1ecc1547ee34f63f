"""5. Three estimators of G.

A configuration X has a trace t, a determinant det F and cofactors C_ij. With all its lines it is a
Z-diagram of weight t det F. With the lines of annihilator i and creator j cut, it is a G-diagram of
weight t C_ij. Summed over all X,

    Z = sum t det F,      G_ab(tau) = -1 / (beta Z) sum t C_ij delta(tau - (tau_i - tau'_j)),

where i has flavor a and j has flavor b. An estimator visits X with some probability |t| W and divides
by it again. So each function below returns (W, its share of det F, its share of C).
"""

import numpy as np

Shares = tuple[float, complex, np.ndarray]


def resampling(determinant: complex, cofactors: np.ndarray, cut: np.ndarray, eta: float) -> Shares:
    """Visit Z-diagrams, and cut every pair of lines in turn.

    This is the aberration: an X with det F = 0 is never visited, although its C_ij need not vanish.
    """
    return abs(determinant), determinant, cofactors


def worm(determinant: complex, cofactors: np.ndarray, cut: np.ndarray, eta: float) -> Shares:
    """Visit Z-diagrams and, eta times as eagerly, G-diagrams. `cut` marks the worm's (i, j), if any.

    Nothing is missed, but a visit yields one number only.
    """
    if cut.any():
        return eta * abs(cofactors[cut][0]), 0.0, cofactors * cut
    return abs(determinant), determinant, np.zeros_like(cofactors)


def reconnection(determinant: complex, cofactors: np.ndarray, cut: np.ndarray, eta: float) -> Shares:
    """Average worm sampling over all diagrams that share X: W = |det F| + eta sum |C_ij|.

    Nothing is missed, every visit yields k^2 numbers, and none of them exceeds 1 / eta.
    """
    return abs(determinant) + eta * np.abs(cofactors).sum(), determinant, cofactors


ESTIMATORS = {"resampling": resampling, "worm": worm, "reconnection": reconnection}
