"""The Python side of one chain: it owns the arrays, grows them, warms up and hands out the sums."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from numba import typeof, types

from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.multiplets import find_multiplets
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import MAX_ORDER, Sums, Tally, empty_tally, take_sums
from hyblens.core.sampling.worm_lengths import LENGTH_BINS, grouped
from hyblens.core.validation import InputError
from hyblens.fast.lowlevel.compiler import announcing_compilation
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import aligned_zeros, as_array, padded
from hyblens.fast.lowlevel.randomness import shared_state
from hyblens.fast.measures.observables import empty_observables
from hyblens.fast.sweep import NO_WEIGHT, run
from hyblens.fast.tuning.costs import COMPLEX_ARITHMETIC
from hyblens.fast.tuning.eta import reweighted_visits
from hyblens.fast.tuning.green import TWO_WORMS, GreenTuner
from hyblens.fast.tuning.multiplets import MultipletSearch
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.tuning.proxies import block_proxies
from hyblens.fast.tuning.storage import packed_tuning, restore_tuning
from hyblens.fast.tuning.tempering import switch_tempering
from hyblens.fast.tuning.warm_up import Tuner
from hyblens.fast.walker.allocation import new_walker, with_room
from hyblens.fast.walker.model_arrays import (
    MOST_MULTIPLETS,
    RESAMPLING,
    LocalTables,
    build_tables,
    worm_components,
)
from hyblens.fast.walker.snapshot import VERTEX_COLUMNS, is_well_formed, stored_vertices, take_snapshot
from hyblens.fast.walker.state import END, MOVES
from hyblens.fast.walker.worm_sectors import Z_SECTOR, green_sectors


def _likeliest_states(tables: LocalTables) -> list[int]:
    """Find the occupation state with the most weight in each low multiplet. Round-off breaks no tie."""
    odds, of_state = np.diff(tables.atom_odds, prepend=0), tables.multiplet_of[tables.block_of]
    multiplets = range(min(of_state.max() + 1, MOST_MULTIPLETS))
    own_odds = [odds * (of_state == multiplet) for multiplet in multiplets]
    return [int(np.argmax(own > (1 - 1e-6) * own.max())) for own in own_odds]


class Setup:
    """What all chains of a run share."""

    parameters = Parameters()

    def __init__(self, model: Model, local: LocalSpace, grid: Grid, settings: Settings) -> None:
        self.model, self.local, self.grid, self.density = model, local, grid, DensityLayout(model)
        multiplets = find_multiplets(local, model.h)
        self.multiplet_gaps = model.beta * multiplets.energies[:MOST_MULTIPLETS]
        self.tempering = settings.free_energy or settings.tempering
        self.tables = build_tables(model, local, grid, settings, self.density, multiplets)
        self.find_proxies = cache(partial(block_proxies, self.tables.bath))
        self.starting_states = _likeliest_states(self.tables.local)
        self.traced = self.tables.measurement.open_weights == 0
        self.worm_components = worm_components(model, settings)

    @cached_property
    def traced_positions(self) -> np.ndarray:
        """Where the entries that the trace sees lie in `Observables.density`."""
        local, rows, columns = self.local, self.density.rows[self.traced], self.density.columns[self.traced]
        block = local.block_of[rows]
        start, row_length = self.tables.local.blocks["basis_start"][block], padded(local.dimensions[block])
        return start + local.index_of[rows] * row_length + local.index_of[columns]

    @cached_property
    def block_density(self) -> np.ndarray:
        """[entry]: exp(-beta H_loc), normalized within each block, at the entries that the trace sees."""
        local, rows, columns = self.local, self.density.rows, self.density.columns
        density, block_of = np.zeros(len(rows), self.tables.local.matrices.dtype), local.block_of[rows]
        density[rows == columns] = 1.0
        for block in np.flatnonzero(local.dimensions > 1):
            own, energies = self.traced & (block_of == block), local.energies[block]
            boltzmann = np.exp(-self.model.beta * (energies - energies[0]))
            kets, bras = (
                local.eigenvectors[block][local.index_of[states[own]]] for states in (rows, columns)
            )
            density[own] = (kets * bras.conj()) @ boltzmann / boltzmann.sum()
        return density

    def compile(self, announce: Callable[[], None]) -> None:
        """Load the kernels from the disk cache, or call `announce` and compile them."""
        with announcing_compilation(run, announce):
            Chain(self, np.random.default_rng(0))


class Chain:
    """One walker; see `hyblens.core.sampling.sampler.Chain`.

    Unless it `may_compress` its bath matrices, they are whole after every step.
    """

    def __init__(self, setup: Setup, random: np.random.Generator, may_compress: bool = True) -> None:
        self.setup, tables = setup, setup.tables
        unaligned = empty_tally(setup.grid, tables.local.matrices.dtype)
        tally = Tally(*(aligned_zeros(array.shape, array.dtype) for array in unaligned))
        observables = empty_observables(tables, setup.grid, len(setup.density.rows))
        sectors = green_sectors(setup.worm_components)
        self.walker = new_walker(tables, sectors, tally, observables, shared_state(random))
        # Found once: numba would otherwise work out the types of all the arrays at every call.
        self._run = run.compile((typeof(self.walker), types.int64, types.boolean))
        find_proxies = setup.find_proxies if may_compress else None
        self.tuner = GreenTuner(
            self.walker, setup.model, setup.parameters, not setup.traced.all(), find_proxies
        )
        self.stored_tuners: list[Tuner] = [self.tuner]  # those that a snapshot holds
        self.start_from(0)

    def configuration(self) -> Snapshot:
        """Return the vertices, the outer states and the size of the arrays."""
        return take_snapshot(self.walker)

    def _load(self, configuration: Snapshot) -> bool:
        """Go on from a configuration in new arrays. Returns False, and does not, if it has no weight."""
        vertices = stored_vertices(configuration)
        lines, count = int(vertices["slot"].max(initial=0)) + 1, len(vertices)
        walker = with_room(self.walker, padded(max(int(configuration["slots"]), lines + 1)))
        head = walker.configuration.head
        head["count"], head["ket"], head["bra"] = count, configuration["ket"], configuration["bra"]
        walker.configuration.vertices[:count] = vertices
        walker.configuration.vertices[count]["tau"], walker.configuration.vertices[count]["flavor"] = 1.0, END
        walker.diagnostics["arrays_full"] = False
        if self._run(walker, 0, True) == NO_WEIGHT:
            return False
        self.walker = walker
        return True

    def return_to(self, configuration: Snapshot) -> None:
        """Go on from a configuration that is known to have a weight."""
        if not self._load(configuration):
            raise RuntimeError("the chain has lost its weight to round-off")

    def start_from(self, multiplet: int) -> None:
        """Go on from order 0, in the likeliest state of one of the lowest multiplets."""
        states = dict.fromkeys(("ket", "bra"), np.array(self.setup.starting_states[multiplet]))
        self.return_to(self.configuration() | states | dict.fromkeys(VERTEX_COLUMNS, np.zeros(0)))

    def grow(self) -> None:
        """Move the configuration to larger arrays."""
        configuration = self.configuration()
        if len(configuration["tau"]) > 2 * MAX_ORDER:
            raise InputError(f"beta: the expansion order has passed the solver's limit of {MAX_ORDER}")
        # An odd number of cache lines to a row keeps the rows of M from evicting each other.
        self.return_to(configuration | {"slots": padded(configuration["slots"] * 5 // 4) | LANES})
        self.tuner.follow(self.walker)

    def advance(self, steps: int) -> None:
        while steps := steps - self._run(self.walker, steps, False):
            self.grow()

    @property
    def is_tuned(self) -> bool:
        return all(tuner.is_tuned for tuner in self.stored_tuners)

    @property
    def warm_up_progress(self) -> float:
        return self.tuner.progress

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        setup = self.setup
        switch_tempering(self.walker, 0)
        steps = self.tuner.warm_up(lambda: self.walker, self.advance, interrupted)
        search = MultipletSearch(self, setup.multiplet_gaps, interrupted)
        if setup.tempering or (setup.tempering is None and search.sticks()):
            search.temper()
        self.forget()
        return steps + search.steps

    def forget(self) -> None:
        """Clear all that was measured and counted."""
        self.take_sums()
        self.walker.counts[:] = 0

    def step_cost(self) -> float:
        """Estimate the time of a step, with the rarer moves. Only its ratio between two bases matters."""
        return float(self.tuner.head["effort"]) * (1.0 if self.setup.model.is_real else COMPLEX_ARITHMETIC)

    def _take_visits(self) -> Sums:
        """Hand out the histogram of the worm's weight, from which a result tells what was left out."""
        sectors = self.walker.sectors
        measured = sectors.of_one_worm.T[tuple(self.setup.grid.pairs.T)]
        z_visits = sectors.visits[Z_SECTOR].sum()
        sums = {
            "z_visits": np.array(z_visits),
            "worm_sizes": reweighted_visits(sectors, measured),
            "worm_exposure": z_visits * grouped(sectors.eta[measured]) / LENGTH_BINS,
            "double_worm_sizes": reweighted_visits(sectors, TWO_WORMS),
        }
        sectors.visits[...] = 0
        return {} if self.walker.measurement.estimator == RESAMPLING else sums

    def _take_observables(self) -> Sums:
        """Hand out every sum of `Observables` under its name. Some are first put in their stored form."""
        setup, (totals, *arrays) = self.setup, self.walker.observables
        sums = {name: np.array(totals[name]) for name in totals.dtype.names}
        sums |= dict(zip(self.walker.observables._fields[1:], arrays, strict=True))
        improved, density = sums.pop("improved"), sums.pop("open_density")
        density[:, setup.traced] = sums["density"][:, setup.traced_positions]
        # Any density within the blocks would keep the mean. The thermal one takes out most of the noise.
        block_times = sums.pop("block_times")[setup.local.block_of[setup.density.rows]]
        sums["density"], sums["field_density"] = density[0] + block_times * setup.block_density, density[1:]
        if not setup.model.retarded:
            del sums["field_density"], sums["field_squares"]
        if self.walker.measurement.wants_sigma:
            sums["motion_iw"] = setup.grid.matsubara(improved)
        sums = {name: array.copy() for name, array in sums.items()}
        for array in (as_array(totals), *arrays):
            array[...] = 0
        return sums

    def take_sums(self) -> Sums:
        sums = take_sums(self.walker.tally, self.setup.grid) | self._take_observables() | self._take_visits()
        for name in ("refreshes", "drifted"):
            sums[name], self.walker.diagnostics[name] = np.array(self.walker.diagnostics[name]), 0
        if (tempering := self.walker.tempering.head)["multiplets"]:
            sums["round_trips"], tempering["round_trips"] = np.array(float(tempering["round_trips"])), 0
        return sums

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return dict(zip(MOVES, map(tuple, self.walker.counts.tolist()), strict=True))

    def snapshot(self) -> Snapshot:
        tuning = packed_tuning(self.stored_tuners, self.walker)
        return self.configuration() | {"tuning": tuning}

    def restore(self, snapshot: Snapshot) -> bool:
        if not is_well_formed(snapshot, self.walker) or not self._load(snapshot):
            return False
        restore_tuning(self.stored_tuners, self.walker, snapshot.get("tuning", np.zeros(0)))
        self._run(self.walker, 0, True)  # finds the time in each multiplet, if that has switched tempering on
        self.tuner.follow(self.walker)
        return True
