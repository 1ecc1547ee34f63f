"""Exact spectral functions, as weights on an even grid of energies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hyblens.analysis.solution.diagonalization import MAX_MODES, Spectrum, count_modes, why_not_diagonalized
from hyblens.analysis.solution.two_particle import Terms, eigenstate_blocks, indexed_terms
from hyblens.core.bosons.table import BosonTable
from hyblens.core.models.model import Model
from hyblens.core.two_particle.named import OperatorPair
from hyblens.core.validation import InputError

POINTS = 1 << 15
HEIGHT = 2.0  # above the real axis at which a function is evaluated, in spacings of the grid
NEGLIGIBLE = 1e-14  # the weight of a pole


def _transitions(
    spectrum: Spectrum, beta: float, operators: Sequence[Terms]
) -> Iterator[tuple[np.ndarray, ...]]:
    """For pairs of eigenstates m -> n: E_n - E_m, the probabilities of m and of n, and <n|operator|m>."""
    z = spectrum.partition_function(beta)
    for source, sector in enumerate(spectrum.sectors):
        blocks = [eigenstate_blocks(spectrum, terms, source) for terms in operators]
        for target in set().union(*blocks):
            before, after = np.meshgrid(sector.energies, spectrum.sectors[target].energies)
            elements = np.stack([block.get(target, np.zeros(before.shape)) for block in blocks], axis=-1)
            first, second = np.exp(-beta * before) / z, np.exp(-beta * after) / z
            kept = (first + second) * (np.abs(elements) ** 2).sum(axis=-1) > NEGLIGIBLE
            yield (after - before)[kept], first[kept], second[kept], elements[kept]


def _binned(poles: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Share each pole's weights[pole, ...] between its two neighbours on a grid, which keeps its centre."""
    energies = np.linspace(-1, 1, POINTS + 1) * (1.2 * np.abs(poles).max(initial=0) or 1.0)
    below, part = np.divmod((poles - energies[0]) / (energies[1] - energies[0]), 1)
    binned = np.zeros((len(energies), *weights.shape[1:]), weights.dtype)
    for step, share in enumerate((1 - part, part)):
        np.add.at(binned, below.astype(int) + step, (weights.T * share).T)
    return energies, binned


def _weights(energies: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """-Im f_aa / pi on the axis, from f[e, a, b] at one and two HEIGHTs. The Lorentzian tails cancel."""
    return -(2 * near - far).diagonal(axis1=1, axis2=2).imag / np.pi * (energies[1] - energies[0])


def _bare(model: Model, z: np.ndarray) -> np.ndarray:
    return z[:, None, None] * np.eye(len(model.flavors)) - model.h - model.bath.delta_z(z)


def _without_interaction(model: Model) -> tuple[np.ndarray, np.ndarray]:
    coupling = np.linalg.norm(model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0), 2) ** 0.5
    reach = np.linalg.norm(model.h, 2) + model.bath.largest_energy + coupling + 1 / model.beta
    energies = np.linspace(-reach, reach, POINTS + 1)
    lines = (energies + 1j * k * HEIGHT * (energies[1] - energies[0]) for k in (1, 2))
    return energies, _weights(energies, *(np.linalg.inv(_bare(model, z)) for z in lines))


def _sigma(model: Model, energies: np.ndarray, residues: np.ndarray) -> np.ndarray:
    """The weights of Sigma = z - h - Delta - 1 / G, where G has the residues[e, a, b]."""
    from scipy.signal import fftconvolve  # slow to import

    spacing, found = energies[1] - energies[0], []
    for height in (HEIGHT * spacing, 2 * HEIGHT * spacing):
        kernel = 1 / (spacing * np.arange(-POINTS, POINTS + 1) + 1j * height)
        green = fftconvolve(kernel[:, None, None], residues, mode="valid", axes=0)
        found.append(_bare(model, energies + 1j * height) - np.linalg.inv(green))
    return _weights(energies, *found)


def exact_spectrum(model: Model, of: str | OperatorPair) -> tuple[np.ndarray, np.ndarray]:
    """Energies and weights[e, a] of "g" or "sigma", or those of chi''(w) / (pi w) for a pair (A, A^+)."""
    if model.bath.tables:
        raise InputError("result: a table of Delta does not fix the spectrum, so there is no exact one")
    if any(isinstance(part, BosonTable) for part in model.bosons):
        raise InputError("result: a table of D does not fix the spectrum, so there is no exact one")
    if not model.interacts and isinstance(of, str):
        energies, weights = _without_interaction(model)
        return energies, weights * (of == "g")
    if not model.bath.is_discrete or count_modes(model) > MAX_MODES:
        raise InputError(f"of: its exact spectrum needs a discrete bath and at most {MAX_MODES} modes")
    if obstacle := why_not_diagonalized(model):
        raise InputError(f"result: no exact spectrum: {obstacle}")
    creators: list[Terms] = [[(1.0, [(True, a)])] for a in range(len(model.flavors))]
    operators = creators if isinstance(of, str) else [indexed_terms(of[1], model.flavors)]
    spectrum = Spectrum.of(model, swing=1 if isinstance(of, str) else 2)
    poles, first, second, elements = map(
        np.concatenate, zip(*_transitions(spectrum, model.beta, operators), strict=True)
    )
    if of == "g":
        return _binned(poles, (first + second)[:, None] * np.abs(elements) ** 2)
    if of == "sigma":
        energies, residues = _binned(
            poles, np.einsum("p,pa,pb->pab", first + second, elements.conj(), elements)
        )
        return energies, _sigma(model, energies, residues)
    from scipy.special import exprel

    factors = model.beta * np.maximum(first, second) * exprel(-model.beta * np.abs(poles))
    return _binned(poles, factors[:, None] * np.abs(elements) ** 2)
