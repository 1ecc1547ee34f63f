"""The Python side of one chain: it owns the arrays, grows them, warms up and hands out the sums."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numba import typeof, types
from numba.core import event

from hyblens.core.density import DensityLayout
from hyblens.core.grid import Grid
from hyblens.core.local import LocalSpace
from hyblens.core.model import Model
from hyblens.core.sampler import Snapshot
from hyblens.core.settings import Settings
from hyblens.core.tally import MAX_ORDER, Sums, clear, take_sums
from hyblens.core.validation import InputError
from hyblens.fast import tuning
from hyblens.fast.determinant import SPARE_SLOTS
from hyblens.fast.lanes import LANES
from hyblens.fast.memory import Record, padded
from hyblens.fast.state import END, INSERT_WORM, MOVES, VERTEX, WORM, new_walker, with_room
from hyblens.fast.sweep import NO_WEIGHT, run
from hyblens.fast.tables import build_tables

SETTLED_ROUNDS = 16  # of warm-up, after the last in which the order rose by more than GROWTH
GROWTH = 1.05
VERTEX_COLUMNS = ("tau", "creates", "flavor", "slot")
RECORDS = ("tuning", "clock")


def _clear_record(record: Record) -> None:
    for name in record.dtype.names:
        record[name] = 0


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
        # A trace sees rho between two states only if H_loc connects them. The rest needs open configurations.
        self.traced = local.component_of[self.density.rows] == local.component_of[self.density.columns]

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
    """One walker; see `hyblens.core.sampler.Chain`."""

    def __init__(self, setup: Setup, random: np.random.Generator) -> None:
        self.setup = setup
        self.walker = new_walker(setup.tables, setup.grid, setup.density, random, slots=8)
        # Found once: numba would otherwise work out the types of all the arrays at every call.
        self._run = run.compile((typeof(self.walker), types.int64, types.boolean))
        tuning.fill_menu(self.walker)
        tuning.start(self.walker, needs_open_sector=not setup.traced.all())
        local = setup.local
        ground = int(np.argmin([energies[0] for energies in local.energies]))
        state = local.states[ground][np.abs(local.eigenvectors[ground][:, 0]).argmax()]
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

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        settled, highest_order, steps = 0, 0.0, 0
        while settled < SETTLED_ROUNDS and not interrupted():
            sweep = int(self.walker.tuning["windows"] * self.walker.tuning["steps_per_window"])
            for _ in range(10):
                if not interrupted():
                    self.advance(piece := max(1000, 5 * sweep))
                    steps += piece
            order = tuning.mean_order(self.walker)
            settled = 0 if order > GROWTH * highest_order + 0.1 else settled + 1
            highest_order = max(highest_order, order)
            tuning.retune(self.walker)
            clear(self.walker.tally)
            self._clear_observables()
            self.walker.counts[:] = 0
        return steps

    def _clear_observables(self) -> None:
        head, *arrays = self.walker.observables
        _clear_record(head)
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
        if self.walker.measurement.wants_sigma:
            sums["motion_iw"] = setup.grid.matsubara(observables.motion)
        self._clear_observables()
        return sums

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return dict(zip(MOVES, map(tuple, self.walker.counts.tolist()), strict=True))

    def snapshot(self) -> Snapshot:
        walker, vertices = self.walker, self._vertices()
        snapshot = {name: vertices[name].copy() for name in VERTEX_COLUMNS}
        snapshot |= {name: np.array(walker.configuration.head[name]) for name in ("ket", "bra")}
        snapshot["slots"] = np.array(walker.lines.tau.shape[2])
        for name in RECORDS:
            record = getattr(walker, name)
            snapshot |= {f"{name}.{field}": np.array(record[field]) for field in record.dtype.names}
        return snapshot

    def _fits(self, vertices: np.ndarray, ket: int, bra: int) -> bool:
        """Whether a stored configuration is well formed for this model. The kernels check no index."""
        walker, sector, component = self.walker, self.setup.density.sector, self.setup.local.component_of
        times, n_flavors = np.concatenate([[0.0], vertices["tau"], [1.0]]), len(walker.bath.block_of)
        if not (np.diff(times) > 0).all() or not np.isin(vertices["flavor"], range(n_flavors)).all():
            return False
        if (
            not 0 <= min(ket, bra) <= max(ket, bra) < 1 << n_flavors
            or not np.isin(vertices["creates"], (0, 1)).all()
        ):
            return False
        worm, lined = vertices[vertices["slot"] == WORM], vertices[vertices["slot"] != WORM]
        if sorted(worm["creates"]) not in ([], [0, 1]) or (len(worm) and ket != bra):
            return False
        if ket != bra and (sector[ket] != sector[bra] or component[ket] == component[bra]):
            return False
        if len(worm):
            a, b = worm["flavor"]
            if (
                b not in walker.moves.partners[1, a, : walker.moves.partner_count[1, a]]
                or INSERT_WORM not in walker.menu
            ):
                return False
        for block in range(len(walker.bath.scale)):
            inside = lined[walker.bath.block_of[lined["flavor"]] == block]
            slots = [sorted(inside["slot"][inside["creates"] == creates]) for creates in (0, 1)]
            if not slots[0] == slots[1] == list(range(len(slots[0]))):
                return False
        return True

    def restore(self, snapshot: Snapshot) -> bool:
        vertices = np.zeros(len(snapshot["tau"]), VERTEX)
        for name in VERTEX_COLUMNS:
            vertices[name] = snapshot[name]
        ket, bra = int(snapshot["ket"]), int(snapshot["bra"])
        needed = int(vertices["slot"][vertices["slot"] != WORM].max(initial=0)) + 1 + SPARE_SLOTS
        slots = max(int(snapshot["slots"]), padded(needed - SPARE_SLOTS + 2))
        in_range = (
            0 <= snapshot["clock.window"] < snapshot["tuning.windows"]
            and 1 <= snapshot["tuning.points"] <= LANES
            and 0 < snapshot["tuning.length"] < 1
        )
        if not (
            in_range and self._fits(vertices, ket, bra) and self._load(vertices, ket, bra, padded(slots))
        ):
            return False
        open_eta = self.walker.tuning["open_eta"]
        for name in RECORDS:
            record = getattr(self.walker, name)
            for field in record.dtype.names:
                record[field] = snapshot.get(f"{name}.{field}", record[field])
        if (open_eta > 0) != (self.walker.tuning["open_eta"] > 0):  # the snapshot is from another model
            self.walker.tuning["open_eta"] = open_eta
        return True
