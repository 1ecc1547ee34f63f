"""All that the chains of a run share, built in an order in which what cannot fit is refused early."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.truncation import TruncatedSpace
from hyblens.core.models.model import Model
from hyblens.core.results.metadata import Metadata
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.sampler import Chain
from hyblens.core.sampling.settings import Settings
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.request import NOTHING, Request
from hyblens.core.two_particle.truncation import boundary_states
from hyblens.display.progress import Progress
from hyblens.running.memory import MemoryLimit, memory_limits
from hyblens.running.sizes import Sizes
from hyblens.running.world import World

COMPILING = "compiling the fast solver; this is done once and takes about a minute"
COMPILING_TWO_PARTICLE = "compiling the two-particle functions; this is done once and takes about a minute"
LONG_WAIT_SECONDS = 45
PILOT_STREAM, ORDERS_STREAM = 1 << 32, 1 << 33  # for chains beside the run's own, beyond any number of those


def random_stream(seed: int, index: int) -> np.random.Generator:
    """Make the random generator of chain number `index`."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,))))


def _local_space(model: Model, settings: Settings) -> LocalSpace:
    if settings.is_restricted:
        return TruncatedSpace(model, settings.particles, settings.max_energy)
    return LocalSpace(model)


class RunSetup:
    """The set-up for a run of so many `chains` on all ranks. `model` and `settings` are those they see."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        metadata: Metadata,
        stored_grid: Grid | None,
        chains: int,
        world: World,
        progress: Progress,
        request: Request = NOTHING,
    ) -> None:
        self.model = metadata.rotated or model
        # The user's G_aa is made of all components in another basis.
        self.settings = settings if metadata.basis is None else replace(settings, diagonal=False)
        self.request, self.basis = request, metadata.basis
        limits = memory_limits(world)
        world.together(lambda: self._build(stored_grid, chains, world.size, limits, progress))
        self.make_chain = self._chain_maker(world, progress)

    def _build(
        self, stored_grid: Grid | None, chains: int, ranks: int, limits: list[MemoryLimit], progress: Progress
    ) -> None:
        """Build the local Hilbert space, the grid and the plan of the two-particle functions, if they fit."""
        sizes = Sizes(self.model, self.settings, chains, ranks)
        if stored_grid is None:  # a run that has sampled knows better than an estimate
            sizes.check_order()
        self.local = local = _local_space(self.model, self.settings)
        sizes.check_memory(limits, local)  # before H_loc is diagonalized for the grid
        if progress.enabled and stored_grid is None and self.settings.solver == "fast":
            self._announce_long_wait(sizes.order, progress)
        self.grid = stored_grid or Grid.for_model(self.model, local, self.settings)
        self.plan = MeasurementPlan(self.request, self.model, self.grid, self.basis) if self.request else None
        sizes.check_memory(limits, local, self.grid, self.plan)
        self.boundary_states = None
        if isinstance(local, TruncatedSpace):
            self.boundary_states = boundary_states(self.plan, local) if self.plan else local.boundary_states

    def _announce_long_wait(self, order: float, progress: Progress) -> None:
        from hyblens import fast

        dimensions, model = self.local.dimensions, self.model
        seconds = fast.preparation_seconds(dimensions, order, len(model.bath.blocks), model.is_real)
        if seconds > LONG_WAIT_SECONDS:
            cause = f"the order is about {order:.0f}"
            cure = "a higher temperature"
            if dimensions.max() > order:
                cause += f", and H_loc has blocks of up to {dimensions.max()} states"
                cure += ", fewer terms that mix the orbitals, --particles"
            progress.say(
                f"set-up and warm-up will take roughly {seconds / 60:.0f} min, since {cause}. "
                f"They are shorter with {cure} or the start of an earlier run, and --max-warmup bounds them"
            )

    def _chain_maker(self, world: World, progress: Progress) -> Callable[[np.random.Generator], Chain]:
        """Load or compile the solver, and return the function that makes one of its chains."""
        if self.settings.solver == "reference":
            from hyblens import reference

            if self.plan:
                return partial(reference.TwoParticleChain, self.plan, self.local, self.grid, self.settings)
            return partial(reference.Chain, self.model, self.local, self.grid, self.settings)
        from hyblens import fast

        setup = world.together(lambda: fast.Setup(self.model, self.local, self.grid, self.settings))
        # Rank 0 goes first, and the others find its cache.
        world.from_first(lambda: setup.compile(partial(progress.say, COMPILING)))
        if not (plan := self.plan):
            return partial(fast.Chain, setup)
        from hyblens.fast import two_particle

        extended = world.together(lambda: two_particle.Setup(setup, plan))
        world.from_first(lambda: extended.compile(partial(progress.say, COMPILING_TWO_PARTICLE)))
        return partial(two_particle.Chain, extended)
