"""The Python side: a chain of G, with the visits that measure the two-particle functions."""

from collections.abc import Callable

import numpy as np
from numba import typeof, types
from numba.core import event

from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.tally import Sums
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.fast import chain as one_particle
from hyblens.fast import sweep
from hyblens.fast.two_particle import visits
from hyblens.fast.two_particle.data.operators import chi_tables
from hyblens.fast.two_particle.data.state import Z_CELL, new_explorer, sized_by_order, worm_tables
from hyblens.fast.two_particle.tuning import Tuner
from hyblens.fast.walker.model_arrays import RESAMPLING

PREFIX = "two_particle."  # of our names in a snapshot
RETURNS_BY_ROUND = (500,) * 4 + (1000,) * 4 + (2000,) * 4 + (4000,) * 4  # of the warm-up, for a few cells
FEW_CELLS, VISITS_AT_ONCE, MOST_PIECES = 40, 20, 500


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce = announce

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is visits.run:
            self.announce()

    def on_end(self, compilation: event.Event) -> None:
        pass


class Setup:
    """What all chains of a run share."""

    def __init__(self, main: one_particle.Setup, plan: MeasurementPlan) -> None:
        self.main, self.plan, self.worms = main, plan, worm_tables(plan)
        self.chi, local = chi_tables(plan, main.local, main.tables.local)
        self.tables = main.tables._replace(local=local)

    def compile(self, announce: Callable[[], None]) -> None:
        """Load the kernels from the disk cache, or call `announce` and compile them."""
        with event.install_listener("numba:compile", _FirstCompilation(announce)):
            Chain(self, np.random.default_rng(0))


class Chain:
    """See `hyblens.core.sampling.sampler.Chain`. Its steps are those of the main chain."""

    def __init__(self, setup: Setup, random: np.random.Generator) -> None:
        self.setup, self.main = setup, one_particle.Chain(setup.main, random)
        self._sized_for = walker = self.main.walker
        self.explorer = new_explorer(walker, setup.tables, setup.chi, setup.worms, setup.plan)
        self._new_tuner().set_schedule(self.explorer, is_final=True)
        kind = typeof(walker)
        compiled = sweep.run.overloads[kind, types.int64, types.boolean]
        self._address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        self._run = visits.run.compile((typeof(self.explorer), kind, types.int64, types.int64))

    def _new_tuner(self) -> Tuner:
        return Tuner(self.explorer, self.main.walker, self.setup.tables.measurement.estimator == RESAMPLING)

    def _run_kernel(self, steps: int) -> int:
        setup, walker = self.setup, self.main.walker
        if walker is not self._sized_for:
            bundles = sized_by_order(walker, setup.tables, setup.chi, setup.worms, setup.plan)
            self._sized_for, self.explorer = walker, self.explorer._replace(**bundles)
        return self._run(self.explorer, walker, self._address, steps)

    def advance(self, steps: int) -> None:
        while steps := steps - self._run_kernel(steps):
            self.main.advance(1)  # it grows its arrays first
            self.explorer.tuning.schedule["to_visit"] -= 1
            steps -= 1

    def _round(self, returns: float, interrupted: Callable[[], bool]) -> int:
        steps, schedule = 0, self.explorer.tuning.schedule
        for _ in range(MOST_PIECES if schedule["returns"] else 1):
            if interrupted() or self.explorer.visits[Z_CELL] >= returns:
                break
            self.advance(piece := VISITS_AT_ONCE * int(schedule["steps_per_visit"]))
            steps += piece
        return steps

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        steps = self.main.warm_up(interrupted)
        tuner, stretch = self._new_tuner(), np.sqrt(max(1, len(self.explorer.visits) / FEW_CELLS))
        for returns in RETURNS_BY_ROUND:
            tuner.set_schedule(self.explorer, is_final=False)
            steps += self._round(returns * stretch, interrupted)
            tuner.retune(self.explorer, self.main.walker)
            for array in (self.explorer.visits, self.explorer.sizes, self.explorer.tally.totals):
                array[...] = 0
        tuner.set_schedule(self.explorer, is_final=True)
        self.take_sums()
        return steps

    @property
    def warm_up_progress(self) -> float:
        return self.main.warm_up_progress

    def take_sums(self) -> Sums:
        return self.main.take_sums() | self.setup.plan.take_sums(self.explorer.tally)

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return self.main.acceptance()

    def _tuned(self) -> Snapshot:
        schedule, eta, cutoff = self.explorer.tuning
        tuned = {name: np.array(schedule[name]) for name in schedule.dtype.names}
        return tuned | {"eta": eta.copy(), "cutoff": cutoff.copy()}

    def snapshot(self) -> Snapshot:
        return self.main.snapshot() | {PREFIX + name: array for name, array in self._tuned().items()}

    def restore(self, snapshot: Snapshot) -> bool:
        """A snapshot of a run with another request, or with none, leaves the tuning as it is."""
        own = self._tuned()
        stored = {name: np.asarray(snapshot.get(PREFIX + name, array)) for name, array in own.items()}
        if any(stored[name].shape != array.shape for name, array in own.items()):
            stored = own
        if not _is_well_formed(stored) or not self.main.restore(snapshot):
            return False
        schedule, eta, cutoff = self.explorer.tuning
        eta[:], cutoff[:] = stored["eta"], stored["cutoff"]
        for name in schedule.dtype.names:
            schedule[name] = stored[name]
        return True


def _is_well_formed(tuned: Snapshot) -> bool:
    """The kernels check no index, and some follow from these."""
    positive = all((tuned[name] > 0).all() for name in ("eta", "cutoff", "steps_per_visit", "longest"))
    return bool(
        positive and np.isfinite(tuned["eta"]).all() and 0 < tuned["length"] < 1 and tuned["returns"] >= 0
    )
