"""A Hamiltonian on the occupation states, and the sets of states that it connects."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hyblens.core.graphs import component_labels
from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.models.model import TwoBodyTerm
from hyblens.core.validation import without_noise


class SectoredMatrix(NamedTuple):
    """The entries that are not zero, and for each state the lowest one that they connect it to."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    labels: np.ndarray


def sectored_hamiltonian(h: np.ndarray, two_body: Iterable[TwoBodyTerm]) -> SectoredMatrix:
    """Build the Hamiltonian's matrix, and split the states into the sectors that it connects.

    Terms that cancel each other up to rounding connect nothing.
    """
    rows, columns, values = sparse_matrix(hamiltonian_products(h, two_body), len(h))
    values = without_noise(values)
    rows, columns, values = rows[values != 0], columns[values != 0], values[values != 0]
    return SectoredMatrix(rows, columns, values, component_labels(1 << len(h), rows, columns))
