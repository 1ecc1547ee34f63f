"""The Python side of one chain: it owns the arrays, grows them, warms up and hands out the sums."""

import time
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numba import typeof, types
from numba.core import event

from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import MAX_ORDER, Sums, clear, take_sums
from hyblens.core.validation import InputError
from hyblens.fast.lowlevel.memory import Record, padded
from hyblens.fast.sweep import NO_WEIGHT, run
from hyblens.fast.tuning import schedule, warm_up
from hyblens.fast.tuning.costs import COMPLEX_ARITHMETIC
from hyblens.fast.tuning.storage import has_usable_tuning, restore_tuning, stored_tuning
from hyblens.fast.tuning.worm_weights import WormWeights, expected_sizes, visit_sums
from hyblens.fast.walker.model_arrays import RESAMPLING, build_tables
from hyblens.fast.walker.snapshot import is_well_formed, stored_vertices, take_snapshot
from hyblens.fast.walker.state import END, MOVES, VERTEX, new_walker, with_room

PIECE_SECONDS = 0.05  # of the warm-up, between two looks at the signals


def _clear_record(record: Record) -> None:
    for name in record.dtype.names:
        record[name] = 0


def _likeliest_state(local: LocalSpace, beta: float) -> int:
    """The occupation state with the largest <s|exp(-beta H_loc)|s>. Round-off does not break a tie."""
    ground = min(energies[0] for energies in local.energies)
    spectra = zip(local.energies, local.eigenvectors, strict=True)
    weights = np.concatenate([abs(vectors) ** 2 @ np.exp(-beta * (e - ground)) for e, vectors in spectra])
    return int(np.concatenate(local.states)[weights > (1 - 1e-6) * weights.max()].min())


class _CompilationListener(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce = announce

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is run:
            self.announce()

    def on_end(self, compilation: event.Event) -> None:
        pass


class Setup:
    """What all chains of a run share."""

    def __init__(self, model: Model, local: LocalSpace, grid: Grid, settings: Settings) -> None:
        self.local, self.grid, self.density = local, grid, DensityLayout(model)
        self.tables = build_tables(model, local, grid, settings, self.density)
        self.traced = self.density.traced(local)
        self.expected_sizes, self.interacts = expected_sizes(model), bool(model.two_body)

    @cached_property
    def traced_positions(self) -> np.ndarray:
        """Where the entries that the trace sees lie in `Observables.density`."""
        local, rows, columns = self.local, self.density.rows[self.traced], self.density.columns[self.traced]
        block = local.block_of[rows]
        start, row_length = self.tables.local.blocks["basis_start"][block], padded(local.dimensions[block])
        return start + local.index_of[rows] * row_length + local.index_of[columns]

    def compile(self, announce: Callable[[], None]) -> None:
        """Load the kernels from the disk cache, or call `announce` and compile them."""
        with event.install_listener("numba:compile", _CompilationListener(announce)):
            Chain(self, np.random.default_rng(0))


class Chain:
    """One walker; see `hyblens.core.sampling.sampler.Chain`."""

    def __init__(self, setup: Setup, random: np.random.Generator) -> None:
        self.setup = setup
        self.walker = new_walker(setup.tables, setup.grid, setup.density, random, slots=8)
        # Found once: numba would otherwise work out the types of all the arrays at every call.
        self._run = run.compile((typeof(self.walker), types.int64, types.boolean))
        schedule.start(self.walker, needs_open_sector=not setup.traced.all())
        self._effort = schedule.set_schedule(self.walker, order=1.0, level=0.0)
        self.worm_weights = WormWeights(self.walker, setup.expected_sizes, setup.interacts)
        schedule.fill_menus(self.walker)
        self.warm_up_progress, self._is_warm = 0.0, False
        state = _likeliest_state(setup.local, setup.tables.measurement.beta)
        self._load(np.zeros(0, VERTEX), state, state, slots=8)

    def _vertices(self) -> np.ndarray:
        return self.walker.configuration.vertices[: self.walker.configuration.head["count"]].copy()

    def _load(self, vertices: np.ndarray, ket: int, bra: int, slots: int) -> bool:
        walker = with_room(self.walker, self.setup.tables, slots)
        head, count = walker.configuration.head, len(vertices)
        head["count"], head["ket"], head["bra"] = count, ket, bra
        walker.configuration.vertices[:count] = vertices
        walker.configuration.vertices[count]["tau"], walker.configuration.vertices[count]["flavor"] = 1.0, END
        walker.health["crowded"] = False
        if self._run(walker, 0, True) == NO_WEIGHT:
            return False
        self.walker = walker
        return True

    def _grow(self) -> None:
        head, slots = self.walker.configuration.head, self.walker.lines.tau.shape[2]
        if head["count"] > 2 * MAX_ORDER:
            raise InputError(f"beta: the expansion order has passed the solver's limit of {MAX_ORDER}")
        # An odd number of cache lines to a row keeps the rows of M from evicting each other.
        if not self._load(self._vertices(), head["ket"], head["bra"], padded(slots + slots // 4) | 8):
            raise RuntimeError("the chain has lost its weight to round-off")

    def advance(self, steps: int) -> None:
        while steps := steps - self._run(self.walker, steps, False):
            self._grow()

    def _advance_until(self, steps: int, interrupted: Callable[[], bool]) -> int:
        """Returns the steps made. The clock only cuts them into pieces, which changes nothing."""
        done, piece = 0, 16
        while done < steps and not interrupted():
            started, piece = time.monotonic(), min(piece, steps - done)
            self.advance(piece)
            done += piece
            piece = max(1, int(piece * min(4, PIECE_SECONDS / (time.monotonic() - started + 1e-9))))
        return done

    def _retune(self, memory: float) -> warm_up.Outcome:
        """Adapt to what was counted, and forget what was measured."""
        walker = self.walker
        outcome = warm_up.Outcome(schedule.mean_order(walker), self.worm_weights.was_right(walker))
        self._effort = schedule.retune(walker)
        self.worm_weights.learn(walker, memory, walker.tuning["pursuits_per_window"])
        schedule.fill_menus(walker)
        clear(walker.tally)
        self._clear_observables()
        walker.counts[:] = 0
        kept = memory**0.25  # these moves are tried seldom
        walker.stretches.counts.view(float)[:] *= kept
        walker.exchanges.counts[...] *= kept
        for name in ("sweeps", "other_gain"):
            walker.stretches.head[name] *= kept
        return outcome

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        outcomes: list[warm_up.Outcome] = []
        steps = 0
        for length, memory, progress in warm_up.rounds(outcomes, self._is_warm):
            self.warm_up_progress = progress
            order = outcomes[-1].order if outcomes else schedule.mean_order(self.walker)
            wanted = length * warm_up.shortest_round(order, self._effort)
            made = self._advance_until(wanted, interrupted)
            steps += made
            outcomes.append(self._retune(memory))
            if made < wanted:
                break
        level = self.walker.tuning["pursuits_per_window"]
        self._effort = schedule.set_schedule(self.walker, outcomes[-1].order, level)
        return steps

    def step_cost(self) -> float:
        """The estimated time of a step, with the rarer moves. Only its ratio between two bases matters."""
        return self._effort * (COMPLEX_ARITHMETIC if np.iscomplexobj(self.walker.lines.inverse) else 1.0)

    def _clear_observables(self) -> None:
        head, *arrays = self.walker.observables
        _clear_record(head)
        _clear_record(self.walker.worms.head)
        self.walker.worms.visits[...] = self.walker.worms.double_visits[...] = 0
        for array in arrays:
            array[...] = 0
        for name in ("refreshes", "drifted", "pair_length"):
            self.walker.health[name] = 0

    def take_sums(self) -> Sums:
        setup, observables, health = self.setup, self.walker.observables, self.walker.health
        density = observables.open_density.copy()
        density[setup.traced] = observables.density[setup.traced_positions]
        sums = take_sums(self.walker.tally, setup.grid) | {
            "observed_z": np.array(observables.head["z"]),
            "observed_absolute_z": np.array(observables.head["absolute_z"]),
            "density": density,
            "starvation": observables.starvation.copy(),
            "refreshes": np.array(health["refreshes"]),
            "drifted": np.array(health["drifted"]),
        }
        if self.walker.measurement.estimator != RESAMPLING:
            sums |= visit_sums(self.walker, setup.grid.pairs)
        if self.walker.measurement.wants_sigma:
            sums["motion_iw"] = setup.grid.matsubara(observables.motion)
        self._clear_observables()
        return sums

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return dict(zip(MOVES, map(tuple, self.walker.counts.tolist()), strict=True))

    def snapshot(self) -> Snapshot:
        return take_snapshot(self.walker, self._vertices()) | stored_tuning(self.walker, self.worm_weights)

    def restore(self, snapshot: Snapshot) -> bool:
        vertices = stored_vertices(snapshot)
        if not is_well_formed(snapshot, vertices, self.walker) or not has_usable_tuning(snapshot):
            return False
        lines = int(vertices["slot"].max(initial=0)) + 1
        slots = padded(max(int(snapshot["slots"]), lines + 2))
        if not self._load(vertices, int(snapshot["ket"]), int(snapshot["bra"]), slots):
            return False
        # What an older snapshot lacks keeps the value that suits its order.
        self._effort = schedule.set_schedule(self.walker, order=len(vertices) / 2, level=0.0)
        self._is_warm = restore_tuning(snapshot, self.walker, self.worm_weights)
        return True
