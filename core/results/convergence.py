"""Has a run been long enough? Autocorrelation times, the batches that they call for, and chains compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyblens.core.sampling.record import MONITOR_KEYS, ChainRecord, merge_batches
from hyblens.core.sampling.tally import MONITORS
from hyblens.core.statistics import FEWEST_BATCHES, Estimate, independent_stride, residuals

SAFE_BATCH, SHORTEST_BATCH = 20, 8  # in autocorrelation times
ROUND_TRIPS_A_BATCH = 5  # each half of one may renew the multiplet
CORRELATED = 0.6  # of neighbouring batches that can be merged no further
DISAGREEMENT_ODDS = 1e-4


def _series(chain: ChainRecord, key: str) -> np.ndarray:
    return np.array([batch[key] for batch in chain.batches])


def autocorrelation_times(chains: Sequence[ChainRecord]) -> Estimate:
    """For each monitor, in steps: tau = (steps a measurement) var(batch sum) / (2 n var(one measurement)).

    A batch holds n measurements. The estimate cannot exceed about half a batch.
    """
    between, within, freedom = np.zeros(len(MONITORS)), np.zeros(len(MONITORS)), 0
    for steps, counts, monitors in (part for chain in chains for part in chain.monitors_by_tuning()):
        sums, squares = monitors.swapaxes(0, 1)
        if counts.sum() > 0 and len(counts) > 1:
            mean = sums.sum(axis=0) / counts.sum()
            scatter = ((sums - counts[:, None] * mean) ** 2).sum(axis=0) * len(counts) / (len(counts) - 1)
            between += scatter * steps / counts.sum()
            spread = squares.sum(axis=0) - counts.sum() * mean**2
            within += np.where(spread > 1e-9 * squares.sum(axis=0), spread, 0)
            freedom += len(counts) - 1
    times = np.divide(between, 2 * within, out=np.zeros_like(between), where=within > 0)
    return Estimate(times, times * np.sqrt(2 / max(freedom, 1)))


def _residuals(chains: Sequence[ChainRecord], diagonal: np.ndarray) -> list[np.ndarray]:
    """For each chain, [batch, observable]: x - <x> z, where x is the order or a part of some G_aa(iw_0)."""
    values, weights = [], [_series(chain, "z") for chain in chains]
    for chain in chains:
        green = np.array([batch["g_iw"][:, diagonal, 0].sum(axis=0) for batch in chain.batches])
        order = [batch["order"] @ np.arange(len(batch["order"])) for batch in chain.batches]
        values.append(np.column_stack([green.real, green.imag, order]))
    return residuals(values, weights)


def batch_count(chains: Sequence[ChainRecord]) -> int:
    return sum(len(chain.batches) for chain in chains)


def _batch_length(chains: Sequence[ChainRecord]) -> float:
    """In units of the longest autocorrelation time."""
    longest = autocorrelation_times(chains).value.max()
    return min(chain.batch_steps for chain in chains) / longest if longest else np.inf


def independent_batches(
    chains: Sequence[ChainRecord], diagonal: np.ndarray
) -> tuple[list[ChainRecord], bool]:
    """Merge neighbouring batches until they are independent. Also returns whether that was reached."""
    trips = [batch["round_trips"] for chain in chains for batch in chain.batches if "round_trips" in batch]

    def merged(stride: int, keys: Sequence[str] = ()) -> list[ChainRecord]:
        return [
            replace(c, batches=merge_batches(c.batches, stride, keys), batch_steps=stride * c.batch_steps)
            for c in chains
        ]

    def is_long(stride: int) -> bool:
        # The multiplet of a tempered chain is slower than the monitors show, since quick noise drowns it.
        # It earns no merger down to the fewest batches, whose scatter is off by more than that would gain.
        has_trips = not any(trips) or stride * np.mean(trips) >= ROUND_TRIPS_A_BATCH
        has_trips |= batch_count(chains) < 3 * FEWEST_BATCHES * stride
        return bool(has_trips) and _batch_length(merged(stride, MONITOR_KEYS)) >= SAFE_BATCH

    stride, correlation = independent_stride(_residuals(chains, diagonal), is_long)
    chains = merged(stride) if stride > 1 else list(chains)
    measured = sum(batch["z"] != 0 for chain in chains for batch in chain.batches)
    is_enough = measured >= FEWEST_BATCHES and _batch_length(chains) >= SHORTEST_BATCH
    return chains, bool(is_enough and correlation < CORRELATED)


def chains_disagree(chains: Sequence[ChainRecord], diagonal: np.ndarray) -> bool:
    """An analysis of variance: do the chains' means scatter more than the batches within each explain?"""
    freedom = batch_count(chains) - len(chains)
    if len(chains) < 2 or freedom < 4:
        return False
    centred = _residuals(chains, diagonal)
    between, within = np.zeros((2, centred[0].shape[1]))
    for chain, series in zip(chains, centred, strict=True):
        lengths = np.diff(np.minimum(chain.batch_steps * np.arange(len(series) + 1), chain.steps))[:, None]
        rate = series.sum(axis=0) / chain.steps
        between += chain.steps * rate**2 / (len(chains) - 1)
        within += ((series - lengths * rate) ** 2 / lengths).sum(axis=0) / freedom
    ratio = (between / np.maximum(within, 1e-20 * between.max() + 1e-300)).max()
    if ratio < 1 + 3.5 * np.sqrt(2 / (len(chains) - 1)):  # no F distribution reaches the odds so soon
        return False
    from scipy.special import fdtrc  # slow to import

    return bool(fdtrc(len(chains) - 1, freedom, ratio) * len(between) < DISAGREEMENT_ODDS)
