"""Error bars from batches of a Markov chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hyblens.core.estimate import Estimate as Estimate

FEWEST_BATCHES = 16
CORRELATION_SIGMAS = 3.0  # neighbouring batches count as independent within so many standard errors


@dataclass(frozen=True, eq=False)
class Replicated(Estimate):
    """An Estimate that still knows its jackknife, so that the error of any function of it can follow.

    `without(b)` is the value without batch b. Only groups of `stride` neighbouring batches are independent.
    """

    without: Callable[[int], Any] = field(repr=False)
    stride: int = 1

    def laid_out(self, layout: Callable[[Any], Any]) -> Replicated:
        """The same numbers in other places, which `layout` chooses without mixing them."""
        return replace(
            self,
            value=layout(self.value),
            error=layout(self.error),
            real_error=None if self.real_error is None else layout(self.real_error),
            without=lambda batch: layout(self.without(batch)),
        )


def with_error(estimate: Estimate, error: Any) -> Any:
    """A copy with this larger error. The real and the imaginary part share what it adds to the variance."""
    real_error = estimate.real_error
    if real_error is not None:
        real_error = np.sqrt(real_error**2 + np.maximum(error**2 - estimate.error**2, 0) / 2)
    return replace(estimate, error=error, real_error=real_error)


def pooled_with_neighbours(estimate: Replicated, reach: int) -> Replicated:
    """Raise the scatter of each point on the first axis to the median of those up to `reach` points away.

    The true variance of a smooth function has no narrow dip. One between the batches shows where a run has
    had too few samples by chance, and so too small a value. Errors that only rise or fall stay as they are.
    """
    points, own = np.arange(len(estimate.error)), estimate.error
    typical = np.median(own.take(points[:, None] + np.arange(-reach, reach + 1), axis=0, mode="clip"), axis=1)
    factor = np.divide(typical, own, out=np.ones_like(own), where=(typical > own) & (own > 0))
    return replace(
        estimate,
        error=factor * own,
        real_error=None if estimate.real_error is None else factor * estimate.real_error,
        without=lambda batch: estimate.value + factor * (estimate.without(batch) - estimate.value),
    )


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def merged(series: np.ndarray, stride: int) -> np.ndarray:
    """The sums over groups of `stride` neighbouring batches."""
    return series if stride == 1 else np.add.reduceat(series, np.arange(0, len(series), stride))


def deviations(samples: np.ndarray, stride: int = 1) -> np.ndarray:
    """From the values f_b without batch b of B, the d_b whose sum of d_b d_b^+ is the covariance of f.

    d_b = sqrt((B - 1) / B) (f_b - mean f). With a `stride`, those of neighbouring batches are added up.
    """
    with np.errstate(invalid="ignore"):
        groups = merged(samples - samples.mean(axis=0), stride)
        return groups * ((1 - 1 / len(samples)) * np.sqrt(len(groups) / (len(groups) - 1 or np.nan)))


def from_deviations(value: Any, rows: np.ndarray) -> Estimate:
    """The variance is the sum of |d|^2 over the rows d."""
    real = (rows.real**2).sum(axis=0)
    if not np.iscomplexobj(rows):
        return Estimate(value, np.sqrt(real))
    return Estimate(value, np.sqrt(real + (rows.imag**2).sum(axis=0)), real_error=np.sqrt(real))


def jackknife(function: Callable[..., Any], *series: np.ndarray, stride: int = 1) -> Replicated:
    """`function` of the series' totals. Its error follows from leaving out each batch in turn.

    This carries the sign's fluctuations through a ratio, and correlations through any function.
    """
    totals = [values.sum(axis=0) for values in series]

    @np.errstate(divide="ignore", invalid="ignore")
    def without(batch: int | None) -> Any:
        rests = (total - values[batch] for total, values in zip(totals, series, strict=True))
        return function(*(totals if batch is None else rests))

    samples = np.array([without(batch) for batch in range(len(series[0]))])
    return Replicated(
        **vars(from_deviations(without(None), deviations(samples, stride))), without=without, stride=stride
    )


def replicas(sums: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The ratio of two series of batches: first from all of them, then without each in turn."""
    rests = [x.sum(axis=0) - np.concatenate([np.zeros_like(x[:1]), x]) for x in (sums, z)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return (rests[0].T / rests[1]).T


def deviation_rows(rows: np.ndarray, batches: int) -> np.ndarray:
    """From any function of `replicas`: its value, and then rows d whose d d^+ add up to its covariance.

    Rows beyond the replicas are the value under random disturbances, whose mean square adds to the variance.
    """
    value, without_each, disturbed = np.split(rows, [1, 1 + batches])
    with np.errstate(invalid="ignore"):
        return np.concatenate(
            [value, deviations(without_each), (disturbed - value) / np.sqrt(len(disturbed) or 1)]
        )


def from_replicas(rows: np.ndarray, batches: int) -> Replicated:
    """The jackknife of any function of `replicas`, with the disturbances of `deviation_rows`."""
    estimate = from_deviations(rows[0].copy(), deviation_rows(rows, batches)[1:])
    return Replicated(**vars(estimate), without=lambda batch: rows[1 + batch])


def residuals(chains: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each chain's sums x[batch, observable] and weights z[batch]: x - <x> z, with the mean of all."""
    mean = np.concatenate(chains).sum(axis=0) / (np.concatenate(weights).sum() or 1.0)
    return [x - mean * z[:, None] for x, z in zip(chains, weights, strict=True)]


def neighbour_correlation(chains: Sequence[np.ndarray]) -> np.ndarray:
    """The correlation between successive batches, for series [batch, ...] that are centred on zero."""
    together = sum((series[1:] * series[:-1]).sum(axis=0) for series in chains)
    alone = np.asarray(sum((series**2).sum(axis=0) for series in chains))
    return np.divide(together, alone, out=np.zeros_like(alone), where=alone > 0)


def independent_stride(
    chains: Sequence[np.ndarray], is_long: Callable[[int], bool] = lambda stride: True
) -> tuple[int, float]:
    """How many neighbouring batches of the `residuals` to merge, and the correlation that is then left.

    The stride doubles until the batches are uncorrelated and `is_long(stride)`, or too few would remain.
    """
    stride = 1
    while True:
        groups = [merged(series, stride) for series in chains]
        correlation = float(neighbour_correlation(groups).max())
        halves = [(len(series) + 1) // 2 for series in groups]
        if sum(halves) < FEWEST_BATCHES or min(halves) < 2:
            return stride, correlation
        if correlation < CORRELATION_SIGMAS / np.sqrt(sum(map(len, groups))) and is_long(stride):
            return stride, correlation
        stride *= 2
