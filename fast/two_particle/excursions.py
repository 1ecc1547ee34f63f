"""The loop: steps of the main chain, and after every so many a visit to its configuration.

An excursion starts from a Z-diagram in equilibrium, and ends when it has been in a Z-diagram `returns` times.
By Kac's formula it then meets each other diagram, on average, `returns` times its weight over that of all
Z-diagrams. So it needs no warm-up, and nothing of it is kept.
"""

from functools import partial
from pathlib import Path
from typing import Any

from numba import types
from numba.core import cgutils

from hyblens.core.two_particle import tally
from hyblens.core.two_particle.tally import ABANDONED, VISITS, Z
from hyblens.fast.lowlevel.compiler import by_pointer, entry_point, intrinsic, kernel, merged
from hyblens.fast.two_particle.chi import add_insertions, add_step_functions
from hyblens.fast.two_particle.fusion import fuse_or_split
from hyblens.fast.two_particle.g2 import add_g2
from hyblens.fast.two_particle.joint_moves import propose_jointly
from hyblens.fast.two_particle.state import FIRST_FAMILY_SECTOR, FUSE_OR_SPLIT, INSERT_JOINTLY, Excursion
from hyblens.fast.updates.local_moves import make_local_move
from hyblens.fast.updates.rotation import rotate
from hyblens.fast.updates.worm_centred import centred_update
from hyblens.fast.walker.configuration import copy_vertices, copy_worms, worm_rows
from hyblens.fast.walker.draws import random_entry, uniform
from hyblens.fast.walker.state import Walker
from hyblens.fast.walker.worm_sectors import NO_TERM, Z_SECTOR
from hyblens.fast.weights.eta import count_visit, worm_sector
from hyblens.fast.weights.metropolis import commit, passes_metropolis
from hyblens.fast.weights.sign import configuration_sign
from hyblens.fast.weights.tempering import tempering_weight
from hyblens.fast.weights.trace import rejoins_blocks, reset_partial_products

_WITH_KERNELS = ("state", "joint_moves", "fusion", "chi", "second_cofactors", "g2")
_SOURCES = [Path(tally.__file__), *(Path(__file__).with_stem(name) for name in _WITH_KERNELS)]


@intrinsic
def _run_main(_: Any, address: Any, walker: Any, steps: Any) -> Any:
    """Call `sweep.run(walker, steps, False)` by its address, so that it is not compiled again."""
    kinds = walker, types.int64, types.boolean

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(
            arguments[0], convention.get_function_type(types.int64, kinds).as_pointer()
        )
        values = arguments[1], arguments[2], cgutils.false_bit
        status, made = convention.call_function(builder, function, types.int64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return made

    return types.int64(types.int64, walker, types.int64), generate


@kernel
def _copy_diagram(main: Walker, walker: Walker) -> None:
    """Let the copy hold the main chain's configuration, and the state of its lifted pair moves."""
    head, lines = walker.configuration.head, walker.lines
    head.count = main.configuration.head.count
    head.ket = head.bra = main.configuration.head.ket
    copy_vertices(main.configuration.vertices, 0, head.count + 1, walker.configuration.vertices, 0)
    copy_worms(main.configuration.worms, walker.configuration.worms)
    walker.clock.flavor_in_turn, walker.clock.removing = main.clock.flavor_in_turn, main.clock.removing
    walker.trace.head.value, walker.trace.head.log_scale = main.trace.head.value, main.trace.head.log_scale
    reset_partial_products(walker)
    for block in range(len(lines.size)):
        size = main.lines.size[block]
        extent, lines.size[block] = max(size, lines.size[block]), size
        lines.determinant[block] = main.lines.determinant[block]
        for j in range(extent):
            for i in range(extent):
                lines.inverse[block, j, i] = main.lines.inverse[block, j, i] if max(i, j) < size else 0
        for creates in range(2):
            for slot in range(size):
                lines.tau[block, creates, slot] = main.lines.tau[block, creates, slot]
                lines.flavor[block, creates, slot] = main.lines.flavor[block, creates, slot]


@merged
def _step(excursion: Excursion) -> None:
    """Make a worm-centred update, and then moves that can change the worm sector, anywhere in time."""
    walker, window = excursion.walker, excursion.walker.window
    if worm_rows(walker.configuration.worms):
        centred_update(walker)
        rotate(walker, walker.schedule.rotations_per_centred_update)
    for _ in range(excursion.schedule.sector_moves):
        move = random_entry(walker, excursion.move_table)
        if move < INSERT_JOINTLY:
            window.start, window.end, window.first, window.last = 0.0, 1.0, 0, walker.configuration.head.count
            make_local_move(walker, move)
        elif move == FUSE_OR_SPLIT:
            fuse_or_split(excursion)
        else:
            proposal_ratio = propose_jointly(excursion, move)
            is_possible = proposal_ratio != 0 and rejoins_blocks(walker)
            if is_possible and passes_metropolis(walker, proposal_ratio, 1.0):
                commit(walker)


@merged
def _make_excursion(excursion: Excursion, weight: float) -> None:
    schedule, walker, worms = excursion.schedule, excursion.walker, excursion.walker.configuration.worms
    returns = 0
    for _ in range(schedule.longest):
        _step(excursion)
        count_visit(walker)
        sector = worm_sector(walker, worms)
        if sector == Z_SECTOR:
            returns += 1
            if returns == schedule.returns:
                return
        elif worms.head.term != NO_TERM:
            if worms.head.count == 0:
                add_insertions(excursion, weight / schedule.returns)
        elif sector >= FIRST_FAMILY_SECTOR and uniform(walker) < schedule.g2_rate:
            family = sector - FIRST_FAMILY_SECTOR
            add_g2(excursion, family, family + 1, weight / (schedule.returns * schedule.g2_rate))
    excursion.tally.totals[ABANDONED] += 1


@merged
def _visit(excursion: Excursion, main: Walker) -> None:
    head, families = main.configuration.head, len(excursion.cutoff)
    if main.configuration.worms.head.count or head.ket != head.bra:
        return
    weight = 1 / tempering_weight(main)  # the copy itself is not tempered
    sign = weight * configuration_sign(main)
    excursion.tally.totals[Z] += sign.real
    excursion.tally.totals[VISITS] += weight
    add_step_functions(excursion, main, sign)
    if families or excursion.schedule.returns:
        _copy_diagram(main, excursion.walker)
    if families:
        add_g2(excursion, 0, families, weight)
    if excursion.schedule.returns:
        _make_excursion(excursion, weight)


@partial(entry_point, more_sources=_SOURCES)
def run(bundles: Excursion, main: Walker, address: int, steps: int) -> int:
    """Make up to `steps` steps of the main chain and return how many: fewer if its arrays must grow first."""
    excursion, done = by_pointer(bundles), 0
    schedule, visited = excursion.schedule, by_pointer(main)
    while True:
        if schedule.to_visit <= 0:
            schedule.to_visit = schedule.steps_per_visit
            _visit(excursion, visited)
        made = _run_main(address, main, min(steps - done, schedule.to_visit)) if done < steps else 0
        if made == 0:
            return done
        done, schedule.to_visit = done + made, schedule.to_visit - made
