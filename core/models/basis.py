"""A model in another one-particle basis."""

import numpy as np

from hyblens.core.baths.bath import Band, Site
from hyblens.core.baths.table import Table
from hyblens.core.models.model import Model
from hyblens.core.models.operators import two_body_operator
from hyblens.core.validation import without_noise


def _with_rotated_one_body_parts(model: Model, matrix: np.ndarray) -> Model:
    bath, names = model.bath, model.flavors

    def couplings(rows: np.ndarray) -> list[dict[str, complex]]:
        return [dict(zip(names, row.tolist(), strict=True)) for row in rows @ matrix.conj()]

    parts: list[Site | Band | Table] = []
    parts += map(Site, bath.site_energies.tolist(), couplings(bath.site_couplings))
    parts += [
        Band(b.shape, b.edges, v) for b, v in zip(bath.bands, couplings(bath.band_couplings), strict=True)
    ]
    parts += [Table(matrix.conj().T @ table.values @ matrix) for table in bath.tables]
    return Model(model.beta, names, h=matrix.conj().T @ model.h @ matrix, bath=parts)


def rotated(model: Model, matrix: np.ndarray) -> Model:
    """Write the model in the basis d+_k = sum_a c+_a matrix[a, k]."""
    names, tensor = model.flavors, np.zeros((len(matrix),) * 4, complex)
    for value, a, b, c, d in model.two_body:
        tensor[a, b, c, d] += value
    for factor in (matrix.conj(), matrix.conj(), matrix, matrix):
        tensor = np.tensordot(tensor, factor, (0, 0))
    tensor = tensor - tensor.transpose(1, 0, 2, 3)
    tensor = without_noise(tensor - tensor.transpose(0, 1, 3, 2))
    terms = (
        (tensor[a, b, c, d], names[a], names[b], names[c], names[d])
        for a, b, c, d in np.argwhere(tensor)
        if a < b and c < d
    )
    return _with_rotated_one_body_parts(model, matrix).replace(interaction=two_body_operator(terms))
