"""Transforms between tau and Matsubara frequencies, accurate to rounding for a spectrum of known width."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from hyblens.core.baths.kernels import level_propagator, matsubara_frequency
from hyblens.core.baths.pole_fit import linear_weights

NODES = 20


def _dyadic_edges(size: float) -> np.ndarray:
    """0, ..., 1/4, 1/2, 1, with a first panel no wider than 1 / size."""
    return np.concatenate([[0], 2.0 ** np.arange(-np.ceil(np.log2(size + 2)), 1)])


def tau_and_matsubara(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    beta: float,
    width: float,
    tau: np.ndarray,
    omega: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """G at `tau`, and the integral of exp(iw tau) G(tau) at `omega`, from function(tau, beta - tau).

    G is a sum of exponentials with rates up to `width`, so it is a polynomial on panels that halve towards
    both ends, and the integral of exp(ikx) P_l(x) over (-1, 1) is 2 i^l j_l(k). Both times are passed
    because beta - tau cannot be recovered from tau to full precision near beta.
    """
    from scipy.special import spherical_jn

    edges = _dyadic_edges(beta * width / 8) * beta / 2
    centre, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    x, degree = legendre.leggauss(NODES)[0], np.arange(NODES)
    near = (centre[:, None] + half[:, None] * x).ravel()
    values = function(
        np.concatenate([tau, near, beta - near]), np.concatenate([beta - tau, beta - near, near])
    )
    on_grid, first, second = np.split(values, [len(tau), len(tau) + len(near)])
    moments = 2 * 1j**degree * spherical_jn(degree, np.outer(omega, half)[..., None])
    weights = moments @ np.linalg.inv(legendre.legvander(x, NODES - 1))
    weights = (weights * (half * np.exp(1j * np.outer(omega, centre)))[..., None]).reshape(len(omega), -1)
    periodicity = np.cos(omega[0] * beta).round()  # -1 for fermionic frequencies, and 1 for bosonic ones
    return on_grid, np.tensordot(weights, first, 1) + periodicity * np.tensordot(weights.conj(), second, 1)


def tau_from_matsubara(
    function: Callable[[np.ndarray], np.ndarray], beta: float, width: float, tau: np.ndarray
) -> np.ndarray:
    """G at `tau` from G(iw) = function(w), by a least-squares fit of sum_p R_p / (iw - e_p).

    Poles on panels that halve towards zero energy represent any spectrum within (-width, width), and
    the fit needs no high-frequency tail.
    """
    edges = _dyadic_edges(beta * width) * width
    x = (1 + legendre.leggauss(NODES)[0]) / 2
    poles = (edges[:-1, None] + np.diff(edges)[:, None] * x).ravel()
    poles = np.concatenate([-poles, poles])
    n = np.unique(np.concatenate([np.arange(128), np.geomspace(128, 256 + 100 * beta * width, 500).round()]))
    omega = matsubara_frequency(beta, np.concatenate([n, -n - 1]))
    values, weight = function(omega), np.abs(omega)[:, None]
    kernel = weight / (1j * omega[:, None] - poles)
    residues = linear_weights(kernel, weight * values.reshape(len(omega), -1), cutoff=1e-14)
    return (level_propagator(tau, poles, beta) @ residues).reshape(len(tau), *values.shape[1:])
