"""Selection rules: which changes of the flavors' occupations the whole Hamiltonian can bring about."""

import numpy as np

from hyblens.core.models.model import Model


def _echelon_basis(vectors: np.ndarray) -> list[np.ndarray]:
    """Find a triangular basis of the integer combinations of `vectors`, by Euclid's algorithm."""
    basis = []
    for column in range(vectors.shape[1]):
        while len(active := np.flatnonzero(vectors[:, column])):
            pivot = vectors[active[np.abs(vectors[active, column]).argmin()]]
            vectors = vectors - np.outer(vectors[:, column] // pivot[column], pivot)
            if not vectors[:, column].any():
                basis.append(pivot)
                break
            vectors = np.vstack([vectors, pivot])
    return basis


def _transfers(model: Model, hops: np.ndarray) -> np.ndarray:
    """List each change [term, flavor] of the occupations by a two-body term or a hop [a, b], once."""
    unit = np.eye(len(model.flavors), dtype=np.int64)
    transfers = [0 * unit[0], *(unit[a] - unit[b] for a, b in np.argwhere(hops))]
    transfers += [unit[a] + unit[b] - unit[c] - unit[d] for _, a, b, c, d in model.two_body]
    return np.unique(transfers, axis=0)


def conserved_sets(model: Model) -> list[tuple[int, ...]]:
    """Return the sets of flavors whose total occupation H_loc conserves, smallest first."""
    size = len(model.flavors)
    sets = np.arange(1, 1 << size)[:, None] >> np.arange(size) & 1
    for transfer in _transfers(model, model.h):
        sets = sets[sets @ transfer == 0]
    return sorted((tuple(np.flatnonzero(members).tolist()) for members in sets), key=len)


def conserved_charges(model: Model, occupations: np.ndarray) -> np.ndarray:
    """Reduce occupations [..., flavor] modulo all that H_loc and Delta can move between flavors.

    Two rows come out equal unless a conserved number or parity tells them apart.
    """
    for vector in _echelon_basis(_transfers(model, (model.h != 0) | model.bath.links)):
        column = np.flatnonzero(vector)[0]
        occupations = occupations - (occupations[..., column] // vector[column])[..., None] * vector
    return occupations


def possible_components(model: Model) -> np.ndarray:
    """Mark the components [a, b] of G that can differ from zero.

    False stands where a conservation law makes G_ab vanish, diagram by diagram.
    """
    charges = conserved_charges(model, np.eye(len(model.flavors), dtype=np.int64))
    return (charges[:, None] == charges).all(axis=-1)
