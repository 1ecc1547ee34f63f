"""The two ways of writing the frequencies of G2. Their values are the same numbers in other places."""

import numpy as np

from hyblens.core.two_particle.request import PARTICLE_HOLE


def operator_frequencies(box: tuple[int, int, int], channel: str) -> list[np.ndarray]:
    """Return the Matsubara index of each of c+_a, c_b, c+_c and c_d, as arrays [m, n, n'].

    Their frequencies are (v, v + w, v' + w, v') in the particle-hole channel, and (v, w - v', w - v, v') in
    the particle-particle channel.
    """
    m, first, last = np.ogrid[: box[0], -box[1] // 2 : box[1] // 2, -box[2] // 2 : box[2] // 2]
    middle = (first + m, last + m) if channel == PARTICLE_HOLE else (m - last - 1, m - first - 1)
    return list(np.broadcast_arrays(first, *middle, last))


def with_negative_bosonic(g2: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Extend [m, n, n'] to m < 0 by G2_abcd(-w, v, v') = conj G2_dcba(w, -v', -v), true in both channels."""
    return np.concatenate([reverse[:0:-1, ::-1, ::-1].conj().swapaxes(1, 2), g2])


def particle_particle(g2: np.ndarray, reverse: np.ndarray, n_bosonic: int) -> np.ndarray:
    """Return G2_pp(w, v, v') = G2_ph(w - v - v', v, v'), from the particle-hole G2_abcd and G2_dcba.

    For M bosonic frequencies and N fermionic ones of each sign, these must have M + 2N - 1 bosonic ones.
    """
    size = g2.shape[1]
    m, row, column = np.ogrid[:n_bosonic, :size, :size]
    transfer = m - row - column + size - 1
    return with_negative_bosonic(g2, reverse)[len(g2) - 1 + transfer, row, column]
