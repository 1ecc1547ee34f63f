"""The entries of the density matrix that Z-diagrams do not sample, and how large each can be expected to be.

A trace shows rho_ij only if H_loc connects the two states. If that takes a weak term t, part of rho_ij comes
from diagrams that weigh t^2 and add 1 / t, which a run does not meet. Open configurations sample both kinds.
"""

from typing import NamedTuple

import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.hilbert.sectors import sectored_hamiltonian
from hyblens.core.models.model import Model

WEAK = 0.03  # times the coupling to the bath. A stronger term acts twice in one diagram of a thousand.
SMALLEST = 1e-8  # an entry that is raised further would drown in the round-off of the trace


class Coherences(NamedTuple):
    """All arrays run over the entries of a DensityLayout."""

    is_open: np.ndarray
    is_weak: np.ndarray  # open, though H_loc connects its states
    sizes: np.ndarray  # of the open ones: the strongest product of relative amplitudes that joins its states


def _strongest_paths(
    layout: DensityLayout, rows: np.ndarray, columns: np.ndarray, hops: np.ndarray
) -> np.ndarray:
    """Find for each entry the largest product of the `hops` <= 1 between its states, or 0 without a path."""
    sizes = (layout.rows == layout.columns).astype(float)
    np.maximum.at(sizes, layout.row_start[rows] + layout.column[columns], hops)
    for states in groups(layout.sector):
        paths = sizes[layout.row_start[states[0]] :][: len(states) ** 2].reshape(len(states), -1)
        for via in range(len(states)):
            np.maximum(paths, np.outer(paths[:, via], paths[via]), out=paths)
    return sizes


def coherences(model: Model, layout: DensityLayout) -> Coherences:
    """Sort the entries of a model's density matrix by how they are sampled."""
    if not layout.is_whole:  # then only the diagonal is stored
        none = np.zeros(len(layout.rows), bool)
        return Coherences(none, none, np.ones(len(none)))
    delta = np.abs(model.bath.delta_tau(np.linspace(0, model.beta, 5))).max(axis=0)
    rows, columns, values, connected = sectored_hamiltonian(model.h, model.two_body)
    hops = np.minimum(np.abs(values) / max(np.sqrt(delta.max()), 1 / model.beta), 1.0)
    strongly = component_labels(len(connected), rows[hops > WEAK], columns[hops > WEAK])
    is_open = strongly[layout.rows] != strongly[layout.columns]
    sizes = np.zeros(len(is_open))
    if is_open.any():
        by_bath = sparse_matrix(hamiltonian_products(delta / (delta.max() or 1.0), ()), len(delta))
        rows, columns, hops = map(np.concatenate, zip((rows, columns, hops), by_bath, strict=True))
        inside = layout.sector[rows] == layout.sector[columns]
        sizes = _strongest_paths(layout, rows[inside], columns[inside], np.minimum(abs(hops[inside]), 1.0))
    is_weak = is_open & (connected[layout.rows] == connected[layout.columns])
    return Coherences(is_open, is_weak, np.where(sizes > 0, np.maximum(sizes, SMALLEST), 1.0))
