"""Where G is measured: a histogram of polynomial moments in tau, and its transforms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.charges import possible_components
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.sampling.settings import Settings
from hyblens.core.validation import InputError

MOMENTS = 8  # a bin holds the sums of value * x^m for m < 8, where x runs from -1 to 1 across the bin
N_TAU = 201
MAX_BETA_TIMES_ENERGY = 40_000
_NODES = legendre.leggauss(MOMENTS)[0]
_MOMENTS_TO_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))


def spectral_width(model: Model, local: LocalSpace) -> float:
    """A generous estimate of the fastest decay in G(tau): local transitions, bath, couplings and bosons."""
    lowest = np.array([energies[0] for energies in local.energies])
    highest = np.array([energies[-1] for energies in local.energies])
    coupling = np.sqrt(np.abs(model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0)).sum(axis=1).max())
    # Transitions start from the states that temperature or hybridization can populate.
    populated = lowest <= 20 / model.beta + 4 * coupling + model.bath.largest_energy
    targets = local.target[:, :, populated]
    gaps = np.where(targets == NO_BLOCK, 0, np.abs(highest[targets] - lowest[populated]))
    return float(gaps.max() + model.bath.largest_energy + 2 * coupling + model.retarded.reach)


@dataclass(frozen=True, eq=False)
class Grid:
    """The components (a, b) that a run measures, and the sizes of their representations."""

    beta: float
    pairs: np.ndarray  # [pair, (a, b)]
    n_bins: int
    n_iw: int
    n_legendre: int

    @classmethod
    def for_model(cls, model: Model, local: LocalSpace, settings: Settings) -> Grid:
        """The Legendre coefficients of exp(-E tau) fall like exp(-l^2 / (beta E)): stop near 1e-6."""
        width = model.beta * spectral_width(model, local)
        if width > MAX_BETA_TIMES_ENERGY:
            raise InputError(
                f"beta: beta times the width of the spectrum is {width:.3g}, "
                f"and the solvers' limit is {MAX_BETA_TIMES_ENERGY}"
            )
        n_iw = settings.n_iw or int(np.clip(64 * np.ceil(width / 256), 128, 2048))
        wanted = np.eye(len(model.flavors), dtype=bool) if settings.diagonal else possible_components(model)
        n_bins = 64 * int(np.ceil(max(width / 2, 1.5 * n_iw) / 64))
        return cls(model.beta, np.argwhere(wanted), n_bins, n_iw, int(np.sqrt(14 * width)) + 6)

    @property
    def tau(self) -> np.ndarray:
        return np.linspace(0, self.beta, N_TAU)

    @property
    def omega(self) -> np.ndarray:
        return matsubara_frequencies(self.beta, self.n_iw)

    def pair_index(self, n_flavors: int) -> np.ndarray:
        """[a, b]: the position of a component in `pairs`, or -1."""
        index = np.full((n_flavors, n_flavors), -1)
        index[tuple(self.pairs.T)] = np.arange(len(self.pairs))
        return index

    @cached_property
    def _phases(self) -> tuple[np.ndarray, np.ndarray]:
        """exp(iw tau) = exp(i pi bin / n_bins) * (a discrete Fourier factor) * exp(iw (tau - bin start))."""
        inside = np.exp(1j * np.outer(1 + _NODES, self.omega) * self.beta / (2 * self.n_bins))
        return np.exp(1j * np.pi * np.arange(self.n_bins) / self.n_bins), (_MOMENTS_TO_NODES @ inside).T

    def matsubara(self, histogram: np.ndarray) -> np.ndarray:
        """The sum of value * exp(i w_n tau), from [..., bin, moment] to [..., n]."""
        twist, inside = self._phases
        spectrum = np.fft.ifft(histogram * twist[:, None], axis=-2, norm="forward")
        return np.einsum("...nm,nm->...n", spectrum[..., : self.n_iw, :], inside)

    def _legendre_functions(self, x: np.ndarray) -> np.ndarray:
        return legendre.legvander(x, self.n_legendre - 1) * np.sqrt(2 * np.arange(self.n_legendre) + 1)

    @cached_property
    def _legendre_weights(self) -> np.ndarray:
        x = (2 * np.arange(self.n_bins)[:, None] + 1 + _NODES) / self.n_bins - 1
        return (_MOMENTS_TO_NODES @ self._legendre_functions(x)).reshape(-1, self.n_legendre)

    def legendre(self, histogram: np.ndarray) -> np.ndarray:
        """The sum of value * sqrt(2l + 1) P_l(2 tau / beta - 1), from [..., bin, moment] to [..., l]."""
        if np.iscomplexobj(histogram):
            return self.legendre(histogram.real) + 1j * self.legendre(histogram.imag)
        return histogram.reshape(*histogram.shape[:-2], -1) @ self._legendre_weights

    def legendre_to_tau(self, coefficients: np.ndarray) -> np.ndarray:
        """G(tau) = sum_l sqrt(2l + 1) P_l(2 tau / beta - 1) G_l / beta, along the last axis."""
        return coefficients @ self._legendre_functions(np.linspace(-1, 1, N_TAU)).T / self.beta
