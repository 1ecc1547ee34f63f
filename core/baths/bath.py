"""Baths, and the hybridization function Delta that they give."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hyblens.core.baths.kernels import level_propagator
from hyblens.core.baths.table import Table, TabulatedDelta
from hyblens.core.graphs import component_labels, groups
from hyblens.core.validation import (
    TOLERANCE,
    InputError,
    choice,
    complex_number,
    real_number,
    without_noise,
)

SHAPES = ("flat", "semicircle")
LOCKING_LINES = 4
_PROBES = np.array([0.13, 0.47, 0.79])  # places between two band edges, with no symmetry


@dataclass(frozen=True)
class Site:
    """One bath level: energy b+ b + sum_a (coupling[a] c+_a b + h.c.)."""

    energy: float
    coupling: Mapping[str, complex]


@dataclass(frozen=True)
class Band:
    """A continuum of levels between two edges, "flat" or "semicircle". Its density integrates to 1."""

    shape: str
    edges: tuple[float, float]
    coupling: Mapping[str, complex]


class Level(NamedTuple):
    """All sites of one energy."""

    energy: float
    couplings: np.ndarray  # V[site, flavor]; its rank is the number of electrons that the level can take


def band_quadrature(band: Band, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return energies and weights that integrate g(tau) over the band to rounding.

    g varies on the scale max(|e|, 1 / beta), so Gauss panels double in width away from zero energy.
    The variable is the angle in e = centre - radius cos(angle), in which a semicircle has no edges.
    """
    low, high = band.edges
    centre, radius = (low + high) / 2, (high - low) / 2
    steps = 2.0 ** np.arange(np.ceil(np.log2(2 + beta * max(-low, high)))) / beta
    cuts = np.concatenate([-steps, [0], steps])
    angles = np.arccos((centre - cuts[(cuts > low) & (cuts < high)]) / radius)
    angles = np.unique(np.concatenate([angles, np.linspace(0, np.pi, 5)]))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(angles)[:, None] / 2
    angle = (angles[:-1, None] + half * (1 + nodes)).ravel()
    weight = (half * weights).ravel() * np.sin(angle) ** (1 if band.shape == "flat" else 2)
    return centre - radius * np.cos(angle), weight / weight.sum()


def _band_iw(band: Band, iw: np.ndarray) -> np.ndarray:
    """Return the integral of density(e) / (iw - e), in closed form."""
    low, high = band.edges
    z, radius = iw - (low + high) / 2, (high - low) / 2
    if band.shape == "flat":
        return np.arctanh(radius / z) / radius
    return 2 / (z + np.sqrt(z - radius) * np.sqrt(z + radius))


def _band_density(band: Band, energies: np.ndarray) -> np.ndarray:
    low, high = band.edges
    if band.shape == "flat":
        return ((low < energies) & (energies < high)) / (high - low)
    return 8 / (np.pi * (high - low) ** 2) * np.sqrt(np.maximum((energies - low) * (high - energies), 0))


def links_of(couplings: np.ndarray) -> np.ndarray:
    """Tell for each [a, b] whether sum_p V[p,a] conj(V[p,b]) survives the cancellation between its terms."""
    return np.abs(couplings.T @ couplings.conj()) > TOLERANCE * (np.abs(couplings).T @ np.abs(couplings))


def _band_links(bands: Sequence[Band], couplings: np.ndarray) -> np.ndarray:
    """Tell for each [a, b] whether the bands' spectral function is not zero.

    It is analytic between any two edges.
    """
    links = np.zeros((couplings.shape[1],) * 2, bool)
    for low, high in pairwise(sorted({edge for band in bands for edge in band.edges})):
        densities = np.array([_band_density(band, low + (high - low) * _PROBES) for band in bands])
        for density in densities.T:
            links |= links_of(np.sqrt(density)[:, None] * couplings)
    return links


def _table_links(tables: Sequence[TabulatedDelta]) -> np.ndarray:
    """Tell for each [a, b] whether the sum of one or more tables is not zero."""
    if len(tables) == 1:
        return np.asarray(tables[0].values.any(axis=0))
    tau = np.linspace(0, tables[0].beta, max(len(table.values) for table in tables))
    total = sum(table.delta_tau(tau) for table in tables)
    scale = sum(np.abs(table.values).max(axis=0) for table in tables)
    return np.abs(total).max(axis=0) > TOLERANCE * scale


def _coupling_vector(key: str, coupling: object, flavors: Sequence[str]) -> np.ndarray:
    if not isinstance(coupling, Mapping):
        raise InputError(f"{key}: expected a table from flavor to number, got {coupling!r}")
    vector = np.zeros(len(flavors), complex)
    for flavor, value in coupling.items():
        vector[choice(key, flavor, flavors, "flavor")] = complex_number(f"{key}.{flavor}", value)
    return vector


def _checked_band(key: str, band: Band) -> Band:
    choice(f"{key}.shape", band.shape, SHAPES, "shape")
    if not isinstance(band.edges, list | tuple | np.ndarray) or len(band.edges) != 2:
        raise InputError(f"{key}.edges: expected [lower, upper], got {band.edges!r}")
    low, high = (real_number(f"{key}.edges", edge) for edge in band.edges)
    if low >= high:
        raise InputError(f"{key}.edges: the lower edge must lie below the upper, got [{low}, {high}]")
    return Band(band.shape, (low, high), band.coupling)


class Bath:
    """Sites, bands and tables, checked and laid out as arrays over the flavors of one model."""

    def __init__(self, parts: Iterable[Site | Band | Table], flavors: Sequence[str], beta: float) -> None:
        self.parts, self.beta, self.n_flavors = tuple(parts), beta, len(flavors)
        for part in self.parts:
            if not isinstance(part, Site | Band | Table):
                raise InputError(f"bath: expected a Site, a Band or a Table, got {part!r}")
        sites = [part for part in self.parts if isinstance(part, Site)]
        bands = [part for part in self.parts if isinstance(part, Band)]
        tables = [part for part in self.parts if isinstance(part, Table)]
        self.site_energies = np.array(
            [real_number(f"bath.site[{i}].energy", site.energy) for i, site in enumerate(sites)]
        )
        self.bands = tuple(_checked_band(f"bath.band[{i}]", band) for i, band in enumerate(bands))
        self.tables = tuple(
            TabulatedDelta(f"bath.table[{i}]", table, flavors, beta) for i, table in enumerate(tables)
        )
        vectors = [
            _coupling_vector(f"bath.{kind}[{i}].coupling", coupling, flavors)
            for kind, given in (("site", [s.coupling for s in sites]), ("band", [b.coupling for b in bands]))
            for i, coupling in enumerate(given)
        ]
        couplings = without_noise(np.array(vectors, complex).reshape(-1, self.n_flavors))
        self.site_couplings, self.band_couplings = couplings[: len(sites)], couplings[len(sites) :]

    def __iter__(self) -> Iterator[Site | Band | Table]:
        return iter(self.parts)

    @property
    def is_discrete(self) -> bool:
        return not self.band_couplings.any() and not self.tables

    @property
    def is_real(self) -> bool:
        """Whether Delta(tau) is real."""
        residues = without_noise(self._residues(np.vstack([self.site_couplings, self.band_couplings])))
        return not any(np.iscomplexobj(x) for x in [residues, *(table.values for table in self.tables)])

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The coupled sites, grouped by energy within TOLERANCE, in rising order."""
        coupled = np.flatnonzero(self.site_couplings.any(axis=1))
        if not len(coupled):
            return ()
        coupled = coupled[np.argsort(self.site_energies[coupled], kind="stable")]
        energies = self.site_energies[coupled]
        scale = max(np.abs(energies).max(), np.abs(self.site_couplings).max())
        members = np.split(coupled, np.flatnonzero(np.diff(energies) > TOLERANCE * scale) + 1)
        return tuple(Level(float(self.site_energies[m[0]]), self.site_couplings[m]) for m in members)

    @cached_property
    def continuum_links(self) -> np.ndarray:
        """For each [a, b], whether Delta_ab has a continuous part.

        Bands can cancel each other, and so can tables.
        """
        links = _band_links(self.bands, self.band_couplings)
        if self.tables:
            links |= _table_links(self.tables)
        return links | links.T

    @cached_property
    def links(self) -> np.ndarray:
        """For each [a, b], whether Delta_ab differs from zero. Sites of one level can cancel each other."""
        links = self.continuum_links.copy()
        for level in self.levels:
            links |= links_of(level.couplings)
        return links

    @cached_property
    def blocks(self) -> tuple[np.ndarray, ...]:
        """The flavors of each diagonal block of Delta. A flavor without a bath is a block of its own."""
        return tuple(groups(component_labels(self.n_flavors, *np.nonzero(self.links))))

    def capacity(self, flavor: int) -> float:
        """Return the number of distinct levels that a flavor couples to: infinite with a band or a table."""
        if self.continuum_links[flavor].any():
            return np.inf
        return sum(bool(level.couplings[:, flavor].any()) for level in self.levels)

    @cached_property
    def locking_order(self) -> float:
        """The order at which the flavor with the fewest levels has LOCKING_LINES lines to each.

        Impurity and levels together conserve electrons, and Z-diagrams change that number only where a level
        has no lines. Above this order that hardly happens, and it takes a worm that goes once round beta.
        """
        capacities = [self.capacity(flavor) or np.inf for flavor in range(self.n_flavors)]
        return LOCKING_LINES * self.n_flavors * min(capacities)

    @cached_property
    def largest_energy(self) -> float:
        """The fastest rate at which Delta(tau) varies."""
        edges = [abs(edge) for band in self.bands for edge in band.edges]
        rates = [table.largest_energy for table in self.tables]
        return max([0.0, *(abs(level.energy) for level in self.levels), *edges, *rates])

    @staticmethod
    def _residues(couplings: np.ndarray) -> np.ndarray:
        return couplings[:, :, None] * couplings.conj()[:, None, :]

    @cached_property
    def _spectra(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The energies, weights and residue of each distinct band, which equivalent flavors share."""
        residues: dict[tuple[str, tuple[float, float]], np.ndarray] = {}
        for band, residue in zip(self.bands, self._residues(self.band_couplings), strict=True):
            residues[band.shape, band.edges] = residues.get((band.shape, band.edges), 0) + residue
        return [(*band_quadrature(Band(*key, {}), self.beta), residue) for key, residue in residues.items()]

    def delta_tau(self, tau: np.ndarray) -> np.ndarray:
        """Compute Delta_ab(tau) = sum_p V[p,a] conj(V[p,b]) g_p(tau), indexed [..., a, b].

        It takes -beta <= tau <= beta, with Delta(tau) = -Delta(tau + beta) below zero; 0 means 0+.
        """
        tau = np.asarray(tau, float)
        wrapped = np.where(tau < 0, tau + self.beta, tau)
        propagators = level_propagator(wrapped, self.site_energies, self.beta)
        delta = np.tensordot(propagators, self._residues(self.site_couplings), 1)
        for energies, weights, residue in self._spectra:
            delta = (
                delta + (level_propagator(wrapped, energies, self.beta) @ weights)[..., None, None] * residue
            )
        for table in self.tables:
            delta = delta + table.delta_tau(wrapped)
        return np.where(tau < 0, -1, 1)[..., None, None] * delta

    def delta_z(self, z: np.ndarray) -> np.ndarray:
        """Compute the part of Delta[z, a, b] that sites and bands give, at any complex frequencies."""
        delta = np.tensordot(1 / (z[:, None] - self.site_energies), self._residues(self.site_couplings), 1)
        for band, residue in zip(self.bands, self._residues(self.band_couplings), strict=True):
            delta += _band_iw(band, z)[:, None, None] * residue
        return delta

    def delta_iw(self, omega: np.ndarray) -> np.ndarray:
        """Compute Delta_ab(iw) = sum_p V[p,a] conj(V[p,b]) / (iw - e_p), indexed [w, a, b]."""
        iw = 1j * np.asarray(omega, float)
        delta = self.delta_z(iw)
        for table in self.tables:
            delta += table.delta_iw(iw.imag)
        return delta
