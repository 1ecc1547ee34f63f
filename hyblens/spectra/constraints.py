"""All positive spectra that fit the data, and the least and the largest weight that they put in a window."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls
from scipy.special import fdtri

from hyblens.spectra.data import SPACING, Data

CONFIDENCE = 0.95
REFUSAL_ODDS = 1e-4  # with which right data may fit no spectrum
VISIBLE = 0.3  # a direction of the data counts if some spectrum moves it by so many errors
BATCHES_A_DIRECTION = 3
RIDGE = 0.02  # the least error of any direction, as a share of that of the single data
# A pole between two energies changes a datum by up to SPACING^2 / 4 of itself, and all data at once.
GRID_ERROR = SPACING**2
TOLERANCE = 0.005  # of a bound, as a share of the weight in the window
NO_WEIGHT = 1e-4  # the share of all weight down to which that tolerance holds
MOST_ROUNDS = 40

Start = tuple[float, np.ndarray]  # the pull p and the spectrum x of `Constraints.largest`


def _nnls(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    return nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]


def _nnls_from(matrix: np.ndarray, target: np.ndarray, x: np.ndarray, flat: float) -> np.ndarray:
    """`_nnls` from a nearby x, until no column lowers half the squared residual by a slope above `flat`.

    Each round takes only the columns around those in use and around the steepest, which is far quicker.
    """
    is_taken = (x > 0) | (not x.any())
    for _ in range(MOST_ROUNDS):
        columns = np.flatnonzero(np.convolve(is_taken, np.ones(3), "same"))
        x = np.zeros_like(x)
        x[columns] = _nnls(matrix[:, columns], target)
        slopes = np.concatenate([[0], (target - matrix[:, columns] @ x[columns]) @ matrix, [0]])
        if slopes.max() <= flat:
            return x
        is_taken = (x > 0) | (slopes[1:-1] > np.maximum(slopes[:-2], slopes[2:]).clip(0))
    return _nnls(matrix, target)


def _hotelling(directions: int, batches: int, level: float) -> float:
    """The quantile of chi^2 when its covariance is estimated from the same batches."""
    freedom = batches - directions
    return float(directions * (batches - 1) / freedom * fdtri(directions, freedom, level))


class Constraints:
    """The spectra x >= 0 with chi^2 = |kernel @ x - target|^2 <= limit.

    The data are cut down to the few directions that a spectrum can move beyond their noise, since the batches
    give the covariance of no more. In those they are rotated and scaled to independent errors of 1.
    The true spectrum is within the limit with the probability CONFIDENCE. `fit` has the least chi^2.
    """

    def __init__(self, data: Data) -> None:
        value, noise = data.rows[0], np.linalg.norm(data.rows[1:], axis=0)
        errors = np.hypot(noise, GRID_ERROR * np.abs(value))
        errors = np.where(errors > 0, errors, np.inf)
        rough = _nnls(data.kernel / errors[:, None], value / errors)
        grid_errors = GRID_ERROR * np.abs(data.kernel) @ rough
        errors = np.hypot(noise, grid_errors)
        errors = np.where(errors > 0, errors, np.inf)
        scaled = data.kernel / errors[:, None]
        vectors, sizes, shapes = np.linalg.svd(scaled, full_matrices=False)
        visible = int((sizes * np.abs(shapes).max(axis=1) * rough.sum() > VISIBLE).sum())
        count = int(np.clip(visible, 1, data.batches // BATCHES_A_DIRECTION))
        projection = vectors[:, :count].T / errors
        rows = np.vstack([data.rows[1:], np.diag(np.hypot(RIDGE * noise, grid_errors))]) @ projection.T
        whitening = np.linalg.solve(np.transpose(np.linalg.qr(rows, mode="r")), projection)
        self.kernel, self.target = whitening @ data.kernel, whitening @ value
        self.fit = _nnls(self.kernel, self.target)
        self.least = float(np.sum((self.kernel @ self.fit - self.target) ** 2))
        self.is_possible = self.least < _hotelling(count, data.batches, 1 - REFUSAL_ODDS)
        quantile = _hotelling(count, data.batches, CONFIDENCE)
        self.limit = max(quantile, self.least + quantile / 2)  # or a poor fit would give narrow bounds

    def largest(self, window: np.ndarray, start: Start | None = None) -> tuple[float, Start]:
        """An upper bound on window @ x, and where the search for a similar window may `start`.

        The x >= 0 that minimizes chi^2 / 2 - p window @ x has residuals r with kernel^T r >= p window. So
        window @ x' <= (r @ target + |r| sqrt(limit)) / p for every x' within the limit, whatever p is.
        The bound is tight where chi^2 meets the limit, which the rounds aim at. One more datum, far beyond
        what the window can reach, turns that minimum into one of non-negative least squares.
        """
        (pull, x), total = start or (1e3, self.fit), self.fit.sum()
        scale = np.abs(window).max() * total
        if not scale:
            return 0.0, (pull, x)
        row, far, radius = window / scale, 30.0, np.sqrt(self.limit)
        bound, weak, strong = np.inf, 0.0, np.inf
        for _ in range(MOST_ROUNDS):
            root, tolerance = np.sqrt(pull / far), TOLERANCE * (np.abs(row) @ (x + self.fit) + NO_WEIGHT)
            matrix, target = np.vstack([self.kernel, root * row]), np.append(self.target, root * far)
            x = _nnls_from(matrix, target, x, flat=tolerance * pull / total)
            if row @ x > far / 2:  # the data hardly fix the total weight
                far *= 30
                continue
            distance, force = np.linalg.norm(self.kernel @ x - self.target), root**2 * (far - row @ x)
            slack = distance * (radius - distance) / force
            unfinished = ((target - matrix @ x) @ matrix).max() * total / force
            bound = min(bound, row @ x + slack + max(unfinished, 0))
            if abs(slack) < tolerance:
                break
            weak, strong = (pull, strong) if distance < radius else (weak, pull)
            room = (self.limit - self.least) / max(distance**2 - self.least, 1e-12)
            pull *= np.clip(room**0.7, 0.03, 30)
            pull = pull if weak < pull < strong else np.sqrt(weak * strong)
        return float(bound * scale), (pull, x)
