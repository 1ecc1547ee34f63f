"""The Green's function of one level, of which every Delta is a sum, and the Matsubara frequencies."""

import numpy as np


def matsubara_frequency(beta: float, n: np.ndarray) -> np.ndarray:
    """Return w_n = (2n + 1) pi / beta."""
    return (2 * n + 1) * np.pi / beta


def matsubara_frequencies(beta: float, count: int) -> np.ndarray:
    """Return w_n for n = 0 .. count - 1."""
    return matsubara_frequency(beta, np.arange(count))


def level_propagator(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """Compute g_p(tau) = -exp(-tau e_p) / (1 + exp(-beta e_p)) for 0 <= tau <= beta, indexed [..., p].

    A level below zero is taken as a hole of energy -e_p that lives for beta - tau, so that nothing overflows.
    """
    lifetime = np.where(energies >= 0, tau[..., None], beta - tau[..., None])
    return -np.exp(-lifetime * np.abs(energies)) / (1 + np.exp(-beta * np.abs(energies)))
