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


def _polygon_above(values: np.ndarray) -> np.ndarray:
    """Corners of a polygon that lies above a window[step, interval], so that it covers poles between them."""
    bulge = (values - np.linspace(values[0], values[-1], len(values))).max(axis=0)
    ends = values[[0, -1]] + bulge
    left, right = np.where(ends.max(axis=0) > values.max(), values.max(axis=0), ends)
    return np.maximum(np.append(left, right[-1]), np.append(left[0], right))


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

    def bounds(self, windows: Iterable[Window]) -> Iterator[tuple[float, float]]:
        down = up = None
        for window in windows:
            values = window(self._fine.ravel()).reshape(self._fine.shape)
            values = (values + values[::-1, ::-1]) / 2 if self.is_even else values
            negated, down = self.constraints.largest(_polygon_above(-values), down)
            upper, up = self.constraints.largest(_polygon_above(values), up)
            yield max(-negated, 0.0) if values.min() >= 0 else -negated, upper

    def density(self, omega: np.ndarray) -> np.ndarray:
        return np.interp(omega, self.energies, self.weights / np.gradient(self.energies), left=0, right=0)
