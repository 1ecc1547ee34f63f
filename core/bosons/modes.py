"""One boson, and the functions of time and frequency that it gives for a coupling of 1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Boson:
    """One mode, such as a phonon or a plasmon: energy b+ b + sum_a coupling[a] n_a (b + b+)."""

    energy: float
    coupling: Mapping[str, float]


def _decays(tau: np.ndarray, energies: np.ndarray, beta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return exp(-w tau), exp(-w (beta - tau)) and 1 - exp(-w beta), of which nothing overflows."""
    tau = tau[..., None]
    return np.exp(-energies * tau), np.exp(-energies * (beta - tau)), -np.expm1(-energies * beta)


def mode_d_iw(nu: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Compute D(i nu) = -2 w / (w^2 + nu^2), indexed [..., mode]."""
    return -2 * energies / (energies**2 + nu[..., None] ** 2)


def mode_d_tau(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """Compute D(tau) = -cosh(w (beta / 2 - tau)) / sinh(w beta / 2), indexed [..., mode]."""
    forward, backward, norm = _decays(tau, energies, beta)
    return -(forward + backward) / norm


def mode_kernel(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """Compute K(tau) = (D(tau) - D(0)) / w^2, indexed [..., mode], as a product in which nothing cancels."""
    tau = tau[..., None]
    ends = np.expm1(-energies * tau) * np.expm1(-energies * (beta - tau))
    return ends / (-np.expm1(-energies * beta) * energies**2)


def mode_kernel_slope(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """Compute K'(tau) = sinh(w (beta / 2 - tau)) / (w sinh(w beta / 2)), indexed [..., mode]."""
    forward, backward, norm = _decays(tau, energies, beta)
    return (forward - backward) / (norm * energies)
