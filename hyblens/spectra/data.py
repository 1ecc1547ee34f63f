"""Sampled numbers that are linear in one positive spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SPACING = 0.01  # of the energies, in asinh(e / w_0)
GROWTH = 1.15  # frequencies within this ratio tell the same, and are averaged


class Data(NamedTuple):
    """rows[0] = kernel @ weights, where weights >= 0 is the spectrum's weight at each of the `energies`.

    The covariance is the sum of d d^T over the other rows d. The first `batches` of them come from the
    jackknife, and the rest from error floors.
    """

    rows: np.ndarray  # [row, datum]
    kernel: np.ndarray  # [datum, energy]
    batches: int

    def with_data(self, rows: np.ndarray, kernel: np.ndarray) -> Data:
        """Append data, given as rows[row, datum] and kernel[datum, energy]. Rows that one lacks are zero."""
        count = max(len(self.rows), len(rows))
        both = [np.pad(x, [(0, count - len(x)), (0, 0)]) for x in (self.rows, rows)]
        return Data(np.hstack(both), np.vstack([self.kernel, kernel]), self.batches)


def energy_grid(beta: float, reach: float) -> np.ndarray:
    """Energies to +-`reach`, evenly spaced within the temperature and geometrically beyond it."""
    count = int(np.arcsinh(reach * beta / np.pi) / SPACING) + 1
    return np.pi / beta * np.sinh(SPACING * np.arange(-count, count + 1))


def at_frequencies(rows: np.ndarray, kernel: np.ndarray, batches: int) -> Data:
    """Data from rows[row, n] and kernel[n, energy] at rising Matsubara frequencies, real or complex."""
    starts = (
        np.unique(np.floor(GROWTH ** np.arange(np.log(len(kernel) + 1) / np.log(GROWTH))).astype(int)) - 1
    )
    counts = np.diff(starts, append=len(kernel))
    rows, kernel = (np.add.reduceat(x, starts, axis=1) / counts for x in (rows, kernel.T))
    if np.iscomplexobj(kernel):
        rows, kernel = (np.hstack([x.real, x.imag]) for x in (rows, kernel))
    return Data(rows.real, kernel.T, batches)


def mean_of(parts: Sequence[Data]) -> Data:
    """The data for the mean of several spectra, from the same batches."""
    return parts[0]._replace(rows=np.mean([part.rows for part in parts], axis=0))
