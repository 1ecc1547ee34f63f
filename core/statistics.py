"""Error bars from batches of a Markov chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """A sampled number or array, with its standard error. That of a complex value covers both parts."""

    value: Any
    error: Any

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(self.value[index], self.error[index])

    def __str__(self) -> str:
        if np.ndim(self.value):
            return repr(self)
        if not 0 < self.error < np.inf:
            return f"{self.value:.6g} +- {self.error:g}"
        decimals = max(0, 1 - int(np.floor(np.log10(self.error))))
        return f"{self.value:.{decimals}f} +- {self.error:.{decimals}f}"


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def leave_one_out(function: Callable[..., Any], *series: np.ndarray) -> tuple[Any, np.ndarray]:
    """`function` of the series' totals, and of the totals without each batch in turn."""
    totals = [values.sum(axis=0) for values in series]
    with np.errstate(divide="ignore", invalid="ignore"):
        rests = (
            [total - values[batch] for total, values in zip(totals, series, strict=True)]
            for batch in range(len(series[0]))
        )
        return function(*totals), np.array([function(*rest) for rest in rests])


def jackknife(function: Callable[..., Any], *series: np.ndarray) -> Estimate:
    """error^2 = (B - 1) / B sum_b |f_b - mean f|^2, where f_b leaves out batch b of B.

    This carries the sign's fluctuations through a ratio, and correlations through any function.
    """
    value, samples = leave_one_out(function, *series)
    with np.errstate(invalid="ignore"):
        variance = (len(samples) - 1 or np.nan) * samples.var(axis=0)
    return Estimate(value, np.sqrt(variance))


def replicas(sums: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The ratio of two series of batches: first from all of them, then without each in turn."""
    value, without_each = leave_one_out(np.divide, sums, z)
    return np.concatenate([[value], without_each])


def from_replicas(rows: np.ndarray, batches: int) -> Estimate:
    """The jackknife of any function of `replicas`.

    Rows beyond those are the value under random disturbances, whose mean square adds to the variance.
    """
    (value,), without_each, disturbed = np.split(rows, [1, 1 + batches])
    with np.errstate(invalid="ignore"):
        variance = (batches - 1 or np.nan) * without_each.var(axis=0)
        if len(disturbed):
            variance = variance + np.mean(np.abs(disturbed - value) ** 2, axis=0)
    return Estimate(value.copy(), np.sqrt(variance))


def neighbour_correlation(chains: Sequence[np.ndarray]) -> np.ndarray:
    """The correlation between successive batches, for series [batch, ...] that are centred on zero."""
    together = sum((series[1:] * series[:-1]).sum(axis=0) for series in chains)
    alone = np.asarray(sum((series**2).sum(axis=0) for series in chains))
    return np.divide(together, alone, out=np.zeros_like(alone), where=alone > 0)
