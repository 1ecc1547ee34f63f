"""The Python side: a chain of G, with the visits that measure the two-particle functions."""

from collections.abc import Callable

import numpy as np
from numba import typeof, types

from hyblens.core.models.charges import possible_components
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.tally import Sums
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.fast import chain as one_particle
from hyblens.fast import sweep
from hyblens.fast.lowlevel.compiler import announcing_compilation
from hyblens.fast.two_particle import excursions
from hyblens.fast.two_particle.operators import chi_tables
from hyblens.fast.two_particle.state import excursion_sectors, g2_tables, new_excursion, sized_by_order
from hyblens.fast.two_particle.tuning import ExcursionTuner, move_table
from hyblens.fast.walker.allocation import new_walker
from hyblens.fast.walker.model_arrays import partner_tables


class Setup:
    """What all chains of a run share. An excursion takes any worm, whatever components of G are measured."""

    def __init__(self, main: one_particle.Setup, plan: MeasurementPlan) -> None:
        self.main, self.plan, self.g2 = main, plan, g2_tables(plan)
        self.chi, local = chi_tables(plan, main.local, main.tables.local)
        block_of = main.tables.bath.block_of
        partners, counts = partner_tables(block_of[:, None] == block_of, possible_components(plan.model))
        moves = main.tables.moves._replace(partners=partners, partner_count=counts)
        self.tables = main.tables._replace(local=local, moves=moves)

    def compile(self, announce: Callable[[], None]) -> None:
        """Load the kernels from the disk cache, or call `announce` and compile them."""
        with announcing_compilation(excursions.run, announce):
            Chain(self, np.random.default_rng(0))


class Chain:
    """See `hyblens.core.sampling.sampler.Chain`. Its steps are those of the main chain."""

    def __init__(self, setup: Setup, random: np.random.Generator) -> None:
        self.setup, self.main = setup, one_particle.Chain(setup.main, random, may_compress=False)
        self._sized_for = main = self.main.walker
        sectors = excursion_sectors(setup.plan, setup.chi)
        copy = new_walker(setup.tables, sectors, main.tally, main.observables, main.random)
        self.excursion = new_excursion(main, copy, setup.chi, setup.g2, setup.plan, move_table(setup.chi))
        self.tuner = ExcursionTuner(self.excursion, self.main.tuner)
        self.tuner.finish(main)
        self.main.stored_tuners.append(self.tuner)
        compiled = sweep.run.overloads[typeof(main), types.int64, types.boolean]
        self._address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        self._run = excursions.run.compile((typeof(self.excursion), typeof(main), types.int64, types.int64))

    def _run_kernel(self, steps: int) -> int:
        setup, main = self.setup, self.main.walker
        if main is not self._sized_for:
            bundles = sized_by_order(main, self.excursion.walker, setup.chi, setup.g2, setup.plan)
            self._sized_for, self.excursion = main, self.excursion._replace(**bundles)
        return self._run(self.excursion, main, self._address, steps)

    def advance(self, steps: int) -> None:
        while steps := steps - self._run_kernel(steps):
            self.main.grow()

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        steps = self.main.warm_up(interrupted)
        steps += self.tuner.warm_up(lambda: self.main.walker, self.advance, interrupted)
        self.take_sums()
        self.main.forget()
        return steps

    @property
    def is_tuned(self) -> bool:
        return self.main.is_tuned

    @property
    def warm_up_progress(self) -> float:
        return self.main.warm_up_progress

    def take_sums(self) -> Sums:
        return self.main.take_sums() | self.setup.plan.take_sums(self.excursion.tally)

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return self.main.acceptance()

    def snapshot(self) -> Snapshot:
        return self.main.snapshot()

    def restore(self, snapshot: Snapshot) -> bool:
        restored = self.main.restore(snapshot)
        self.tuner.take_over_schedule(self.main.walker)
        return restored
