"""A model in another one-particle basis."""

import numpy as np

from hyblens.core.baths.bath import Band, Bath, Site
from hyblens.core.baths.table import Table
from hyblens.core.models.interactions import rotated_tensor, tensor_operator
from hyblens.core.models.model import Model, with_triqs_layout


def _rotated_bath(bath: Bath, names: tuple[str, ...], matrix: np.ndarray) -> list[Site | Band | Table]:
    def couplings(rows: np.ndarray) -> list[dict[str, complex]]:
        return [dict(zip(names, row.tolist(), strict=True)) for row in rows @ matrix.conj()]

    parts: list[Site | Band | Table] = []
    parts += map(Site, bath.site_energies.tolist(), couplings(bath.site_couplings))
    parts += [
        Band(b.shape, b.edges, v) for b, v in zip(bath.bands, couplings(bath.band_couplings), strict=True)
    ]
    return parts + [Table(matrix.conj().T @ table.values @ matrix) for table in bath.tables]


def rotated(model: Model, matrix: np.ndarray) -> Model:
    """Write the model in the basis d+_k = sum_a c+_a matrix[a, k]. The flavors keep their names."""
    tensor = np.zeros((len(matrix),) * 4, complex)
    for value, a, b, c, d in model.two_body:
        tensor[a, b, d, c] += 2 * value
    new = model.replace(
        h=matrix.conj().T @ model.h @ matrix,
        interaction=tensor_operator(model.flavors, rotated_tensor(tensor, matrix)),
        bath=_rotated_bath(model.bath, model.flavors, matrix),
    )
    return with_triqs_layout(new, None)  # the rotation may mix the blocks
