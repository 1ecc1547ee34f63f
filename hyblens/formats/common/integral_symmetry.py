"""The index orders under which a real two-electron integral (ij|kl) keeps its value.

All orbitals give (ij|kl) = (ji|lk) = (kl|ij). Real ones also allow to swap i with j alone. Orbitals
f(r, z) exp(i m phi) allow that only where both forms conserve the angular momentum m; the other is zero.
"""

import numpy as np

_BOTH_SWAPS, _SINGLE_SWAPS = [(0, 1, 2, 3), (1, 0, 3, 2)], [(1, 0, 2, 3), (0, 1, 3, 2)]


def conserves_momentum(indices: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell for each row (i, j, k, l) whether it conserves angular momentum.

    Here `first` holds the m of the orbitals i and j, and `second` of k and l.
    """
    i, j, k, last = indices.T
    return np.asarray(first[i] - first[j] + second[k] - second[last] == 0)


def all_forms(
    indices: np.ndarray, values: np.ndarray, momenta: tuple[np.ndarray, np.ndarray], between_pairs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """List each integral that the rows imply once, by its position in the flattened tensor and its value.

    Orbitals are counted from 0, and real ones have m = 0.
    """
    shape, positions, found = (len(momenta[0]),) * 4, [], []
    # What is listed comes first, and overrules what a single swap implies.
    for order in (*_BOTH_SWAPS, *_SINGLE_SWAPS):
        kept = conserves_momentum(indices[:, order], *momenta)
        for shift in (0, 2) if between_pairs else (0,):
            positions.append(np.ravel_multi_index(indices[kept][:, np.roll(order, shift)].T, shape))
            found.append(values[kept])
    unique, first = np.unique(np.concatenate(positions), return_index=True)
    return unique, np.concatenate(found)[first]


def has_equal_densities(indices: np.ndarray, values: np.ndarray, momenta: np.ndarray) -> bool:
    """Tell whether each orbital i of m != 0 has a partner j of -m with (ii|ii) = (ii|jj), as Y_lm has."""
    is_direct = (indices[:, 0] == indices[:, 1]) & (indices[:, 2] == indices[:, 3])
    direct = np.zeros((len(momenta),) * 2)
    i, j = indices[is_direct][:, [0, 2]].T
    direct[i, j] = direct[j, i] = values[is_direct]
    is_partner = np.isclose(direct, direct.diagonal()[:, None], rtol=1e-5) & (momenta[:, None] == -momenta)
    return bool(is_partner.any(axis=1).all())
