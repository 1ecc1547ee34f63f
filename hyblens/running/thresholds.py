"""Drop the entries below a threshold, like TRIQS' `off_diag_threshold` and `imag_threshold`.

DFT leaves entries of rounding size. They change no result, but merge blocks and cost time.
"""

from collections.abc import Sequence

import numpy as np

from hyblens.core.baths.bath import Band, Bath, Site
from hyblens.core.baths.table import Table
from hyblens.core.graphs import component_labels, groups
from hyblens.core.models.model import Model
from hyblens.core.models.operators import two_body_operator
from hyblens.core.validation import without_noise


def _without(array: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """Set real and imaginary parts below the threshold to zero, each by itself: a model can become real."""
    real, imag = (np.where(np.abs(part) < threshold, 0.0, part) for part in (array.real, array.imag))
    return real + 1j * imag if imag.any() else real


def energy_scale(model: Model) -> float:
    """Return the largest of the hybridization V, the spread of h, and the temperature. mu does not count."""
    weight = -model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0).diagonal().real
    spread = model.h - model.h.diagonal().mean() * np.eye(len(model.h))
    return float(max(np.sqrt(max(weight.max(), 0.0)), np.abs(spread).max(), 1 / model.beta))


def _factors(residue: np.ndarray) -> np.ndarray:
    """Find couplings V[site, flavor] with sum_p V[p,a] conj(V[p,b]) = residue[a,b], block by block."""
    rows = []
    for block in groups(component_labels(len(residue), *np.nonzero(residue))):
        weights, vectors = np.linalg.eigh(residue[np.ix_(block, block)])
        for weight, vector in zip(without_noise(weights), vectors.T, strict=True):
            if weight > 0:
                rows.append(np.zeros(len(residue), residue.dtype))
                rows[-1][block] = np.sqrt(weight) * vector
    return np.array(rows)


def _clean_couplings(couplings: np.ndarray, share: float, scale: float) -> np.ndarray:
    """Drop the small couplings of equal sites or bands, and what is left of Delta_ab where they cancel."""
    couplings = _without(couplings, share * scale)
    residue = without_noise(couplings.T @ couplings.conj())
    sizes = np.sqrt(residue.diagonal().real)
    clean = _without(residue, share * np.outer(sizes, sizes))
    return couplings if np.array_equal(clean, residue) else _factors(clean)


def _clean_bath(
    bath: Bath, flavors: Sequence[str], share: float, scale: float
) -> list[Site | Band | Table] | None:
    """Return the parts of the bath without their small entries, or None if there are no such entries."""
    alike: dict[float | tuple[str, tuple[float, float]], list[np.ndarray]] = {}
    for energy, row in zip(bath.site_energies.tolist(), bath.site_couplings, strict=True):
        alike.setdefault(energy, []).append(row)
    for band, row in zip(bath.bands, bath.band_couplings, strict=True):
        alike.setdefault((band.shape, band.edges), []).append(row)
    parts: list[Site | Band | Table] = []
    changed = False
    for key, rows in alike.items():
        clean = _clean_couplings(np.array(rows), share, scale)
        changed |= not np.array_equal(clean, rows)
        for row in clean:
            coupling = {flavors[a]: row[a].item() for a in np.flatnonzero(row).tolist()}
            parts.append(Band(*key, coupling) if isinstance(key, tuple) else Site(key, coupling))
    given = [part for part in bath.parts if isinstance(part, Table)]
    for table, tabulated in zip(given, bath.tables, strict=True):
        values = tabulated.given
        largest = np.abs(values.real).max(axis=0) + 1j * np.abs(values.imag).max(axis=0)
        kept = _without(largest, share * np.abs(values).max())
        linked = np.flatnonzero(kept.any(axis=0))  # a Delta_ab without its Delta_aa would be acausal
        kept[linked, linked] = largest[linked, linked].real
        if not np.array_equal(kept, largest):
            values = values.real * (kept.real != 0) + 1j * values.imag * (kept.imag != 0)
            table, changed = Table(values, precision=tabulated.precision), True
        parts.append(table)
    return parts if changed else None


def without_small_entries(model: Model, share: float) -> tuple[Model, str | None]:
    """Drop what lies below `share` of its scale. Returns the model, and a note if anything was dropped.

    The scale of h and of the couplings is `energy_scale`. A component of a table, a term of the interaction
    and what is left of couplings that cancel are each compared with the largest of their kind.
    """
    scale, names, affected = energy_scale(model), model.flavors, []
    h = _without(model.h, share * scale)
    np.fill_diagonal(h, model.h.diagonal().real)  # a level's energy links nothing
    if not np.array_equal(h, model.h):
        affected.append("h")
    if (bath := _clean_bath(model.bath, names, share, scale)) is not None:
        affected.append("Delta")
    values = np.array([term.value for term in model.two_body])
    clean = _without(values, share * np.abs(values).max(initial=0.0))
    if not np.array_equal(clean, values):
        affected.append("the interaction")
    if not affected:
        return model, None
    interaction = two_body_operator(
        (value, names[a], names[b], names[c], names[d])
        for value, (_, a, b, c, d) in zip(clean, model.two_body, strict=True)
    )
    note = (
        f"dropped entries of {' and '.join(affected)} below {share:g} of their scale "
        f"(for h, {share * scale:.1g}), which would only slow the run; --dust 0 keeps them"
    )
    return model.replace(h=h, interaction=interaction, bath=bath), note
