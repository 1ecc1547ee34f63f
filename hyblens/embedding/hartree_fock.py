"""Restricted Hartree-Fock theory for a closed shell, in orthonormal orbitals."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyblens.core.validation import InputError

ITERATIONS, DIIS_HISTORY = 300, 8
DIIS_FROM = 0.03  # the largest change of the density matrix
CONVERGED, SMALLEST_GAP = 1e-12, 1e-7  # shares of the largest entry of the Fock matrix

# From the density matrix D of both spins to sum_kl [(ij|kl) - (il|kj) / 2] D_kl.
Potential = Callable[[np.ndarray], np.ndarray]


class MeanField(NamedTuple):
    """A Hartree-Fock solution. The density matrix counts both spins."""

    fock: np.ndarray
    density: np.ndarray
    energy: float

    @property
    def electrons(self) -> int:
        return round(self.density.trace())

    @property
    def frontier(self) -> np.ndarray:
        """The energies of the highest filled orbital and the lowest empty one, as far as they exist."""
        filled = self.electrons // 2
        return np.linalg.eigvalsh(self.fock)[max(filled - 1, 0) : filled + 1]


def _aufbau(fock: np.ndarray, electrons: int) -> np.ndarray:
    filled = np.linalg.eigh(fock)[1][:, : electrons // 2]
    return 2 * filled @ filled.T


def _extrapolated(history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Combine the Fock matrices so that their commutators with the density cancel best (Pulay's DIIS)."""
    focks, errors = (np.array(part) for part in zip(*history, strict=True))
    differences = (errors[:-1] - errors[-1]).reshape(-1, errors[-1].size)
    shares = np.linalg.lstsq(differences.T, -errors[-1].ravel())[0]
    return focks[-1] + np.tensordot(shares, focks[:-1] - focks[-1], 1)


def _relaxed(h: np.ndarray, potential: Potential, electrons: int, density: np.ndarray) -> MeanField | None:
    """Go downhill in energy from a density matrix by optimal damping, and finish with DIIS."""
    history: list[tuple[np.ndarray, np.ndarray]] = []
    fock = h + potential(density)
    for _ in range(ITERATIONS):
        filled = _aufbau(_extrapolated(history[-DIIS_HISTORY:]) if history else fock, electrons)
        new = h + potential(filled)
        error, scale = new @ filled - filled @ new, np.abs(new).max()
        excitation = np.vdot(new, filled - _aufbau(new, electrons))
        if np.abs(error).max() <= CONVERGED * scale and excitation <= SMALLEST_GAP * scale:
            return MeanField(new, filled, float(np.vdot(h + new, filled) / 2))
        if history or np.abs(filled - density).max() < DIIS_FROM:
            history.append((new, error))
            continue
        # The energy is a parabola on the line from the old density matrix to the new one.
        slope, curvature = np.vdot(fock, filled - density), np.vdot(new - fock, filled - density)
        share = -slope / curvature if curvature > -slope else 1.0
        density, fock = density + share * (filled - density), fock + share * (new - fock)
    return None


def hartree_fock(h: np.ndarray, potential: Potential, electrons: int, constant: float = 0.0) -> MeanField:
    """Solve F = h + potential(D), where D fills the lowest orbitals of F.

    There can be several solutions. This is the lowest from three starts: electrons that are spread evenly,
    that fill the first orbitals, as in a basis of molecular orbitals, and that fill the lowest ones of h.
    """
    size = len(h)
    starts = (
        np.eye(size) * electrons / size,
        _aufbau(np.diag(np.arange(size)), electrons),
        _aufbau(h, electrons),
    )
    found = [field for start in starts if (field := _relaxed(h, potential, electrons, start))]
    if not found:
        raise InputError(
            f"the Hartree-Fock mean field did not converge in {ITERATIONS} iterations, as with an open "
            "shell or a broken bond. Converge it in PySCF, and pass that object to hyblens.load_model"
        )
    lowest = min(field.energy for field in found)
    best = next(field for field in found if field.energy <= lowest + SMALLEST_GAP * np.abs(h).max())
    return best._replace(energy=best.energy + constant)
