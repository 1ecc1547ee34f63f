"""`solve` and `resume`: set up the chains of a run."""

from __future__ import annotations

import os
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.hilbert.multiplets import atom_free_energy
from hyblens.core.models.model import Model
from hyblens.core.models.screening import screening_notes
from hyblens.core.results.metadata import Metadata
from hyblens.core.results.result import Result
from hyblens.core.results.run import Run
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.settings import DUST, Settings
from hyblens.core.two_particle.request import N_G2, Components, Request, Susceptibilities, requested
from hyblens.core.validation import InputError, choice, whole_number
from hyblens.core.warning import RunWarning
from hyblens.display.progress import Progress
from hyblens.files import PathLike, check_writable
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_model
from hyblens.formats.native.result_file import load_result
from hyblens.running.bases import checked_basis, in_basis
from hyblens.running.checkpoints import Checkpoints
from hyblens.running.pilots import SHARE_OF_WARM_UP, Pilots
from hyblens.running.run_setup import RunSetup, random_stream
from hyblens.running.sharing import in_all_chains
from hyblens.running.sizes import batches_a_chain
from hyblens.running.supervisor import Limits, Supervisor
from hyblens.running.thresholds import without_small_entries
from hyblens.running.worker import Worker
from hyblens.running.world import World, world_for

MAX_CHAINS = 1024  # in one process
CHECKPOINT_SECONDS = 300.0
NAMED_BASES = ("given", "auto")
SAME_ORBITAL = 0.9  # an overlap at which a configuration of one basis is a fair start in another


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. `result` holds what it had sampled."""

    def __init__(self, result: Result) -> None:
        super().__init__("the run was interrupted")
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[Result]]:
        return type(self), (self.result,)


class NotSaved(OSError):
    """The run has ended, but its file could not be written. `result` holds what it sampled."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[str, Result]]:
        return type(self), (str(self), self.result)


def allowed_cores() -> int:
    """Count the cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Plan(NamedTuple):
    """What a run samples. A resumed one brings its grid."""

    model: Model
    settings: Settings
    metadata: Metadata
    request: Request
    grid: Grid | None = None


def _model_warnings(setup: RunSetup, plan: Plan, progress: Progress) -> list[RunWarning]:
    """Find out whether resampling is incomplete, and say so at once: nobody is to wait for a wrong G."""
    if plan.settings.estimator != "resampling":
        return []
    from hyblens.verdicts import resampling_warnings  # it loads networkx

    warnings = resampling_warnings(setup.model, setup.settings.diagonal)
    if setup.plan and len(setup.plan.components):
        from hyblens.g2_verdicts import g2_warnings

        warnings += g2_warnings(setup.model, setup.plan.components)
    if plan.metadata.basis is not None:
        warnings = [f"in the basis that was sampled, {warning}" for warning in warnings]
    for warning in warnings if progress.enabled else ():
        progress.say(f"warning: {warning}")
    return [RunWarning(text, "incomplete") for text in warnings]


def _worker(setup: RunSetup, index: int, records: Sequence[ChainRecord]) -> Worker:
    """Make a chain and its worker. A record with steps is continued, and a mere snapshot is a start."""
    record, random = records[index], random_stream(setup.settings.seed, index)
    chain = setup.make_chain(random)
    restored = bool(record.snapshot) and chain.restore(record.snapshot)
    if record.steps:
        if not restored:
            raise InputError(f"the stored configuration of chain {index} does not belong to the stored model")
        random.bit_generator.state = record.random_state
    return Worker(chain, random, record, batches_a_chain(setup.request, len(records)))


def _run(
    plan: Plan,
    records: Sequence[ChainRecord],
    limits: Limits,
    checkpoints: Checkpoints | None,
    world: World,
    progress: Progress,
) -> Result:
    """Sample with one chain for each of the `records`, of which each rank looks at its own only."""
    mine = range(world.rank, len(records), world.size)
    progress.tell(plan.metadata.notes)
    with world.failing_together():
        setup = RunSetup(
            plan.model, plan.settings, plan.metadata, plan.grid, len(records), world, progress, plan.request
        )
        warnings = world.from_first(lambda: _model_warnings(setup, plan, progress))
        workers = world.together(lambda: [_worker(setup, index, records) for index in mine])
        metadata = replace(plan.metadata, boundary_states=setup.boundary_states)
        if plan.settings.free_energy:
            metadata = replace(metadata, atom_free_energy=atom_free_energy(setup.local, plan.model.beta))

        def merge(chains: Sequence[ChainRecord]) -> Result:
            return Result(
                Run(plan.model, plan.settings, setup.grid, chains, warnings, metadata, plan.request)
            )

        supervisor = Supervisor(workers, world, limits, merge, checkpoints, progress)
        result = supervisor.run()
    if result is None:
        raise KeyboardInterrupt
    if progress.enabled:
        progress.tell(result.notes[len(plan.metadata.notes) :])
    if checkpoints and supervisor.save_error:
        raise NotSaved(f"{checkpoints.wanted}: the result was not saved: {supervisor.save_error}", result)
    if supervisor.interrupted:
        raise Interrupted(result)
    return result


def _check_start(start: Result | None, model: Model, settings: Settings) -> None:
    if start is None:
        return
    if not isinstance(start, Result):
        raise InputError(f"start: expected the Result of an earlier run, got {type(start).__name__}")
    earlier = start.model.flavors, start.settings.solver, start.settings.estimator
    if earlier != (model.flavors, settings.solver, settings.estimator):
        raise InputError("start: the earlier run must have the same flavors, solver and estimator")


def _starting_records(start: Result | None, plan: Plan, chains: int) -> list[ChainRecord]:
    """Begin from the last configurations of `start`, if its orbitals are about those of this run."""
    if start is not None:
        unit = np.eye(len(plan.model.flavors))
        old, new = (unit if basis is None else basis for basis in (start.basis, plan.metadata.basis))
        if np.abs((old.conj() * new).sum(axis=0)).min() > SAME_ORBITAL:
            return [ChainRecord(snapshot=start.run.chains[i % start.chains].snapshot) for i in range(chains)]
    return [ChainRecord() for _ in range(chains)]


def _choose_basis(pilots: Pilots, basis: str | ArrayLike, start: Result | None) -> Metadata:
    model, settings = pilots.model, pilots.settings
    if settings.basis == "given":
        return Metadata()
    if settings.basis == "auto":
        return pilots.choose(start)
    matrix = checked_basis(basis, len(model.flavors))
    return Metadata(basis=matrix, rotated=in_basis(model, matrix, settings.dust))


def solve(
    model: Model | Problem | PathLike,
    *,
    solver: str = "fast",
    estimator: str = "reconnection",
    time: float | None = None,
    steps: int | None = None,
    target_error: float | None = None,
    max_warmup: float | None = None,
    max_pilot_steps: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    diagonal: bool = False,
    capacity: int | None = None,
    n_iw: int | None = None,
    basis: str | ArrayLike = "given",
    dust: float = DUST,
    particles: tuple[int, int] | None = None,
    max_energy: float | None = None,
    tempering: bool | None = None,
    free_energy: bool = False,
    susceptibilities: Susceptibilities = None,
    g2: Components = None,
    g2_pp: Components = None,
    n_g2: Sequence[int] = N_G2,
    start: Result | None = None,
    output: PathLike | None = None,
    force: bool = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    mpi: bool | None = None,
    progress: bool = True,
) -> Result:
    """Sample the Green's function of a Model, a model file or a bundled model.

    Sampling ends after `time` seconds (default 5) or `steps` steps of each chain, or once no error bar of
    G(iw) exceeds `target_error`. The warm-up before it is cut short after `max_warmup` seconds, which
    include the pilots of basis="auto". Those sample at most `max_pilot_steps` steps together.
    `chains` counts those of one process, and defaults to its cores.
    `basis` is "given", "auto", or a unitary matrix whose columns are the orbitals to sample. The result is
    always in the model's own flavors. Entries below the share `dust` of their scale are dropped.
    `particles` = (fewest, most) and `max_energy` truncate the Hilbert space of the impurity.
    `tempering` leads the chains down to the atom and back; by default, only if they stick in a multiplet.
    `free_energy` asks for -ln(Z / Z_bath) / beta, which the fast solver finds by that tempering.
    `susceptibilities` is a dict of operator pairs (A, B), or names such as "spin". `g2` lists components
    (a, b, c, d), at n_g2 = (M, N): M bosonic frequencies, and N fermionic ones of each sign.
    `g2_pp` lists those that are wanted in the particle-particle channel.
    `start` is an earlier result whose last configurations the chains begin from, as in a DMFT loop.
    `output` is saved at intervals that grow to `checkpoint_every` seconds, and at the end; only `force`
    replaces a file. `mpi` shares the run among the ranks; if it is not set, a launcher of several warns.
    docs/running.md has the rest.
    """
    world = world_for(mpi)
    limits = Limits(time, steps, target_error, checkpoint_every, max_warmup, max_pilot_steps)
    seed = world.first(secrets.randbits(32) if seed is None else seed)
    kind = NAMED_BASES[choice("basis", basis, NAMED_BASES)] if isinstance(basis, str) else "matrix"
    settings = Settings(
        solver, estimator, seed, bool(diagonal), capacity, n_iw, kind, dust, particles, max_energy
    )
    settings = replace(settings, tempering=tempering, free_energy=bool(free_energy))
    if chains is None:  # Python threads cannot share out the reference solver's work
        chains = 1 if mpi or solver == "reference" else allowed_cores()
    count = world.first(whole_number("chains", chains, 1, MAX_CHAINS)) * world.size
    checkpoints = None
    if output is not None:
        world.from_first(lambda: check_writable(output, force))
        checkpoints = Checkpoints(output, force=force) if world.rank == 0 else None
    clean, threshold_note = world.together(lambda: without_small_entries(as_model(model), settings.dust))
    _check_start(start, clean, settings)
    request = world.together(lambda: requested(clean, susceptibilities, g2, n_g2, g2_pp))
    display = Progress(progress and world.rank == 0)
    with world.failing_together():
        pilots = Pilots(clean, settings, limits.max_warmup, display, limits.max_pilot_steps)
        metadata = world.from_first(lambda: _choose_basis(pilots, basis, start))
    if limits.max_warmup:  # a pilot's last piece may pass its deadline
        limits.max_warmup -= min(world.first(pilots.seconds), SHARE_OF_WARM_UP * limits.max_warmup)
    notes = [*screening_notes(clean), *([threshold_note] if threshold_note else [])]
    metadata = replace(metadata, notes=(*notes, *metadata.notes))
    plan = Plan(clean, settings, metadata, request)
    return _run(plan, _starting_records(start, plan, count), limits, checkpoints, world, display)


def _open(path: PathLike) -> tuple[Checkpoints, Result]:
    stored = load_result(path)
    check_writable(path, force=True)
    return Checkpoints(path, resumed=True), stored


def _plan_of(stored: Result) -> Plan:
    return Plan(stored.model, stored.settings, stored.run.metadata, stored.run.request, stored.run.grid)


def resume(
    path: PathLike,
    *,
    time: float | None = None,
    steps: int | None = None,
    target_error: float | None = None,
    max_warmup: float | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    mpi: bool | None = None,
    progress: bool = True,
) -> Result:
    """Continue every chain in a result file by so much more, and update the file."""
    world, limits = world_for(mpi), Limits(time, steps, target_error, checkpoint_every, max_warmup)
    checkpoints, stored = world.together(lambda: _open(path) if world.rank == 0 else (None, None))
    plan = world.from_first(lambda: _plan_of(cast(Result, stored)))
    chains = stored.run.chains if stored else ()
    count = world.first(len(chains))
    mine = world.scatter([chains[rank :: world.size] for rank in range(world.size)])
    display = Progress(progress and world.rank == 0)
    return _run(plan, in_all_chains(mine, count, world), limits, checkpoints, world, display)
