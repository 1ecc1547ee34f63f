"""One positive spectrum, sampled or exact."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from hyblens.spectra.constraints import Constraints
from hyblens.spectra.maxent import best_estimate

Window = Callable[[np.ndarray], Any]
STEPS = 8  # between two energies, at which a window is looked at


def gaussian(centre: float, width: float) -> Window:
    """The normalized Gaussian whose standard deviation is `width`."""
    return lambda e: np.exp(-(((e - centre) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)


class Curve:
    """One spectrum, as `weights` at rising `energies`. `is_even` tells that it is symmetric about zero."""

    is_even = False

    def __init__(self, energies: np.ndarray, weights: np.ndarray) -> None:
        self.energies, self.weights = energies, weights

    def average(self, window: Window) -> float:
        return float(window(self.energies) @ self.weights)

    def bounds(self, windows: Iterable[Window]) -> Iterator[tuple[float, float]]:
        """The least and the largest weight in each window. Similar windows should follow each other."""
        raise NotImplementedError

    def density(self, omega: np.ndarray) -> np.ndarray:
        """The spectrum itself."""
        raise NotImplementedError


class ExactCurve(Curve):
    def bounds(self, windows: Iterable[Window]) -> Iterator[tuple[float, float]]:
        return ((weight, weight) for weight in map(self.average, windows))

    def density(self, omega: np.ndarray) -> np.ndarray:
        """The spectrum, with each pole broadened to the spacing of `omega`, so that its weight shows."""
        points = np.unique(omega)
        spacing = np.interp(omega, points, np.gradient(points)) if len(points) > 1 else 0 * omega
        widths = np.maximum(spacing, self.energies[1] - self.energies[0])
        return np.array([self.average(gaussian(*pair)) for pair in zip(omega, widths, strict=True)])


class SampledCurve(Curve):
    def __init__(self, constraints: Constraints, energies: np.ndarray, beta: float) -> None:
        super().__init__(energies, best_estimate(constraints, energies, beta))
        self.constraints = constraints
        self._fine = np.linspace(energies[:-1], energies[1:], STEPS + 1)

    def _enclosing(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Values at the energies whose polygons lie below and above the window, for poles between them."""
        values = window(self._fine.ravel()).reshape(self._fine.shape)
        values = (values + values[::-1, ::-1]) / 2 if self.is_even else values
        bulge = np.pad(values - np.linspace(values[0], values[-1], STEPS + 1), [(0, 0), (1, 1)])
        beside, corners = np.vstack([bulge[:, 1:], bulge[:, :-1]]), np.append(values[0], values[-1, -1])
        return corners + beside.min(axis=0), corners + beside.max(axis=0)

    def bounds(self, windows: Iterable[Window]) -> Iterator[tuple[float, float]]:
        down = up = None
        for window in windows:
            below, above = self._enclosing(window)
            negated, down = self.constraints.largest(-below, down)
            upper, up = self.constraints.largest(above, up)
            is_positive = (window(self.energies) >= 0).all()
            yield max(-negated, 0.0) if is_positive else -negated, upper

    def density(self, omega: np.ndarray) -> np.ndarray:
        return np.interp(omega, self.energies, self.weights / np.gradient(self.energies), left=0, right=0)
