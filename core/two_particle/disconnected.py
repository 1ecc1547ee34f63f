"""The part of G2 that two independent particles give."""

import numpy as np


def disconnected_g2(
    g_iw: np.ndarray, beta: float, component: np.ndarray, box: tuple[int, int, int]
) -> np.ndarray:
    """beta [w = 0] G_ba(v) G_dc(v') - beta [v = v'] G_da(v) G_bc(v + w), as [m, n, n'].

    `g_iw` starts at n = 0, and G_ab(-v) = conj G_ba(v). It must have `frequencies_needed(box)` points.
    """
    a, b, c, d = component
    n_bosonic, size, _ = box
    green = np.concatenate([g_iw[size // 2 - 1 :: -1].conj().swapaxes(1, 2), g_iw])
    m, n = np.arange(n_bosonic)[:, None], np.arange(size)
    g2 = np.zeros(box, complex)
    g2[0] = np.outer(green[n, b, a], green[n, d, c])
    g2[m, n, n] -= green[n, d, a] * green[n + m, b, c]
    return beta * g2


def frequencies_needed(box: tuple[int, int, int]) -> int:
    return box[0] + box[1] // 2 - 1
