"""Find x = F(x) from noisy values of F, with errors that include the feedback.

Near the solution F is linear, F(x) = F(x*) + J (x - x*), and a noise e moves the solution by (1 - J)^-1 e.
A weighted regression of the outputs on the inputs gives J in the few directions in which the inputs have
moved, which are the slow ones. It serves for Newton's step, for the solution, and for its jackknife.

Every answer is a list of shares, one for each iteration, that add up to one. Any quantity that the iterations
have measured is combined with the same shares. The vectors x are real, and scaled to a length of about one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

CURVATURE = 2.0  # F is taken to leave its tangent by this times the square of the distance
# The largest eigenvalues of J that are believed. The first keeps a step from seeking an unstable solution.
SLOWEST_IN_A_STEP, SLOWEST = 0.9, 0.97
FEWEST_ITERATIONS = 12  # effective ones, from which the jackknife is good to about 20%
SIGMAS = 2.5
OVERSHOOT = 1.5  # the value of 1 - J along a step, above which the next is damped
REST, OTHER_SOLUTION = 4, 0.25  # so many iterations within the noise, at this distance from the last ones


class LinearFit:
    """F(x) = shares(x) @ outputs, by least squares with a ridge that stands for a J of order one."""

    def __init__(self, inputs: np.ndarray, outputs: np.ndarray, weights: np.ndarray) -> None:
        self.mean, root = weights / weights.sum(), np.sqrt(weights)[:, None]
        self.centre, self.residuals = self.mean @ inputs, outputs - inputs
        left, spread, self.directions = np.linalg.svd(root * (inputs - self.centre), full_matrices=False)
        self.slopes = root * left * spread / (spread**2 + 1)  # [iteration, direction]
        self.rates, self.modes = np.linalg.eig(self.directions @ (outputs - self.centre).T @ self.slopes)
        # Each input carries the noise of the outputs before it. With k fitted numbers in a row of J and N
        # iterations, that makes 1 - J come out too large by the share k / N (Hurwicz's bias).
        fitted, iterations = 1 + (spread**2 / (spread**2 + 1)).sum(), 1 / (self.mean**2).sum()
        self.unbiased_rates = 1 - (1 - self.rates) / (1 + fitted / iterations)

    def shares_at(self, x: np.ndarray) -> np.ndarray:
        return self.mean + self.slopes @ self.directions @ (x - self.centre)

    def newton(self, shares: np.ndarray, rates: np.ndarray, slowest: float) -> np.ndarray:
        """Go from a combination of iterations to the fixed point, which is (1 - J)^-1 (F(x) - x) away."""
        residual = np.linalg.lstsq(self.modes, self.directions @ (shares @ self.residuals))[0]
        rates = np.minimum(rates.real, slowest) + 1j * rates.imag
        return shares + self.slopes @ (self.modes @ (residual / (1 - rates))).real


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """What the iterations so far tell. `noise` is the length of the error of each output."""

    inputs: np.ndarray  # [iteration, component]
    outputs: np.ndarray
    noise: np.ndarray

    def _weights_near(self, x: np.ndarray) -> np.ndarray:
        """An iteration far from x counts little, since the curvature of F acts on it like further noise."""
        return 1 / (self.noise**2 + (CURVATURE * ((self.inputs - x) ** 2).sum(axis=1)) ** 2)

    @property
    def damping(self) -> float | None:
        """The share of F(x) - x to go by if the last step overshot, from the secant through that step.

        A loop that swings widely never comes near enough to itself for the fit.
        """
        residuals = self.outputs[-2:] - self.inputs[-2:]
        if len(residuals) < 2 or np.linalg.norm(residuals, axis=1).min() < 2 * SIGMAS * self.noise[-1]:
            return None
        step = self.inputs[-1] - self.inputs[-2]
        fall = step @ (residuals[0] - residuals[1])
        return float(step @ step / fall) if fall > OVERSHOOT * step @ step else None

    def next_shares(self) -> np.ndarray:
        """Take Newton's step from the last iteration alone.

        Its noise keeps the inputs apart along the slow directions, so that the fit goes on learning J there.
        """
        fit = LinearFit(self.inputs, self.outputs, self._weights_near(self.inputs[-1]))
        return fit.newton(np.eye(len(self.inputs))[-1], fit.rates, SLOWEST_IN_A_STEP)

    @cached_property
    def _place(self) -> np.ndarray:
        return np.median(self.inputs[2 * len(self.inputs) // 3 :], axis=0)

    @cached_property
    def _fit(self) -> LinearFit:
        return LinearFit(self.inputs, self.outputs, self._weights_near(self._place))

    @cached_property
    def _fits_without_each(self) -> list[LinearFit]:
        weights = self._weights_near(self._place)
        return [LinearFit(self.inputs, self.outputs, weights * kept) for kept in 1 - np.eye(len(weights))]

    @cached_property
    def replicas(self) -> np.ndarray:
        """[replica, iteration]: the shares of the solution, and then those without each iteration in turn."""
        fits = [self._fit, *(self._fits_without_each if len(self.inputs) > 1 else ())]
        return np.array([fit.newton(fit.mean, fit.unbiased_rates, SLOWEST) for fit in fits])

    def error(self, replicas: np.ndarray) -> np.ndarray:
        """Take the jackknife for unequal weights p: error^2 = sum_i (1 - p_i) |f_i - f|^2."""
        if len(replicas) == 1:
            return np.full(np.shape(replicas[0]), np.nan)
        return np.sqrt(np.tensordot(1 - self._fit.mean, np.abs(replicas[1:] - replicas[0]) ** 2, 1))

    @property
    def slowest_rate(self) -> float:
        """The share of a deviation that one plain iteration leaves, in the slowest direction."""
        return float(self._fit.unbiased_rates.real.max())

    @property
    def effective_iterations(self) -> float:
        return float(1 / (self._fit.mean**2).sum())

    @property
    def is_settled(self) -> bool:
        """Whether the mean of F(x) - x vanishes within the noise, as the misses of the fit measure that."""
        if self.effective_iterations < FEWEST_ITERATIONS:
            return False
        fitted = [fit.shares_at(x) for fit, x in zip(self._fits_without_each, self.inputs, strict=True)]
        misses = self.outputs - np.array(fitted) @ self.outputs
        noise = np.linalg.norm(self._fit.mean[:, None] * misses)
        return bool(np.linalg.norm(self._fit.mean @ self._fit.residuals) <= SIGMAS * noise)

    @property
    def last_rest_elsewhere(self) -> int | None:
        """The last iteration, counted from 1, up to which the loop had stayed at another solution."""
        for end in range(len(self.inputs), REST - 1, -1):
            span = slice(end - REST, end)
            is_far = np.linalg.norm(self.inputs[span] - self._place, axis=1).min() > OTHER_SOLUTION
            drift = np.linalg.norm(self._fit.residuals[span].sum(axis=0))
            if is_far and drift <= SIGMAS * np.linalg.norm(self.noise[span]):
                return end
        return None
