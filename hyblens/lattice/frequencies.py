"""A few Matsubara frequencies that stand for all, since every function here is smooth in log(w)."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import zeta

from hyblens.core.models.model import matsubara_frequencies

SPACING = 1.13  # the ratio of neighbouring nodes, once that leaves frequencies out
TAIL_NODES = [-1, -2, -4, -6]


class Frequencies:
    """The first `count` frequencies `omega`, and among them the `nodes`. Values are indexed [node, ...]."""

    def __init__(self, beta: float, count: int) -> None:
        self.beta, self.omega = beta, matsubara_frequencies(beta, count)
        spaced = np.geomspace(1, count, 1 + int(np.log(count) / np.log(SPACING)))
        self.chosen = np.unique(spaced.round().astype(int)) - 1
        self.nodes = self.omega[self.chosen]
        self._spline = make_interp_spline(np.log(self.nodes), np.eye(len(self.nodes)), k=7)(
            np.log(self.omega)
        )
        # Beyond the last frequency, a real part is a series in 1 / w^2, whose terms add up to zeta functions.
        powers, last = 2 * np.arange(1, len(TAIL_NODES) + 1), count - 0.5
        series = (self.nodes[TAIL_NODES] / self.omega[-1]) ** -powers[:, None].astype(float)
        self._weights = self._spline.sum(axis=0)
        self._weights[TAIL_NODES] += np.linalg.solve(series, zeta(powers, count + 0.5) * last**powers)

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """Go from the nodes to all frequencies `omega`."""
        return np.tensordot(self._spline, values, 1)

    def sum(self, matrices: np.ndarray) -> np.ndarray:
        """Compute T sum_n f(iw_n) over both signs of w, for a matrix function with f(-iw) = f(iw)^+."""
        half = np.tensordot(self._weights, matrices, 1)
        return (half + half.conj().T) / self.beta
