"""A lattice as a list of matrices H(k) with weights, and its local Green's function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyblens.core.validation import InputError
from hyblens.running.memory import available_memory
from hyblens.running.sizes import GB

COPIES_IN_MEMORY = 6  # of H(k), while it is built, inverted or saved
POINTS_PER_TEMPERATURE = 2  # energies that stand for a density of states, within an interval of 1 / beta


def check_memory(key: str, points: float, size: int) -> None:
    needed, available = COPIES_IN_MEMORY * points * size**2 * np.dtype(complex).itemsize, available_memory()
    if needed > available:
        raise InputError(
            f"{key}: {points:.3g} points would need about {needed / GB:.3g} GB of memory, and "
            f"{available / GB:.1f} GB are available"
        )


def _invert(matrices: np.ndarray) -> np.ndarray:
    """Invert [a, b, k] in place by Gauss-Jordan steps, which on small matrices is far quicker than LAPACK.

    No pivot vanishes, since the imaginary part of iw - H - Sigma is positive definite.
    """
    for p in range(len(matrices)):
        column = matrices[:, p].copy()
        matrices[:, p], matrices[p, p] = 0, 1
        matrices[p] /= column[p]
        column[p] = 0
        matrices -= column[:, None] * matrices[p]
    return matrices


@dataclass(frozen=True, eq=False)
class Lattice:
    """Each orbital's weights add up to one. They differ only between orbitals that H(k) keeps apart."""

    h_k: np.ndarray  # [a, b, k]
    weights: np.ndarray  # [a, k]

    @classmethod
    def from_mesh(cls, h_k: np.ndarray) -> Lattice:
        return cls(h_k, np.full(h_k.shape[1:], 1 / h_k.shape[2]))

    @classmethod
    def bethe(cls, half_bandwidths: np.ndarray, beta: float) -> Lattice:
        """Integrate over each semicircle by Gauss-Chebyshev quadrature."""
        count = 32 + 2 * POINTS_PER_TEMPERATURE * beta * half_bandwidths.max()
        check_memory("beta", count, len(half_bandwidths))
        angles = np.linspace(0, np.pi, int(count))[1:-1]
        weights = np.tile(np.sin(angles) ** 2 / (np.sin(angles) ** 2).sum(), (len(half_bandwidths), 1))
        return cls(np.diag(half_bandwidths)[..., None] * np.cos(angles), weights)

    @classmethod
    def from_densities(cls, energies: np.ndarray, densities: np.ndarray, beta: float) -> Lattice:
        """Integrate densities of states [a, energy], which are linear between the rising energies."""
        count = 2 + POINTS_PER_TEMPERATURE * beta * np.ptp(energies)
        check_memory("beta", 3 * (count + len(energies)), len(densities))
        edges = np.union1d(energies, np.linspace(energies[0], energies[-1], int(count)))
        nodes, shares = np.polynomial.legendre.leggauss(3)
        widths = np.diff(edges)[:, None]
        points = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
        weights = (
            np.array([np.interp(points, energies, row) for row in densities]) * (widths * shares).ravel()
        )
        used = weights.any(axis=0)
        return cls(
            np.eye(len(weights))[..., None] * points[used], (weights / weights.sum(axis=1)[:, None])[:, used]
        )

    def with_spin(self) -> Lattice:
        return Lattice(np.kron(self.h_k, np.eye(2)[..., None]), np.repeat(self.weights, 2, axis=0))

    def shifted(self, h: np.ndarray) -> Lattice:
        return Lattice(self.h_k + h[..., None], self.weights)

    def _mean(self, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        """Average a matrix over k, or the product of two."""
        weighted = first * self.weights[:, None]
        return weighted.sum(axis=2) if second is None else np.tensordot(weighted, second, ([1, 2], [0, 2]))

    @cached_property
    def local_h(self) -> np.ndarray:
        return self._mean(self.h_k)

    @cached_property
    def hopping(self) -> float:
        """The root mean square distance of the bands from the local levels."""
        between = self.h_k - self.local_h[..., None]
        return float(np.sqrt(self._mean(between, between).trace().real / len(between)))

    @cached_property
    def edges(self) -> tuple[float, float]:
        energies = np.linalg.eigvalsh(self.h_k.transpose(2, 0, 1))
        return float(energies.min()), float(energies.max())

    def green(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute G = sum_k (z - H(k))^-1 for matrices z[n, a, b], and its derivative by a shift of z."""
        inverses = (_invert(matrix[..., None] - self.h_k) for matrix in z)
        green, slope = np.array([(self._mean(g), -self._mean(g, g)) for g in inverses]).swapaxes(0, 1)
        return green, slope
