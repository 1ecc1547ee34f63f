"""Everything that a chain changes, in bundles by role. Kernels get all of it as `walker`.

The fields of each record are listed in `allocation`.
"""

from typing import Any, NamedTuple

import numpy as np

from hyblens.core.sampling.tally import Tally
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.model_arrays import (
    BathTables,
    BosonTables,
    LocalTables,
    MeasurementTables,
    MoveTables,
    PauliTables,
)
from hyblens.fast.walker.worm_sectors import MOST_WORMS, WormSectors

KET, BRA = 0, 1  # the two sides of the trace: from tau = 0 up, and from tau = 1 down
BEFORE, AFTER = 0, 1  # the two sides of one operator, or of a move
NEAR, FAR = 0, 1  # the two ends of a side of the trace
PLAIN, COMMUTATOR = 0, 1  # what stands for the cut annihilator: c, or [c, H_loc]
WORM = -1  # an operator without a line has the slot WORM - row, for its row in `Worms.operators`
BOSONIC = MOST_WORMS  # the row after those of the fermionic worms
END = -1  # the flavor of the marker at tau = 1 that follows the last vertex
NO_LINE, ADD_LINE, DROP_LINE, MOVE_LINE = range(4)  # what a local move does to the bath matrix
MOVED = 0  # where `Proposal.ends` holds the one vertex of MOVE_LINE; a pair fills both places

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

# The keys of `Result.acceptance`, in the order of the constants below.
MOVES = (
    "insert_pair",
    "remove_pair",
    "shift_operator",
    "insert_worm",
    "remove_worm",
    "shift_worm",
    "replace_worm",
    "cut_or_join",
    "cut_or_join_second_worm",
    "insert_two_pairs",
    "remove_two_pairs",
    "change_outer_state",
    "open_or_close",
    "shift_two_operators",
    "carry_worm",
    "transform_stretch",
    "exchange_flavors",
    "rotate",
)
INSERT_PAIR, REMOVE_PAIR, SHIFT_OPERATOR, INSERT_WORM, REMOVE_WORM, SHIFT_WORM = range(6)
REPLACE_WORM, CUT_OR_JOIN, CUT_OR_JOIN_SECOND = range(6, 9)
INSERT_TWO_PAIRS, REMOVE_TWO_PAIRS, CHANGE_OUTER_STATE, OPEN_OR_CLOSE = range(9, 13)
SHIFT_CLUSTER, SHIFT_WORM_CLUSTER, TRANSFORM_INTERVAL, PERMUTE_FLAVORS, ROTATE = range(13, 18)
# A table lists each choice in proportion to its proposal probability.
MOVE_TABLE_SIZE, INTERVAL_TABLE_SIZE, PERMUTATION_TABLE_SIZE = 64, 1024, 256
ACCEPTED, PROPOSED = 0, 1
TEMPERED_ORDERS = 512  # beyond them, 1 / w would underflow
MOST_PROXIES = 96
PROXY, PROBE = 0, 1  # the fixed operators outside a wide window, and those inside
PARITY_DIGITS, PARITY_BITS = 3, 5  # so many digits of so many bits number the operators of any order
INTERVAL_COUNTS = np.dtype([(name, float) for name in ("tried", "traced", "inverted", "accepted", "gain")])


class Worms(NamedTuple):
    """The worm operators, which have no line: up to two worms c c+, and the pair A B of a susceptibility.

    A and B are bosonic. They count as the annihilator and the creator of flavors beyond the model's own.
    """

    head: Record  # count: of the fermionic worms; term: of the susceptibility, or NO_TERM
    operators: np.ndarray  # [row, creates] VERTEX: the worms from row 0 on, and A and B in the row BOSONIC


class Configuration(NamedTuple):
    """Its weight is <bra| T c c+ ... |ket> det F eta, where F joins all vertices but the worm operators.

    bra = ket, except while it is `open`: then it samples an entry of the density matrix that no trace has.
    """

    head: Record  # count, ket, bra
    vertices: np.ndarray  # VERTEX, in rising time, and then the END marker
    worms: Worms


class Trace(NamedTuple):
    """Partial products. The BRA side counts from the end, so an insertion moves no entry of either side."""

    head: Record  # value * exp(log_scale) = <bra| ... |ket>
    vectors: np.ndarray  # [side, m, eigenstate]: the outer state after m vertices, at the last one's time
    log_scales: np.ndarray  # [side, m]
    norms: np.ndarray  # [side, m]: squared
    jumps: np.ndarray  # [side, m, (NEAR, FAR), mode]; see `weights.bosons`
    known: np.ndarray  # [side]: the highest m that is up to date


class Lines(NamedTuple):
    """The vertices that have lines, by block of Delta."""

    size: np.ndarray  # [block]
    tau: np.ndarray  # [block, creates, slot]
    flavor: np.ndarray
    inverse: np.ndarray  # [block, creator's slot, annihilator's slot]: M = F^-1, and zero beyond `size`
    determinant: np.ndarray  # [block]: det F = determinant * exp(log_scale)
    log_scale: np.ndarray
    hidden: np.ndarray  # [block]: while it is compressed, its number of lines less `size`


class Proxies(NamedTuple):
    """What stands for the operators outside a wide window of the present width; see `tuning.proxies`."""

    sizes: np.ndarray  # [block]: 0 if it is not to be compressed
    operators: np.ndarray  # [block, (PROXY, PROBE), creates, q] VERTEX
    factors: np.ndarray  # [block, creates, 2, q, q]


class Compression(NamedTuple):
    """What `weights.compression` sets aside while `lines` holds small matrices, and its working space."""

    head: Record  # is_on, and the start and the end of the wide window
    used: np.ndarray  # [block]: the number of proxies in its slots
    outside: np.ndarray  # [block, creates]: the number of operators
    whole: np.ndarray  # [block]: M as it was, with the outside first
    left: np.ndarray  # [block, creator, 2 used]
    right: np.ndarray  # [block, 2 used, annihilator]
    earlier_slots: np.ndarray  # [creates, slot]
    couplings: np.ndarray  # [creates, operator, q]
    coefficients: np.ndarray  # [creates, operator, q]: Z
    extended: np.ndarray
    product: np.ndarray


class Proposal(NamedTuple):
    """vertices[:count] are to replace the configuration's vertices[first:last]."""

    head: Record  # see `allocation._proposal_head`
    vertices: np.ndarray
    worms: Worms  # afterwards, if the move `changes_worms`
    ends: np.ndarray  # [creates] VERTEX: those that gain, lose or change their line
    touched: np.ndarray  # [block of Delta]: whether a move of many lines changes it
    log_determinant: np.ndarray  # [block of Delta]: afterwards, for those that are touched


class Cuts(NamedTuple):
    """The G-diagrams that share the present set of vertices, by the block of Delta of the cut creator."""

    cofactors: np.ndarray  # [block, creator's slot, annihilator's slot]; the worm has the slot after the last
    counts: np.ndarray  # [block, creates]
    annihilator_block: np.ndarray  # [block]
    times: np.ndarray  # [block, point, annihilator's slot]: where its cuts are recorded
    time_weights: np.ndarray  # [(PLAIN, COMMUTATOR), block, point, annihilator's slot]: and with what factor


class MovingOperator(NamedTuple):
    """The trace at up to LANES points in time of one operator; see `weights.trace_in_time`."""

    times: np.ndarray  # [point]
    traces: np.ndarray  # [(PLAIN, COMMUTATOR), point]
    durations: np.ndarray  # [(BEFORE, AFTER), point]
    kets: np.ndarray  # [eigenstate, point]
    images: np.ndarray  # the same after the operator
    bras: np.ndarray


class IntervalMoves(NamedTuple):
    """How often each of `MoveTables.transformations` is tried on an interval, and how it has fared."""

    # The head holds the present `updates.polarization`. Over so many sweeps, it sums its squares and the gain
    # of all other moves.
    head: Record
    usual: np.ndarray  # [flavor]: the mean occupation over the last `head.averaged` sweeps
    table: np.ndarray
    counts: np.ndarray  # [transformation] INTERVAL_COUNTS


class Permutations(NamedTuple):
    """The same for those that are tried on all operators."""

    table: np.ndarray
    counts: np.ndarray  # [transformation, (ACCEPTED, PROPOSED)]


class Tempering(NamedTuple):
    """The weights that lead down to the atom; see `weights.tempering`."""

    head: Record  # multiplets: so many have weights, or none; top_order: from it on, w stays the same
    log_weights: np.ndarray  # [multiplet, order]
    times: np.ndarray  # [(BEFORE, AFTER) a move, multiplet]: spent in each


class Scratch(NamedTuple):
    evolved: np.ndarray  # three vectors in a block of H_loc
    ket: np.ndarray
    bra: np.ndarray
    jumps: np.ndarray  # as an entry of the trace's
    fields: np.ndarray  # 1, and then the bosons' field on each class of flavors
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
    pivot_rows: np.ndarray
    parities: np.ndarray  # [digit, leading digits]; see `weights.sign`
    positions: np.ndarray  # of one flavor's operators in the window
    lines_before: np.ndarray  # [block of Delta]
    vertices: np.ndarray


class Walker(NamedTuple):
    local: LocalTables
    bath: BathTables
    bosons: BosonTables
    pauli: PauliTables
    moves: MoveTables
    measurement: MeasurementTables
    configuration: Configuration
    trace: Trace
    lines: Lines
    proxies: Proxies
    compression: Compression
    proposal: Proposal
    cuts: Cuts
    moving: MovingOperator
    scratch: Scratch
    tally: Tally
    observables: Any  # see `measures.observables`
    sectors: WormSectors
    tempering: Tempering
    intervals: IntervalMoves
    permutations: Permutations
    window: Record  # the interval of time in which local moves are made, and the vertices[first:last] in it
    schedule: Record
    clock: Record
    diagnostics: Record
    move_table: np.ndarray  # the local moves in the sliding window
    centred_table: np.ndarray  # those in a window around a worm operator
    counts: np.ndarray  # [move, (ACCEPTED, PROPOSED)]
    random: np.ndarray  # the state of the generator
