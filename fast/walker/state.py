"""Everything that a chain changes, in bundles by role. Kernels get all of it as `walker`."""

from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.tally import STARVATION_BINS, Tally, empty_tally
from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, record
from hyblens.fast.lowlevel.randomness import shared_state
from hyblens.fast.walker.model_arrays import (
    BathTables,
    LocalTables,
    MeasurementTables,
    MoveTables,
    PauliTables,
    Tables,
)

KET, BRA = 0, 1  # the two sides of the trace: from tau = 0 up, and from tau = 1 down
BEFORE, AFTER = 0, 1  # the two sides of one operator
PLAIN, COMMUTATOR = 0, 1  # what stands for the cut annihilator: c, or [c, H_loc]
SHIFTED = 0  # where `Proposal.ends` holds the one vertex of a shift; a pair fills both places
WORM, SECOND_WORM = -1, -2  # in place of a slot, for a vertex without a line
END = -1  # the flavor of the marker at tau = 1 that follows the last vertex

VERTEX = np.dtype(
    [
        ("tau", np.float64),
        ("block", np.int16),  # the block of H_loc just before the vertex
        ("slot", np.int16),  # its row or column in the bath matrix of its block of Delta
        ("flavor", np.int16),
        ("creates", np.int16),
    ],
    align=True,
)

MOVES = (
    "insert_pair",
    "remove_pair",
    "shift_operator",
    "insert_worm",
    "remove_worm",
    "replace_worm",
    "cut_or_join",
    "insert_two_pairs",
    "remove_two_pairs",
    "shift_two_operators",
    "exchange_flavors",
    "change_outer_state",
    "open_or_close",
    "rotate",
    "shift_worm",
    "transform_stretch",
    "carry_worm",
    "cut_or_join_second_worm",
)
INSERT_PAIR, REMOVE_PAIR, SHIFT_OPERATOR, INSERT_WORM, REMOVE_WORM, REPLACE_WORM, CUT_OR_JOIN = range(7)
INSERT_TWO_PAIRS, REMOVE_TWO_PAIRS, SHIFT_TWO_OPERATORS, EXCHANGE_FLAVORS = range(7, 11)
CHANGE_OUTER_STATE, OPEN_OR_CLOSE, ROTATE, SHIFT_WORM = range(11, 15)
TRANSFORM_STRETCH, CARRY_WORM, CUT_OR_JOIN_SECOND = range(15, 18)
MENU_SIZE = 64
STRETCH_MENU_SIZE, EXCHANGE_MENU_SIZE = 1024, 256
ACCEPTED, PROPOSED = 0, 1
STRETCH_COUNTS = np.dtype([(name, float) for name in ("tried", "traced", "inverted", "accepted", "gain")])


class Configuration(NamedTuple):
    """Its weight is <bra| T c c+ ... |ket> det F eta, where F joins all vertices but the ends of worms.

    bra = ket, except while it is `open`: then it samples an entry of the density matrix that no trace has.
    """

    head: Record  # count, ket, bra, has_worm, has_second_worm; sign: the phase of the weight
    vertices: np.ndarray  # VERTEX, in rising time, and then the END marker
    worm: np.ndarray  # [creates] VERTEX: time and flavor of the worm's ends
    second_worm: np.ndarray  # the same; see `updates.second_worm`


class Trace(NamedTuple):
    """Partial products. The BRA side counts from the end, so an insertion moves no entry of either side."""

    head: Record  # value * exp(log_scale) = <bra| ... |ket>
    vectors: np.ndarray  # [side, m, eigenstate]: the outer state after m vertices, at the last one's time
    log_scales: np.ndarray  # [side, m]
    norms: np.ndarray  # [side, m]: squared
    known: np.ndarray  # [side]: the highest m that is up to date


class Lines(NamedTuple):
    """The vertices that have lines, by block of Delta."""

    size: np.ndarray  # [block]
    tau: np.ndarray  # [block, creates, slot]
    flavor: np.ndarray
    inverse: np.ndarray  # [block, creator's slot, annihilator's slot]: M = F^-1, and zero beyond `size`
    log_determinant: np.ndarray  # [block]: log |det F|


class Proposal(NamedTuple):
    """vertices[:count] are to replace the configuration's vertices[first:last]."""

    head: Record  # first, last, count; trace, log_scale: as in Trace, afterwards; ket, bra: for global moves
    vertices: np.ndarray
    ends: np.ndarray  # [creates] VERTEX: those that gain, lose or change their line
    touched: np.ndarray  # [block of Delta]: whether a global move changes it
    log_determinant: np.ndarray  # [block of Delta]: afterwards, for those that are touched


class Cuts(NamedTuple):
    """The G-diagrams that share the present set of vertices, by the block of Delta of the cut creator."""

    cofactors: np.ndarray  # [block, creator's slot, annihilator's slot]; the worm has the slot after the last
    counts: np.ndarray  # [block, creates]
    annihilator_block: np.ndarray  # [block]
    times: np.ndarray  # [block, point, annihilator's slot]: where its cuts are recorded
    shares: np.ndarray  # [(PLAIN, COMMUTATOR), block, point, annihilator's slot]: and with what factor


class Worms(NamedTuple):
    """A worm c_a(tau) c+_b(tau') has the length tau - tau' modulo 1, which lies in one of LENGTH_BINS."""

    head: Record  # visits: all; z_visits: those without a worm; age: the sum of the worm's ages
    eta: np.ndarray  # [a, b, bin]: the worm's weight; 0 where the chain has no such worm
    visits: np.ndarray  # [a, b, bin]
    double_eta: np.ndarray  # [bin of the first worm]: the weight of two worms whose ends lie together
    double_visits: np.ndarray
    menu: np.ndarray  # the moves near an end of a worm


class Stretches(NamedTuple):
    """How often each of `MoveTables.transformations` is tried on a stretch, and how it has fared."""

    head: Record  # polarization: see `stretch_moves`; sweeps, and the gain of all other moves in them
    usual: np.ndarray  # [flavor]: the mean occupation over the last `head.averaged` sweeps
    menu: np.ndarray
    counts: np.ndarray  # [transformation] STRETCH_COUNTS


class Exchanges(NamedTuple):
    """The same for those that are tried on all operators."""

    menu: np.ndarray
    counts: np.ndarray  # [transformation, (ACCEPTED, PROPOSED)]


class Scratch(NamedTuple):
    evolved: np.ndarray  # three vectors in a block of H_loc
    ket: np.ndarray
    bra: np.ndarray
    durations: np.ndarray  # [(BEFORE, AFTER), point]
    kets: np.ndarray  # [eigenstate, point]
    images: np.ndarray  # the same after an operator
    bras: np.ndarray
    traces: np.ndarray  # [(PLAIN, COMMUTATOR), point]
    borders: np.ndarray  # [creates, slot]: Delta between a new vertex of that kind and those of the other
    solved: np.ndarray  # [creates, slot]: that border times M
    row: np.ndarray  # [slot]
    column: np.ndarray
    odds: np.ndarray  # [slot]: running sums of a heat bath
    times: np.ndarray  # [slot]
    latest: np.ndarray  # [flavor]: a time
    occupations: np.ndarray  # [flavor]
    matrix: np.ndarray
    residues: np.ndarray  # a matrix of integers
    members: np.ndarray  # [creates, slot]: positions of vertices
    pivots: np.ndarray
    permutation: np.ndarray  # [position]
    positions: np.ndarray  # of one flavor's operators in the window
    lines_before: np.ndarray  # [block of Delta]
    vertices: np.ndarray
    worm: np.ndarray
    second_worm: np.ndarray


class Observables(NamedTuple):
    """Sums over the rarer, dearer measurements."""

    head: Record  # z, absolute_z: their sums; visits, open_visits
    motion: np.ndarray  # [(PLAIN, COMMUTATOR), pair, bin, moment]
    density: np.ndarray  # laid out like the eigenvectors in LocalTables.matrices
    open_density: np.ndarray  # laid out by DensityLayout
    starvation: np.ndarray


class Walker(NamedTuple):
    local: LocalTables
    bath: BathTables
    pauli: PauliTables
    moves: MoveTables
    measurement: MeasurementTables
    configuration: Configuration
    trace: Trace
    lines: Lines
    proposal: Proposal
    cuts: Cuts
    scratch: Scratch
    tally: Tally
    observables: Observables
    worms: Worms
    stretches: Stretches
    exchanges: Exchanges
    window: Record
    tuning: Record
    clock: Record
    health: Record
    menu: np.ndarray  # the moves within a window, each as often as it is to be tried
    counts: np.ndarray  # [move, (ACCEPTED, PROPOSED)]
    random: np.ndarray  # the state of the generator


def _sized_by_order(tables: Tables, slots: int) -> dict[str, tuple]:
    """The bundles that must grow with the order, with room for `slots` lines in each block of Delta."""
    dtype = tables.local.matrices.dtype
    blocks = len(tables.bath.scale)
    width = tables.local.excitations.shape[1]
    room = 2 * blocks * slots + 8
    return {
        "configuration": Configuration(
            head=record(count=int, ket=int, bra=int, has_worm=bool, has_second_worm=bool, sign=dtype),
            vertices=aligned_zeros(room, VERTEX),
            worm=aligned_zeros(2, VERTEX),
            second_worm=aligned_zeros(2, VERTEX),
        ),
        "trace": Trace(
            head=record(value=dtype, log_scale=float),
            vectors=aligned_zeros((2, room, width), dtype),
            log_scales=aligned_zeros((2, room)),
            norms=aligned_zeros((2, room)),
            known=aligned_zeros(2, np.int32),
        ),
        "lines": Lines(
            size=aligned_zeros(blocks, np.int32),
            tau=aligned_zeros((blocks, 2, slots)),
            flavor=aligned_zeros((blocks, 2, slots), np.int32),
            inverse=aligned_zeros((blocks, slots, slots), dtype),
            log_determinant=aligned_zeros(blocks),
        ),
        "proposal": Proposal(
            head=record(
                **dict.fromkeys(("first", "last", "count", "ket", "bra"), int),
                trace=dtype,
                log_scale=float,
            ),
            vertices=aligned_zeros(room, VERTEX),
            ends=aligned_zeros(2, VERTEX),
            touched=aligned_zeros(blocks, bool),
            log_determinant=aligned_zeros(blocks),
        ),
        "cuts": Cuts(
            cofactors=aligned_zeros((blocks, slots, slots), dtype),
            counts=aligned_zeros((blocks, 2), np.int32),
            annihilator_block=aligned_zeros(blocks, np.int32),
            times=aligned_zeros((blocks, LANES, slots)),
            shares=aligned_zeros((2, blocks, LANES, slots), dtype),
        ),
        "scratch": Scratch(
            evolved=aligned_zeros(width, dtype),
            ket=aligned_zeros(width, dtype),
            bra=aligned_zeros(width, dtype),
            durations=aligned_zeros((2, LANES)),
            kets=aligned_zeros((width, LANES), dtype),
            images=aligned_zeros((width, LANES), dtype),
            bras=aligned_zeros((width, LANES), dtype),
            traces=aligned_zeros((2, LANES), dtype),
            borders=aligned_zeros((2, slots), dtype),
            solved=aligned_zeros((2, slots), dtype),
            row=aligned_zeros(slots, dtype),
            odds=aligned_zeros(slots),
            times=aligned_zeros(slots),
            latest=aligned_zeros(len(tables.bath.block_of)),
            occupations=aligned_zeros(len(tables.bath.block_of)),
            column=aligned_zeros(slots, dtype),
            matrix=aligned_zeros((slots, slots), dtype),
            residues=aligned_zeros((slots, slots), np.int64),
            members=aligned_zeros((2, room), np.int32),
            pivots=aligned_zeros(slots, np.int32),
            permutation=aligned_zeros(room, np.int32),
            positions=aligned_zeros(room, np.int32),
            lines_before=aligned_zeros(blocks + 1, np.int32),
            vertices=aligned_zeros(room, VERTEX),
            worm=aligned_zeros(2, VERTEX),
            second_worm=aligned_zeros(2, VERTEX),
        ),
    }


def with_room(walker: Walker, tables: Tables, slots: int) -> Walker:
    """The same sums, tuning and counters around an empty configuration of another size."""
    return walker._replace(**_sized_by_order(tables, slots))  # type: ignore[arg-type]


def new_walker(
    tables: Tables, grid: Grid, density: DensityLayout, random: np.random.Generator, slots: int
) -> Walker:
    dtype = tables.local.matrices.dtype
    last, flavors = tables.local.blocks[-1], len(tables.bath.block_of)
    density_size = int(last["basis_start"]) + int(last["dimension"]) * tables.local.excitations.shape[1]
    return Walker(
        **tables._asdict(),
        **_sized_by_order(tables, slots),  # type: ignore[arg-type]
        tally=Tally(*(aligned_zeros(array.shape, array.dtype) for array in empty_tally(grid, dtype))),
        observables=Observables(
            head=record(z=float, absolute_z=float, visits=float, open_visits=float),
            motion=aligned_zeros((2, len(grid.pairs), grid.n_bins, MOMENTS), dtype),
            density=aligned_zeros(density_size, dtype),
            open_density=aligned_zeros(len(density.rows), dtype),
            starvation=aligned_zeros(STARVATION_BINS),
        ),
        worms=Worms(
            head=record(visits=float, z_visits=float, age=float),
            eta=aligned_zeros((flavors, flavors, LENGTH_BINS)),
            visits=aligned_zeros((flavors, flavors, LENGTH_BINS)),
            double_eta=aligned_zeros(LENGTH_BINS),
            double_visits=aligned_zeros(LENGTH_BINS),
            menu=aligned_zeros(MENU_SIZE, np.int8),
        ),
        stretches=Stretches(
            head=record(polarization=float, sweeps=float, other_gain=float, averaged=int),
            usual=aligned_zeros(flavors),
            menu=aligned_zeros(STRETCH_MENU_SIZE, np.int16),
            counts=aligned_zeros(len(tables.moves.transformations), STRETCH_COUNTS),
        ),
        exchanges=Exchanges(
            menu=aligned_zeros(EXCHANGE_MENU_SIZE, np.int16),
            counts=aligned_zeros((tables.moves.exchanges, 2)),
        ),
        # The stretch of time in which moves are made, and the vertices[first:last] that lie in it.
        window=record(start=float, end=float, first=int, last=int),
        tuning=record(
            open_eta=float,  # the weight of open configurations; 0 if the model needs none
            length=float,  # the typical distance between the two operators of a pair
            worm_entries=int,  # on the menu, for inserting it and for removing it
            points=int,  # the times at which each cut is recorded
            windows=int,
            steps_per_window=int,
            steps_per_measurement=int,
            measurements_per_observation=int,
            sweeps_per_refresh=int,
            two_pair_moves_per_sweep=float,
            double_shifts_per_sweep=float,
            exchanges_per_sweep=float,
            flips_per_measurement=float,  # of all spins, where the model treats them alike; at most 1
            outer_moves_per_sweep=float,
            closing_moves_per_sweep=float,
            stretches_per_sweep=float,
            stretch_octaves=int,  # how often the longest stretch may be halved
            pursuits_per_window=float,  # windows around each end of the worm, for one that slides
            pursuit_width=float,  # of the widest of them
            carries_per_pursuit=float,
            binding_length=float,  # how far the ends of two worms may stray from each other
        ),
        # Each `to_` field counts down to the next event of its kind.
        clock=record(
            **dict.fromkeys(("window", "to_window", "to_measurement", "to_observation", "to_refresh"), int),
            to_exchange=float,
            to_flip=float,
            worm_age=int,  # the windows for which the present worm has lasted
            flavor_in_turn=int,  # for the next move of a pair
            removing=int,  # a bit for each flavor: whether its next pair is to be removed, or inserted
        ),
        health=record(refreshes=float, drifted=float, largest_drift=float, pair_length=float, crowded=bool),
        menu=aligned_zeros(MENU_SIZE, np.int8),
        counts=aligned_zeros((len(MOVES), 2), np.int64),
        random=shared_state(random),
    )
