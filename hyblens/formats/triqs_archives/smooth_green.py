"""G(tau) and the Legendre coefficients of a G(iw) that is free of noise at high frequencies."""

from __future__ import annotations

import numpy as np

from hyblens.core.baths.kernels import level_propagator, matsubara_frequencies


def legendre_matrix(n_iw: int, n_l: int) -> np.ndarray:
    """Return T_nl = (-1)^n i^(l+1) sqrt(2l + 1) j_l((n + 1/2) pi), with which G(iw_n) = sum_l T_nl G_l."""
    from scipy.special import spherical_jn  # slow to import

    n, order = np.arange(n_iw)[:, None], np.arange(n_l)
    return (-1.0) ** n * 1j ** (order + 1) * np.sqrt(2 * order + 1) * spherical_jn(order, (n + 0.5) * np.pi)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _tail_poles(last: np.ndarray, omega: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles and residues [pole, a, b], of the (iw - M - B / iw)^-1 that is `last` at omega."""
    size = len(last)
    shift = 1j * omega * np.eye(size) - np.linalg.inv(last)
    weights, vectors = np.linalg.eigh(0.5j * omega * (shift - _adjoint(shift)))
    coupling = vectors * np.sqrt(weights.clip(0))
    hamiltonian = np.block([[(shift + _adjoint(shift)) / 2, coupling], [_adjoint(coupling), 0 * shift]])
    energies, states = np.linalg.eigh(hamiltonian)
    return energies, np.einsum("ap,bp->pab", states[:size], states[:size].conj())


class SmoothGreen:
    """G from its values [n, a, b] at positive frequencies that reach well beyond its spectrum.

    A few poles meet the last value and have the tail 1 / iw. They are transformed in closed form, and only
    the rest, which falls as 1 / w^4, as a Fourier sum. A G that holds NaN is NaN in every representation.
    """

    def __init__(self, beta: float, g_iw: np.ndarray) -> None:
        self.beta, self.g_iw = beta, g_iw
        omega = matsubara_frequencies(beta, len(g_iw))
        last = g_iw[-1] if np.isfinite(g_iw[-1]).all() else np.eye(g_iw.shape[1])
        self._energies, residues = _tail_poles(last, omega[-1])
        self._residues = residues * g_iw.any(axis=0)  # or rounding would link the blocks
        self._rest = g_iw - np.tensordot(1 / (1j * omega[:, None] - self._energies), self._residues, 1)
        asymmetry = np.abs(g_iw - g_iw.swapaxes(1, 2)).max()
        self._is_real = bool(asymmetry <= 1e-12 * np.abs(g_iw).max())

    def _hermitian(self, half: np.ndarray) -> np.ndarray:
        """Add the negative frequencies to a sum over the positive ones: G(-iw) is the adjoint of G(iw)."""
        whole = half + _adjoint(half)
        return whole.real if self._is_real else whole

    def in_time(self, n_tau: int) -> np.ndarray:
        """Return G(tau) = sum_n exp(-i w_n tau) G(iw_n) / beta at so many times from 0+ to beta-."""
        intervals, shares = n_tau - 1, np.linspace(0, 1, n_tau)
        folded = np.zeros((intervals, *self._rest.shape[1:]), complex)
        np.add.at(folded, np.arange(len(self._rest)) % intervals, self._rest / self.beta)
        half = np.fft.fft(folded, axis=0).take(range(n_tau), axis=0, mode="wrap")
        half *= np.exp(-1j * np.pi * shares)[:, None, None]
        half += np.tensordot(
            level_propagator(self.beta * shares, self._energies, self.beta) / 2, self._residues, 1
        )
        return self._hermitian(half)

    def _projected(self, n_l: int) -> np.ndarray:
        """Return G_l. A pole at e = 2x / beta gives -beta sqrt(2l + 1) i_l(-x) / (2 cosh x)."""
        from scipy.special import ive  # slow to import

        order, x = np.arange(n_l)[:, None], np.abs(self.beta * self._energies / 2).clip(1e-30)
        poles = np.sqrt(np.pi / (2 * x)) * ive(order + 0.5, x) / (1 + np.exp(-2 * x))
        poles *= -self.beta * np.sqrt(2 * order + 1) * np.where(self._energies > 0, -1, 1) ** order
        rest = np.tensordot(_adjoint(legendre_matrix(len(self._rest), n_l)), self._rest, 1)
        return self._hermitian(rest + np.tensordot(poles / 2, self._residues, 1))

    def legendre(self, n_l: int) -> np.ndarray:
        """Return `n_l` Legendre coefficients, of which the last ones make up for those that are left out.

        A series that is merely cut off loses the jump of 1, and its Sigma then grows like w. So this one
        keeps G(0+) and G(beta-), which give the jump and the filling, and G'(0+) + G'(beta-) = h + Sigma(oo).
        """
        order, coefficients = np.arange(n_l), self._projected(n_l)
        ends = np.array([(-1.0) ** order, np.ones(n_l), order % 2 * order * (order + 1) * 2 / self.beta])
        ends *= np.sqrt(2 * order + 1) / self.beta
        levels = self._hermitian(np.tensordot(self._energies / 2, self._residues, 1))
        missing = np.array([*self.in_time(2), levels]) - np.tensordot(ends, coefficients, 1)
        freedom = (1.0 + order) ** 2  # the first coefficients hold the low frequencies, and are to stay
        return coefficients + np.tensordot(freedom[:, None] * np.linalg.pinv(ends * freedom), missing, 1)
