"""`solve` and `resume`: set up the chains of a run."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.results.result import Result
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.sampler import Chain
from hyblens.core.sampling.settings import Settings
from hyblens.core.validation import InputError, whole_number
from hyblens.display.progress import Progress
from hyblens.files import PathLike, check_writable
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_model
from hyblens.formats.native.result_file import load_result, save_result
from hyblens.running.supervisor import Limits, Supervisor
from hyblens.running.worker import Worker
from hyblens.running.world import World, world_for

BATCHES, FEWEST_BATCHES_A_CHAIN = 128, 8
MAX_CHAINS = 1024  # in one process
CHECKPOINT_SECONDS = 300.0


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. `result` holds what it had sampled."""

    def __init__(self, result: Result) -> None:
        super().__init__("the run was interrupted")
        self.result = result


class NotSaved(OSError):
    """The run has ended, but its file could not be written. `result` holds what it sampled."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chain_maker(
    model: Model, local: LocalSpace, grid: Grid, settings: Settings, world: World, progress: Progress
) -> Callable[[np.random.Generator], Chain]:
    if settings.solver == "reference":
        from hyblens import reference

        return partial(reference.Chain, model, local, grid, settings)
    from hyblens import fast

    setup = world.together(lambda: fast.Setup(model, local, grid, settings))
    announce = partial(progress.say, "compiling the fast solver; this is done once and takes under a minute")
    # Rank 0 goes first, and the others find its cache.
    world.together(lambda: setup.compile(announce) if world.rank == 0 else None)
    return partial(fast.Chain, setup)


def _model_warnings(model: Model, settings: Settings, progress: Progress) -> list[str]:
    """Said at once too, so that nobody waits for a run that cannot be right."""
    if settings.estimator != "resampling":
        return []
    from hyblens.verdicts import resampling_warnings  # it loads networkx

    warnings = resampling_warnings(model, settings.diagonal)
    for warning in warnings if progress.enabled else ():
        progress.say(f"warning: {warning}")
    return warnings


def _worker(
    make_chain: Callable[[np.random.Generator], Chain], seed: int, index: int, records: Sequence[ChainRecord]
) -> Worker:
    """A record with steps is continued. One with only a snapshot starts its warm-up there, if it can."""
    record = records[index]
    random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,))))
    chain = make_chain(random)
    restored = bool(record.snapshot) and chain.restore(record.snapshot)
    if record.steps:
        if not restored:
            raise InputError(f"the stored configuration of chain {index} does not belong to the stored model")
        random.bit_generator.state = record.random_state
    return Worker(chain, random, record, max(FEWEST_BATCHES_A_CHAIN, BATCHES // len(records)))


def _run(
    model: Model,
    settings: Settings,
    stored_grid: Grid | None,
    records: Sequence[ChainRecord],
    limits: Limits,
    output: PathLike | None,
    world: World,
    show_progress: bool,
) -> Result:
    progress = Progress(show_progress and world.rank == 0)
    with world.failing_together():
        local = LocalSpace(model)
        grid = stored_grid or world.together(lambda: Grid.for_model(model, local, settings))
        warnings = world.together(lambda: _model_warnings(model, settings, progress))
        make_chain = _chain_maker(model, local, grid, settings, world, progress)
        mine = range(world.rank, len(records), world.size)
        workers = world.together(
            lambda: [_worker(make_chain, settings.seed, index, records) for index in mine]
        )
        save = None if output is None else partial(save_result, path=output, force=True)
        merge = partial(Result, model, settings, grid, model_warnings=warnings)
        supervisor = Supervisor(workers, world, limits, merge, save, progress)
        result = supervisor.run()
    if result is None:
        raise KeyboardInterrupt
    if supervisor.save_error:
        raise NotSaved(f"{output}: the result was not saved: {supervisor.save_error}", result)
    if supervisor.interrupted:
        raise Interrupted(result)
    return result


def _starting_records(
    start: Result | None, model: Model, settings: Settings, chains: int
) -> list[ChainRecord]:
    if start is None:
        return [ChainRecord() for _ in range(chains)]
    if not isinstance(start, Result):
        raise InputError(f"start: expected the Result of an earlier run, got {type(start).__name__}")
    earlier = start.model.flavors, start.settings.solver, start.settings.estimator
    if earlier != (model.flavors, settings.solver, settings.estimator):
        raise InputError("start: the earlier run must have the same flavors, solver and estimator")
    return [ChainRecord(snapshot=start._chains[index % start.chains].snapshot) for index in range(chains)]


def solve(
    model: Model | Problem | PathLike,
    *,
    solver: str = "fast",
    estimator: str = "reconnection",
    time: float | None = None,
    steps: int | None = None,
    target_error: float | None = None,
    seed: int | None = None,
    chains: int | None = None,
    diagonal: bool = False,
    capacity: int | None = None,
    n_iw: int | None = None,
    start: Result | None = None,
    output: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    mpi: bool = False,
    progress: bool = True,
) -> Result:
    """Sample the Green's function of a Model, a model file or a bundled model.

    Sampling ends after `time` seconds (default 5) or `steps` steps of each chain, or once no error bar of
    G(iw) exceeds `target_error`. `chains` counts those of one process, and defaults to its cores.
    `start` is an earlier result whose last configurations the chains begin from, as in a DMFT loop.
    `output` is saved every `checkpoint_every` seconds and at the end; only `force` replaces a file.
    docs/running.md has the rest.
    """
    world, limits = world_for(mpi), Limits(time, steps, target_error, checkpoint_every)
    seed = world.first(secrets.randbits(32) if seed is None else seed)
    settings = Settings(solver, estimator, seed, bool(diagonal), capacity, n_iw)
    if chains is None:  # Python threads cannot share out the reference solver's work
        chains = 1 if mpi or solver == "reference" else allowed_cores()
    count = world.first(whole_number("chains", chains, 1, MAX_CHAINS)) * world.size
    if output is not None:
        world.together(lambda: check_writable(output, force) if world.rank == 0 else None)
    problem = world.together(lambda: as_model(model))
    records = _starting_records(start, problem, settings, count)
    return _run(problem, settings, None, records, limits, output, world, progress)


def resume(
    path: PathLike,
    *,
    time: float | None = None,
    steps: int | None = None,
    target_error: float | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    mpi: bool = False,
    progress: bool = True,
) -> Result:
    """Continue every chain in a result file by so much more, and update the file."""
    world, limits = world_for(mpi), Limits(time, steps, target_error, checkpoint_every)
    stored = world.together(lambda: load_result(path))
    world.together(lambda: check_writable(path, force=True) if world.rank == 0 else None)
    return _run(stored.model, stored.settings, stored._grid, stored._chains, limits, path, world, progress)
