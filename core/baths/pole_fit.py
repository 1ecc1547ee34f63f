"""A tabulated Delta as a sum over bath energies, Delta = sum_p R_p g(e_p): its noise, and its causal fit.

Fits work on real numbers. A Hermitian R = S + iA is stored as the real matrix M = S + A, and the data are
combined in the same way, so that each of the n^2 "channels" is a sum of g(e_p) with real weights.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyblens.core.baths.kernels import level_propagator, matsubara_frequencies
from hyblens.core.statistics import rms

ROUNDING = 1e-15  # no table is better than this share of its largest value
_COARSE, _REFINEMENT = 241, 8  # energies of a causal fit, and how much finer they lie in its second pass


def to_channels(hermitian: np.ndarray) -> np.ndarray:
    """Compute M = (R + R^T) / 2 + (R - R^T) / 2i on the last two axes."""
    return ((1 - 1j) * hermitian + (1 + 1j) * np.swapaxes(hermitian, -1, -2)) / 2


def from_channels(channels: np.ndarray) -> np.ndarray:
    """Compute R = (M + M^T) / 2 + i (M - M^T) / 2."""
    return ((1 + 1j) * channels + (1 - 1j) * np.swapaxes(channels, -1, -2)) / 2


def significant_digits(values: np.ndarray) -> int:
    """Count how many digits the largest values were printed with."""
    sizes = np.abs(values).ravel()
    largest = np.sort(sizes[sizes >= sizes.max() / 10])[-64:]
    return next((d for d in range(1, 17) if all(float(f"{x:.{d}g}") == x for x in largest)), 17)


def rounding_error(values: np.ndarray) -> float:
    """Return the root-mean-square error that printing, or single precision, has left in real numbers.

    Fewer than six digits may be chance: Delta(tau) = -0.5 is exact for a level at zero energy.
    """
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 0.0
    digits = significant_digits(sizes)
    if digits > 9 and sizes.max() < 1e38 and (sizes.astype(np.float32) == sizes).all():
        return 3e-8 * rms(values)
    return rms(10.0 ** (np.floor(np.log10(sizes)) + 1 - max(digits, 6))) / np.sqrt(12)


@dataclass(frozen=True, eq=False)
class Axis:
    """Times from 0 to beta, or positive Matsubara frequencies. Rows are real: Re above Im on the latter."""

    beta: float
    points: np.ndarray
    matsubara: bool

    @classmethod
    def times(cls, beta: float, count: int) -> Axis:
        return cls(beta, np.linspace(0, beta, count), False)

    @classmethod
    def frequencies(cls, beta: float, count: int) -> Axis:
        return cls(beta, matsubara_frequencies(beta, count), True)

    def thinned(self, values: np.ndarray, count: int) -> tuple[Axis, np.ndarray]:
        """Choose at most `count` of the points, dense where Delta varies quickly."""
        size, steps = len(self.points), np.linspace(0, 1, count)
        if size <= count:
            return self, values
        if self.matsubara:
            index = np.concatenate([np.arange(count // 2), np.geomspace(count // 2, size - 1, count // 2)])
        else:
            index = (size - 1) * np.sin(np.pi * steps / 2) ** 2
        index = np.unique(np.round(index).astype(int))
        return Axis(self.beta, self.points[index], self.matsubara), values[index]

    @property
    def resolution(self) -> float:
        """The largest energy that the points resolve."""
        return float(self.points[-1] if self.matsubara else 1 / (self.points[1] - self.points[0]))

    def energies(self, reach: float, count: int) -> np.ndarray:
        """Space energies from -reach to reach like the scale on which g varies: max(|e|, pi / beta)."""
        unit = np.pi / self.beta
        return unit * np.sinh(np.arcsinh(reach / unit) * np.linspace(-1, 1, count))

    def rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag]) if self.matsubara else values.real

    def kernel(self, energies: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Compute for each [row, p] g(iw) = 1 / (iw - e_p) or g(tau) = -exp(-tau e_p) / (1 + exp(-beta e_p)).

        `derivative` may be 1 or 2, for that derivative with respect to e_p.
        """
        if self.matsubara:
            g = 1 / (1j * self.points[:, None] - energies)
            return self.rows(g if derivative == 0 else derivative * g ** (derivative + 1))
        g = level_propagator(self.points, energies, self.beta)
        if derivative == 0:
            return g
        lifetime = np.where(energies >= 0, self.points[:, None], self.beta - self.points[:, None])
        boltzmann = np.exp(-self.beta * np.abs(energies))
        fermi = boltzmann / (1 + boltzmann)
        slope = (self.beta * fermi - lifetime) * np.where(energies >= 0, 1, -1)
        return g * (slope if derivative == 1 else slope**2 - self.beta**2 * fermi * (1 - fermi))

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns that span every bath to rounding, and on frequencies a constant too."""
        kernel = self.kernel(self.energies(40 * self.resolution, 301))
        if self.matsubara:
            kernel = np.column_stack([kernel, self.rows(np.ones(len(self.points)))])
        left, values, _ = np.linalg.svd(kernel / np.linalg.norm(kernel, axis=0), full_matrices=False)
        return left[:, values > 3e-16 * values[0]]

    def noise(self, rows: np.ndarray) -> float:
        """Return the root-mean-square error of one row: the part of the data that no bath could produce.

        It is too low if only the few largest values are noisy, and unknown for a very short table.
        """
        data, scale = rows.reshape(len(rows), -1), float(np.abs(rows).max())
        freedom = len(data) - self.basis.shape[1]
        if freedom < 8:
            return ROUNDING * scale
        rest = data - self.basis @ (self.basis.T @ data)
        rest -= self.basis @ (self.basis.T @ rest)
        return max(rms(rest) * np.sqrt(len(data) / freedom), ROUNDING * scale)


def linear_weights(kernel: np.ndarray, data: np.ndarray, cutoff: float = 1e-15) -> np.ndarray:
    """Fit weights w [p, channel] of either sign, so that kernel @ w is closest to the data [row, channel].

    Combinations of the columns that are shorter than `cutoff` of the longest get no weight.
    """
    norms = np.linalg.norm(kernel, axis=0)
    return np.linalg.lstsq(kernel / norms, data, rcond=cutoff)[0] / norms[:, None]


def nonnegative_weights(kernel: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return the weights w >= 0 that bring kernel @ w closest to the data."""
    from scipy.optimize import nnls  # slow to import, and most tables need no fit

    norms, scale = np.linalg.norm(kernel, axis=0), np.linalg.norm(data) or 1.0
    return nnls(kernel / norms, data / scale, maxiter=200 * kernel.shape[1])[0] * scale / norms


class CausalFit:
    """Least-squares fits by baths with positive spectral weight at energies up to `reach`."""

    def __init__(self, axis: Axis, reach: float) -> None:
        self.axis, self.energies = axis, axis.energies(reach, (_COARSE - 1) * _REFINEMENT + 1)
        self._coarse = self._compressed(np.arange(0, len(self.energies), _REFINEMENT))

    def _compressed(self, index: np.ndarray) -> np.ndarray:
        return self.axis.basis.T @ self.axis.kernel(self.energies[index])

    def scalar(self, rows: np.ndarray) -> np.ndarray:
        """Fit one function, and return the weight at each energy.

        A second pass refines the energies near those that got any.
        """
        data = self.axis.basis.T @ rows
        used = _REFINEMENT * np.flatnonzero(nonnegative_weights(self._coarse, data))
        weights = np.zeros(len(self.energies))
        near = np.unique(
            np.clip(used[:, None] + np.arange(-_REFINEMENT, _REFINEMENT + 1), 0, len(weights) - 1)
        )
        if len(near):
            weights[near] = nonnegative_weights(self._compressed(near), data)
        return weights

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        """Fit a matrix, and return the weights [p, a, b]."""
        return entry_by_entry(self.scalar, rows)


def entry_by_entry(fit: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return the parameters [p, a, b] of a matrix, from a fit that needs a positive spectral function.

    If R is positive, so is M_aa + M_bb +- M_ab, and M_ab is half their difference.
    """
    known: dict[bytes, np.ndarray] = {}  # equivalent flavors often have the very same data

    def fitted(data: np.ndarray) -> np.ndarray:
        if (key := data.tobytes()) not in known:
            known[key] = fit(data)
        return known[key]

    weights = np.zeros((len(fitted(rows[:, 0, 0])), *rows.shape[1:]))
    for a, b in np.argwhere(rows.any(axis=0)):
        if a == b:
            weights[:, a, a] = fitted(rows[:, a, a])
        else:
            both = rows[:, a, a] + rows[:, b, b]
            weights[:, a, b] = (fitted(both + rows[:, a, b]) - fitted(both - rows[:, a, b])) / 2
    return weights


def evaluate(axis: Axis, energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute sum_p weights[p] g(e_p), as rows on the axis."""
    used = weights.reshape(len(weights), -1).any(axis=1)
    return np.tensordot(axis.kernel(energies[used]), weights[used], 1)
