"""A hybridization function that is known only as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyblens.core.validation import InputError, choice, finite_array, without_noise


@dataclass(frozen=True, eq=False)
class Table:
    """Delta(tau) on a uniform grid from 0 to beta, both included. It counts as a continuous bath.

    `delta_tau` is indexed [point][a][b], or [point][a] for a diagonal bath, over `flavors` (default: all).
    """

    delta_tau: np.ndarray
    flavors: Sequence[str] | None = None


class TabulatedDelta:
    """A checked Table over all flavors of a model, with a cubic spline between its points."""

    def __init__(self, key: str, table: Table, flavors: Sequence[str], beta: float) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and most models have no table

        given = flavors if table.flavors is None else table.flavors
        index = np.array([choice(f"{key}.flavors", name, flavors, "flavor") for name in given])
        data = finite_array(key, table.delta_tau)
        if data.shape[1:] == (len(index),):
            data = data[:, :, None] * np.eye(len(index))
        if data.shape[1:] != (len(index), len(index)) or len(data) < 4:
            raise InputError(f"{key}: expected 4 or more points for {len(index)} flavors, got {data.shape}")
        values = np.zeros((len(data), len(flavors), len(flavors)), complex)
        values[:, index[:, None], index] = data
        self.beta, self.values = beta, without_noise(values)
        self._spline = CubicSpline(np.linspace(0, beta, len(values)), self.values)

    @property
    def largest_energy(self) -> float:
        """Three times the mean absolute energy of the bath, from the slopes of Delta at 0 and beta."""
        ends = np.array([0, self.beta])
        weight, slope = (np.abs(np.einsum("taa->ta", self._spline(ends, nu))).sum(axis=0) for nu in (0, 1))
        return float(3 * (slope[weight > 0] / weight[weight > 0]).max(initial=0.0))

    def delta_tau(self, tau: np.ndarray) -> np.ndarray:
        return self._spline(tau)

    def delta_iw(self, omega: np.ndarray) -> np.ndarray:
        """The integral of exp(iw tau) Delta(tau), by parts: exact for the spline, tail included."""
        iw = 1j * omega[:, None, None]
        ends = np.array([0, self.beta])
        delta = sum(self._spline(ends, nu).sum(axis=0) / (-iw) ** (nu + 1) for nu in range(3))
        steps = np.diff(np.exp(1j * np.outer(omega, self._spline.x)), axis=1)
        return delta - np.tensordot(steps, 6 * self._spline.c[0], 1) / iw**4
