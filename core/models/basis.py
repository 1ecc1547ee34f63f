"""A model in another one-particle basis."""

import numpy as np

from hyblens.core.baths.bath import Band, Bath, Site
from hyblens.core.baths.table import Table
from hyblens.core.bosons.modes import Boson
from hyblens.core.bosons.table import BosonTable
from hyblens.core.models.interactions import rotated_tensor, tensor_operator
from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.validation import TOLERANCE, InputError


def _rotated_bath(bath: Bath, names: tuple[str, ...], matrix: np.ndarray) -> list[Site | Band | Table]:
    def couplings(rows: np.ndarray) -> list[dict[str, complex]]:
        return [dict(zip(names, row.tolist(), strict=True)) for row in rows @ matrix.conj()]

    parts: list[Site | Band | Table] = []
    parts += map(Site, bath.site_energies.tolist(), couplings(bath.site_couplings))
    parts += [
        Band(b.shape, b.edges, v) for b, v in zip(bath.bands, couplings(bath.band_couplings), strict=True)
    ]
    return parts + [Table(matrix.conj().T @ table.values @ matrix) for table in bath.tables]


def _sources(model: Model, matrix: np.ndarray) -> np.ndarray | None:
    """Give each new flavor an old one with its couplings to the bosons. None if it mixes unequal ones."""
    old = model.retarded.class_of
    new = old[np.abs(matrix).argmax(axis=0)]
    if (np.abs(matrix)[old[:, None] != new] > TOLERANCE).any():
        return None
    sources = np.empty_like(old)
    sources[np.argsort(new, kind="stable")] = np.argsort(old, kind="stable")
    return sources


def keeps_charges(model: Model, matrix: np.ndarray) -> bool:
    """Tell whether the bosons couple to occupations in this basis too."""
    return _sources(model, matrix) is not None


def _rotated_bosons(model: Model, matrix: np.ndarray) -> list[Boson | BosonTable]:
    if (sources := _sources(model, matrix)) is None:
        raise InputError(
            "basis: it mixes flavors that couple differently to the bosons, which would then couple to a "
            "hopping. Mix only flavors with equal couplings"
        )
    names = {model.flavors[old]: new for new, old in zip(model.flavors, sources, strict=True)}
    return [
        Boson(part.energy, {names[name]: g for name, g in part.coupling.items()})
        if isinstance(part, Boson)
        else part.renamed({name: names[name] for name in model.flavors})
        for part in model.bosons
    ]


def rotated(model: Model, matrix: np.ndarray) -> Model:
    """Write the model in the basis d+_k = sum_a c+_a matrix[a, k]. The flavors keep their names."""
    tensor = np.zeros((len(matrix),) * 4, complex)
    for value, a, b, c, d in model.two_body:
        tensor[a, b, d, c] += 2 * value
    new = model.replace(
        h=matrix.conj().T @ model.h @ matrix,
        interaction=tensor_operator(model.flavors, rotated_tensor(tensor, matrix)),
        bath=_rotated_bath(model.bath, model.flavors, matrix),
        bosons=_rotated_bosons(model, matrix),
    )
    return with_triqs_layout(new, None)  # the rotation may mix the blocks
