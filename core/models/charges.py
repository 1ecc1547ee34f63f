"""Selection rules: which changes of the flavors' occupations the whole Hamiltonian can bring about."""

import numpy as np

from hyblens.core.models.model import Model


def _echelon_basis(vectors: np.ndarray) -> list[np.ndarray]:
    """A triangular basis of the integer combinations of `vectors`, by Euclid's algorithm on each column."""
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


def conserved_charges(model: Model, occupations: np.ndarray) -> np.ndarray:
    """Occupations [..., flavor], modulo all that H_loc and Delta can move between flavors.

    Two rows come out equal unless a conserved number or parity tells them apart.
    """
    unit = np.eye(len(model.flavors), dtype=np.int64)
    transfers = [unit[a] - unit[b] for a, b in np.argwhere((model.h != 0) | model.bath.links)]
    transfers += [unit[a] + unit[b] - unit[c] - unit[d] for _, a, b, c, d in model.two_body]
    for vector in _echelon_basis(np.unique([0 * unit[0], *transfers], axis=0)):
        column = np.flatnonzero(vector)[0]
        occupations = occupations - (occupations[..., column] // vector[column])[..., None] * vector
    return occupations


def possible_components(model: Model) -> np.ndarray:
    """[a, b]: False where a conservation law makes G_ab vanish, diagram by diagram."""
    charges = conserved_charges(model, np.eye(len(model.flavors), dtype=np.int64))
    return (charges[:, None] == charges).all(axis=-1)
