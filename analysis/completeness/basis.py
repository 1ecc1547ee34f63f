"""One-particle bases of the impurity in which resampling is complete."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.completeness.criterion import proof_without_search
from hyblens.core.graphs import component_labels, groups
from hyblens.core.models.basis import keeps_charges, rotated
from hyblens.core.models.model import Model
from hyblens.core.validation import without_noise


class Basis(NamedTuple):
    """New operators d+_k = sum_a c+_a matrix[a, k], so that G = matrix G_new matrix^dagger."""

    description: str
    matrix: np.ndarray
    model: Model  # in the new basis, whose flavors keep the old names


def _eigenbasis(matrix: np.ndarray) -> np.ndarray:
    """Find the eigenvectors block by block, so that flavors which the matrix keeps apart stay apart."""
    matrix = without_noise(matrix)
    vectors = np.zeros_like(matrix)
    for block in groups(component_labels(len(matrix), *np.nonzero(matrix))):
        vectors[np.ix_(block, block)] = np.linalg.eigh(matrix[np.ix_(block, block)])[1]
    return vectors


def _mixing(structure: Structure) -> np.ndarray:
    """Build an orthogonal matrix without zeros (a cosine transform) on each smallest conserved set."""
    matrix, used = np.eye(structure.n_flavors), set[int]()
    for flavors in structure.conserved_sets:
        if used.isdisjoint(flavors):
            used.update(flavors)
            k = np.arange(len(flavors)) + 0.5
            matrix[np.ix_(flavors, flavors)] = np.sqrt(2 / len(k)) * np.cos(np.pi * np.outer(k, k) / len(k))
    return matrix


def _candidates(model: Model) -> Iterator[tuple[str, np.ndarray]]:
    yield "the eigenbasis of h", _eigenbasis(model.h)
    yield "the eigenbasis of Delta", _eigenbasis(model.bath.delta_tau(np.array(0.382 * model.beta)))
    yield "a basis that mixes the flavors, so that they share their bath levels", _mixing(Structure(model))


def complete_basis(model: Model) -> Basis | None:
    """Find the first of a few bases in which a conservation law or a continuum makes all of G complete."""
    for description, matrix in _candidates(model):
        if np.count_nonzero(matrix) == len(matrix) or not keeps_charges(model, matrix):
            continue
        structure = Structure(rotated(model, matrix))
        if all(proof_without_search(structure, a, b) for a, b in product(range(len(matrix)), repeat=2)):
            return Basis(description, matrix, structure.model)
    return None
