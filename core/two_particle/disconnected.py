"""The part of G2 that two independent particles give."""

import numpy as np

from hyblens.core.two_particle.channels import operator_frequencies
from hyblens.core.two_particle.request import PARTICLE_HOLE


def disconnected_g2(
    g_iw: np.ndarray,
    beta: float,
    component: np.ndarray,
    box: tuple[int, int, int],
    channel: str = PARTICLE_HOLE,
) -> np.ndarray:
    """Return beta [v_a = v_b] G_ba(v_a) G_dc(v_c) - beta [v_a = v_d] G_da(v_a) G_bc(v_c), as [m, n, n'].

    `g_iw` starts at n = 0, and G_ab(-v) = conj G_ba(v). It must have `frequencies_needed(box)` points.
    """
    a, b, c, d = component
    green = np.concatenate([g_iw, g_iw[::-1].conj().swapaxes(1, 2)])  # a negative n counts from the end
    n_a, n_b, n_c, n_d = operator_frequencies(box, channel)
    g2, direct, exchanged = np.zeros(box, complex), n_a == n_b, n_a == n_d
    g2[direct] = green[n_a[direct], b, a] * green[n_c[direct], d, c]
    g2[exchanged] -= green[n_a[exchanged], d, a] * green[n_c[exchanged], b, c]
    return beta * g2


def frequencies_needed(box: tuple[int, int, int]) -> int:
    return box[0] + box[1] // 2 - 1
