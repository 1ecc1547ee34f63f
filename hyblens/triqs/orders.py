"""measure_pert_order: the histograms of the expansion order, in all and for each block."""

from __future__ import annotations

from typing import Any

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.display.progress import Progress
from hyblens.running.run_setup import ORDERS_STREAM, RunSetup, random_stream
from hyblens.running.world import World
from hyblens.triqs.library import histograms

SAMPLES = 4096  # configurations that each rank looks at
EXTRA_SHARE, LONGEST_STRIDE = 0.1, 1000  # of the run's steps for all of them; steps between two of them
LAST_BIN = 1000  # as in cthyb, unless an order is higher


def _sampled_orders(result: Result, layout: TriqsLayout, world: World) -> np.ndarray:
    """Let this rank's chain go on, and count the lines in each Z-diagram that it meets, as [sample, block].

    A run records only the total order, which spares every other run the cost.
    """
    run = result.run
    setup = RunSetup(run.model, run.settings, run.metadata, run.grid, world.size, world, Progress(False))
    chain = setup.make_chain(random_stream(run.settings.seed, ORDERS_STREAM + world.rank))
    chain.restore(run.chains[world.rank].snapshot)
    orbitals = np.eye(len(layout.flavors)) if result.basis is None else np.abs(result.basis) ** 2
    in_block = np.array([orbitals[block].sum(axis=0) for block in layout.slices.values()]).round().astype(int)
    samples, stride = [], min(LONGEST_STRIDE, 1 + int(EXTRA_SHARE * result.steps / result.chains / SAMPLES))
    for _ in range(SAMPLES):
        chain.advance(stride)
        state = chain.snapshot()
        if (state["slot"] >= 0).all() and state["ket"] == state["bra"]:  # every operator has a line
            samples.append(in_block[:, state["flavor"]].sum(axis=1) // 2)
    return np.array(samples, int).reshape(-1, len(in_block))


def _histogram(shares: np.ndarray, count: int) -> Any:
    """Make a Histogram of about `count` points. It takes them one by one, so it is doubled bit by bit."""
    counts = np.round(count * shares / (shares.sum() or 1)).astype(int)
    histogram = histograms.Histogram(0, max(LAST_BIN, len(shares) - 1))
    for bit in reversed(range(int(counts.max(initial=0)).bit_length())):
        histogram = histogram + histogram
        for order in np.flatnonzero(counts >> bit & 1):
            histogram << float(order)
    return histogram


def order_histograms(
    result: Result, layout: TriqsLayout, cycles: int, world: World
) -> tuple[Any, dict[str, Any]]:
    """Return the histogram of the total order k, and those of the blocks: P(k_b) = sum_k P(k_b | k) P(k)."""
    total = np.nan_to_num(result.order_histogram.value.real).clip(0)
    orders = np.concatenate(world.allgather(_sampled_orders(result, layout, world)))
    orders = orders[orders.sum(axis=1) < len(total)]
    sums = orders.sum(axis=1)
    weights = total[sums] / np.bincount(sums)[sums]
    by_block = (_histogram(np.bincount(of_block, weights), cycles) for of_block in orders.T)
    return _histogram(total, cycles), dict(zip(layout.slices, by_block, strict=True))
