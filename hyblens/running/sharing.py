"""Under MPI, only rank 0 holds the batches of all chains. Another rank needs no more memory for many."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

from hyblens.core.results.result import Result
from hyblens.core.sampling.record import ChainRecord
from hyblens.running.world import World

MOST_CHAINS_TO_SHARE = 32
FROM_EACH_CHAIN = ("warnings", "autocorrelation", "acceptance")  # what pooled batches no longer tell


def _summary(result: Result) -> Result:
    """Make a Result with the same numbers, which holds the pooled batches only."""
    for name in FROM_EACH_CHAIN:
        getattr(result, name)
    summary = copy(result)
    summary.run = result.run.summary()
    return summary


def _sent(result: Result | None) -> Result | None:
    return _summary(result) if result and result.chains > MOST_CHAINS_TO_SHARE else result


def in_all_chains(mine: Sequence[ChainRecord], count: int, world: World) -> list[ChainRecord]:
    """Put this rank's records in their places, and an empty one for each chain of another rank."""
    records = [ChainRecord()] * count
    records[world.rank :: world.size] = mine
    return records


def on_every_rank(result: Result | None, mine: Sequence[ChainRecord], world: World) -> Result | None:
    """Give every rank the result. A summary keeps this rank's last configurations, to serve as a `start`."""
    if world.size == 1:
        return result
    shared = world.first(_sent(result))
    if world.rank == 0:
        return result
    if shared and shared.run.is_summary:
        snapshots = [ChainRecord(snapshot=record.snapshot) for record in mine]
        shared.run.chains = tuple(in_all_chains(snapshots, shared.chains, world))
    return shared
