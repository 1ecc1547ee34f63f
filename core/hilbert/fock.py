"""Operators on occupation-number states. Bit a of a state is the occupation of mode a."""

from collections.abc import Iterable, Sequence

import numpy as np

from hyblens.core.models.model import TwoBodyTerm

Product = Sequence[tuple[bool, int]]  # (creates, mode), as written: the last factor acts first


def apply_product(product: Product, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the image of each state and its sign, which is 0 where the Pauli principle removes the state.

    A state is c+_0 c+_1 ... |0> in rising order, so an operator passes all occupied modes below its own.
    """
    signs = np.ones(len(states), np.int64)
    for creates, mode in reversed(product):
        bit = 1 << mode
        is_occupied = (states & bit) != 0
        passed = np.bitwise_count(states & (bit - 1))
        exchange_signs = np.where(passed % 2, -1, 1)
        signs = np.where(is_occupied == creates, 0, signs * exchange_signs)
        states = states ^ bit
    return states, signs


def hamiltonian_products(h: np.ndarray, two_body: Iterable[TwoBodyTerm]) -> list[tuple[complex, Product]]:
    """List sum_ab h[a,b] c+_a c_b plus the two-body terms, as (coefficient, product)."""
    terms: list[tuple[complex, Product]] = [(h[a, b], [(True, a), (False, b)]) for a, b in np.argwhere(h)]
    return terms + [(v, [(True, a), (True, b), (False, c), (False, d)]) for v, a, b, c, d in two_body]


def sparse_matrix(
    terms: Iterable[tuple[complex, Product]], n_modes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (rows, columns, values) of a sum of products on all 2^n_modes states, each entry once."""
    states = np.arange(1 << n_modes)
    keys, values = [np.zeros(0, np.int64)], [np.zeros(0)]
    for value, product in terms:
        images, signs = apply_product(product, states)
        alive = np.flatnonzero(signs)
        keys.append(images[alive] << n_modes | alive)
        values.append(value * signs[alive])
    unique, position = np.unique(np.concatenate(keys), return_inverse=True)
    entries = np.concatenate(values)
    total = np.zeros(len(unique), entries.dtype)
    np.add.at(total, position, entries)
    rows, columns = np.divmod(unique, 1 << n_modes)
    return rows, columns, total
