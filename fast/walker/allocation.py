"""Make the arrays and the records of a walker. Kernels allocate nothing themselves."""

from typing import Any

import numpy as np

from hyblens.core.sampling.tally import Tally
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, record
from hyblens.fast.walker.model_arrays import MOST_MULTIPLETS, Tables
from hyblens.fast.walker.state import (
    BOSONIC,
    INTERVAL_COUNTS,
    INTERVAL_TABLE_SIZE,
    MOST_PROXIES,
    MOVE_TABLE_SIZE,
    MOVES,
    PARITY_BITS,
    PARITY_DIGITS,
    PERMUTATION_TABLE_SIZE,
    TEMPERED_ORDERS,
    VERTEX,
    Compression,
    Configuration,
    Cuts,
    IntervalMoves,
    Lines,
    MovingOperator,
    Permutations,
    Proposal,
    Proxies,
    Scratch,
    Tempering,
    Trace,
    Walker,
    Worms,
)
from hyblens.fast.walker.worm_sectors import NO_TERM, WormSectors


def _no_worms() -> Worms:
    worms = Worms(record(count=int, term=int), aligned_zeros((BOSONIC + 1, 2), VERTEX))
    worms.head["term"] = NO_TERM
    return worms


def _proposal_head(dtype: np.dtype) -> Record:
    return record(
        **dict.fromkeys(("first", "last", "count"), int),
        **dict.fromkeys(("ket", "bra"), int),  # for a move that replaces the whole configuration
        line=int,  # NO_LINE, ADD_LINE, DROP_LINE or MOVE_LINE
        changes_worms=bool,
        trace=dtype,  # with log_scale as in Trace, afterwards
        log_scale=float,
        proposal_ratio=float,  # p(new -> old) / p(old -> new)
        weight_ratio=float,  # |w(new) / w(old)|, once the move is accepted
    )


def _compression(blocks: int, slots: int, dtype: np.dtype) -> Compression:
    """Make its arrays. Their memory is touched only when they are used, and each row has a lane to spare."""
    extent, proxies = slots + MOST_PROXIES, MOST_PROXIES + LANES
    return Compression(
        head=record(is_on=bool, start=float, end=float),
        used=aligned_zeros(blocks, np.int32),
        outside=aligned_zeros((blocks, 2), np.int32),
        whole=aligned_zeros((blocks, slots, slots), dtype),
        left=aligned_zeros((blocks, slots, MOST_PROXIES + proxies), dtype),
        right=aligned_zeros((blocks, 2 * MOST_PROXIES, slots), dtype),
        earlier_slots=aligned_zeros((2, slots), np.int32),
        couplings=aligned_zeros((2, slots, proxies), dtype),
        coefficients=aligned_zeros((2, slots, proxies), dtype),
        extended=aligned_zeros((extent, extent + 2 * LANES), dtype),
        product=aligned_zeros((extent, slots), dtype),
    )


def _sized_by_order(tables: Tables | Walker, slots: int) -> dict[str, Any]:
    """Make the bundles that must grow with the order, with `slots` rows for each block of Delta."""
    local, bath, modes = tables.local, tables.bath, len(tables.bosons.energies)
    dtype, width = local.matrices.dtype, local.excitations.shape[1]
    blocks, flavors = len(bath.scale), len(bath.block_of)
    room = 2 * blocks * slots + 16  # also for the worm operators, two proposed pairs and the END marker
    return {
        "configuration": Configuration(
            head=record(count=int, ket=int, bra=int), vertices=aligned_zeros(room, VERTEX), worms=_no_worms()
        ),
        "trace": Trace(
            head=record(value=dtype, log_scale=float),
            vectors=aligned_zeros((2, room, width), dtype),
            log_scales=aligned_zeros((2, room)),
            norms=aligned_zeros((2, room)),
            jumps=aligned_zeros((2, room, 2, modes)),
            known=aligned_zeros(2, np.int32),
        ),
        "lines": Lines(
            size=aligned_zeros(blocks, np.int32),
            tau=aligned_zeros((blocks, 2, slots)),
            flavor=aligned_zeros((blocks, 2, slots), np.int32),
            inverse=aligned_zeros((blocks, slots, slots), dtype),
            determinant=aligned_zeros(blocks, dtype),
            log_scale=aligned_zeros(blocks),
            hidden=aligned_zeros(blocks, np.int32),
        ),
        "compression": _compression(blocks, slots, dtype),
        "proposal": Proposal(
            head=_proposal_head(dtype),
            vertices=aligned_zeros(room, VERTEX),
            worms=_no_worms(),
            ends=aligned_zeros(2, VERTEX),
            touched=aligned_zeros(blocks, bool),
            log_determinant=aligned_zeros(blocks),
        ),
        "cuts": Cuts(
            cofactors=aligned_zeros((blocks, slots, slots), dtype),
            counts=aligned_zeros((blocks, 2), np.int32),
            annihilator_block=aligned_zeros(blocks, np.int32),
            times=aligned_zeros((blocks, LANES, slots)),
            time_weights=aligned_zeros((2, blocks, LANES, slots), dtype),
        ),
        "scratch": Scratch(
            evolved=aligned_zeros(width, dtype),
            ket=aligned_zeros(width, dtype),
            bra=aligned_zeros(width, dtype),
            jumps=aligned_zeros((2, modes)),
            fields=aligned_zeros(1 + len(tables.bosons.couplings)),
            borders=aligned_zeros((2, slots), dtype),
            solved=aligned_zeros((2, slots), dtype),
            row=aligned_zeros(slots, dtype),
            odds=aligned_zeros(slots),
            times=aligned_zeros(slots),
            latest=aligned_zeros(flavors),
            occupations=aligned_zeros(flavors),
            column=aligned_zeros(slots, dtype),
            matrix=aligned_zeros((slots, slots), dtype),
            residues=aligned_zeros((slots, slots), np.int64),
            members=aligned_zeros((2, room), np.int32),
            pivots=aligned_zeros(slots, np.int32),
            pivot_rows=aligned_zeros((LANES, slots), dtype),
            parities=aligned_zeros((PARITY_DIGITS, 1 + (room >> PARITY_BITS)), np.int64),
            positions=aligned_zeros(room, np.int32),
            lines_before=aligned_zeros(blocks + 1, np.int32),
            vertices=aligned_zeros(room, VERTEX),
        ),
    }


def with_room(walker: Walker, slots: int) -> Walker:
    """Return the same sums, schedule and counters around an empty configuration of another size."""
    return walker._replace(**_sized_by_order(walker, slots))


def _schedule() -> Record:
    """Make the record of rates and lengths that `tuning.schedule` fills."""
    return record(
        open_eta=float,  # the weight of open configurations; 0 if the model needs none
        pair_length=float,  # the typical distance between the two operators of a proposed pair
        most_inserted_worms=int,  # any further one can only be cut from a line
        times_per_cut=int,  # at which each cut is recorded
        windows=int,
        steps_per_window=int,
        windows_per_compression=int,  # in a wide window; 0 if the bath matrices are not compressed
        compressed_blocks=int,  # a bit for each block of Delta
        relinking_steps=int,  # between two wide windows
        serious_drift=float,  # of M between two refreshes
        steps_per_measurement=int,
        measurements_per_observation=int,
        rotations_per_refresh=int,
        rotations_per_sweep=float,
        two_pair_moves_per_sweep=float,
        outer_moves_per_sweep=float,
        closing_moves_per_sweep=float,
        cluster_shifts_per_sweep=float,
        interval_moves_per_sweep=float,
        exchange_moves_per_sweep=float,  # those interval moves that end where H_loc exchanges flavors
        interval_octaves=int,  # how often the longest interval may be halved
        permutations_per_measurement=float,
        centred_updates_per_window=float,  # while there is a worm
        steps_per_centred_update=int,
        narrowest_centred_window=float,
        widest_centred_window=float,
        cluster_shifts_per_centred_update=float,
        rotations_per_centred_update=float,  # where no window slides: with two worms, and on an excursion
        binding_length=float,  # how far the operators of two worms may stray from each other, or infinity
    )


def _clock() -> Record:
    """Make the record of counters. Each `to_` field counts down to the next event of its kind."""
    return record(
        **dict.fromkeys(("window", "to_window", "to_measurement", "to_observation", "to_refresh"), int),
        to_compression=int,
        to_permutation=float,
        worm_age=int,  # the windows for which the present worm has lasted
        flavor_in_turn=int,  # for the next move of a pair
        removing=int,  # a bit for each flavor: whether its next pair is to be removed, or inserted
    )


def new_walker(
    tables: Tables, sectors: WormSectors, tally: Tally, observables: Any, random: np.ndarray
) -> Walker:
    """Make a walker without a configuration or a schedule. `random` is the state of its generator."""
    dtype, width = tables.local.matrices.dtype, tables.local.excitations.shape[1]
    blocks = len(tables.bath.scale)
    return Walker(
        **tables._asdict(),
        **_sized_by_order(tables, slots=LANES),
        proxies=Proxies(
            sizes=aligned_zeros(blocks, np.int32),
            operators=aligned_zeros((blocks, 2, 2, MOST_PROXIES), VERTEX),
            factors=aligned_zeros((blocks, 2, 2, MOST_PROXIES, MOST_PROXIES), dtype),
        ),
        moving=MovingOperator(
            times=aligned_zeros(LANES),
            traces=aligned_zeros((2, LANES), dtype),
            durations=aligned_zeros((2, LANES)),
            kets=aligned_zeros((width, LANES), dtype),
            images=aligned_zeros((width, LANES), dtype),
            bras=aligned_zeros((width, LANES), dtype),
        ),
        tally=tally,
        observables=observables,
        sectors=sectors,
        tempering=Tempering(
            head=record(
                multiplets=int, top_order=int, learning_step=float, round_trips=int, comes_from_atom=bool
            ),
            log_weights=aligned_zeros((MOST_MULTIPLETS, TEMPERED_ORDERS)),
            times=aligned_zeros((2, MOST_MULTIPLETS + 1)),
        ),
        intervals=IntervalMoves(
            head=record(polarization=float, sweeps=float, other_gain=float, squares=float, averaged=int),
            usual=aligned_zeros(len(tables.bath.block_of)),
            table=aligned_zeros(INTERVAL_TABLE_SIZE, np.int16),
            counts=aligned_zeros(len(tables.moves.transformations), INTERVAL_COUNTS),
        ),
        permutations=Permutations(
            table=aligned_zeros(PERMUTATION_TABLE_SIZE, np.int16),
            counts=aligned_zeros((tables.moves.without_mirror, 2)),
        ),
        window=record(start=float, end=float, first=int, last=int),
        schedule=_schedule(),
        clock=_clock(),
        diagnostics=record(
            refreshes=float,
            drifted=float,  # the refreshes that found M far off
            largest_drift=float,
            pair_lengths=float,  # their sum over the accepted insertions
            worm_windows=float,  # the windows that ended with a worm
            worm_ages=float,  # the sum of `worm_age` over those
            open_measurements=float,  # those that found an open configuration
            arrays_full=bool,
        ),
        move_table=aligned_zeros(MOVE_TABLE_SIZE, np.int8),
        centred_table=aligned_zeros(MOVE_TABLE_SIZE, np.int8),
        counts=aligned_zeros((len(MOVES), 2), np.int64),
        random=random,
    )
