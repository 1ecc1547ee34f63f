"""The loop: steps of the main chain, and after every so many a visit to its configuration.

An excursion starts from a Z-diagram in equilibrium, and ends when it has been in a Z-diagram `returns` times.
By Kac's formula it then meets each other diagram, on average, `returns` times its weight over that of all
Z-diagrams. So it needs no warm-up, and nothing of it is kept.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types
from numba.core import cgutils

from hyblens.core.two_particle import tally
from hyblens.core.two_particle.tally import ABANDONED, VISITS, Z
from hyblens.fast.lowlevel.compiler import by_pointer, entry_point, intrinsic, kernel, merged
from hyblens.fast.two_particle.chi import add_probes, add_step_functions
from hyblens.fast.two_particle.data.state import FIRST_FAMILY_CELL, NO_TERM, Z_CELL, Explorer
from hyblens.fast.two_particle.excursions.fusion import fuse_or_split, rebuild_all_lines
from hyblens.fast.two_particle.excursions.line_moves import line_move
from hyblens.fast.two_particle.excursions.loose_moves import (
    cell_of,
    insert_or_remove,
    random_row,
    rotate_loose,
    shift_loose,
    shuffle_worms,
)
from hyblens.fast.two_particle.excursions.relinking import cut_line, join_worm, replace_worm
from hyblens.fast.two_particle.g2 import add_g2
from hyblens.fast.walker.configuration import copy_vertices, random_index, uniform
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.trace import reset_partial_products

NEAR_LOOSE = 0.6  # the share of the steps whose line moves stay near a loose operator
STEPS_PER_REBUILD = 256
WITHOUT_KERNELS = ("__init__", "operators", "tuning", "chain")


@intrinsic
def _run_main(_: Any, address: Any, walker: Any, steps: Any) -> Any:
    """`sweep.run(walker, steps, False)`, by the address of its machine code: it is not compiled again."""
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


def _entry_point(function: Callable[..., Any]) -> Any:
    """The digest of the main kernel leaves this folder out, so ours adds it."""
    files = [file for file in sorted(Path(__file__).parent.rglob("*.py")) if file.stem not in WITHOUT_KERNELS]
    files.append(Path(tally.__file__))
    function.__qualname__ += "_" + hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]
    return entry_point(function)


@kernel
def _copy_diagram(main: Walker, explorer: Explorer) -> None:
    walker, head = explorer.walker, explorer.walker.configuration.head
    head.count, head.sign = main.configuration.head.count, main.configuration.head.sign
    head.ket = head.bra = main.configuration.head.ket
    copy_vertices(main.configuration.vertices, 0, head.count + 1, walker.configuration.vertices, 0)
    walker.trace.head.value, walker.trace.head.log_scale = main.trace.head.value, main.trace.head.log_scale
    reset_partial_products(walker)
    explorer.loose.head.worms, explorer.loose.head.term = 0, NO_TERM
    lines = walker.lines
    for block in range(len(lines.size)):
        size = main.lines.size[block]
        extent, lines.size[block] = max(size, lines.size[block]), size
        for j in range(extent):
            for i in range(extent):
                lines.inverse[block, j, i] = main.lines.inverse[block, j, i] if max(i, j) < size else 0
        for creates in range(2):
            for slot in range(size):
                lines.tau[block, creates, slot] = main.lines.tau[block, creates, slot]
                lines.flavor[block, creates, slot] = main.lines.flavor[block, creates, slot]


@merged
def _move_within_sector(explorer: Explorer) -> None:
    walker, loose = explorer.walker, explorer.loose
    centre = uniform(walker)
    if uniform(walker) < NEAR_LOOSE:
        centre = loose.ends[random_row(explorer), random_index(walker, 2)].tau
    for _ in range(explorer.tuning.schedule.line_moves):
        line_move(explorer, centre)
    for _ in range(explorer.tuning.schedule.shifts):
        shift_loose(explorer)
        replace_worm(explorer)
    if uniform(walker) < explorer.tuning.schedule.rotation_rate:
        rotate_loose(explorer)


@merged
def _change_sector(explorer: Explorer) -> None:
    for _ in range(explorer.tuning.schedule.sector_moves):
        shuffle_worms(explorer)
        choice = random_index(explorer.walker, 4)
        if choice == 0:
            cut_line(explorer)
        elif choice == 1:
            join_worm(explorer)
        else:
            insert_or_remove(explorer)
        if uniform(explorer.walker) < explorer.tuning.schedule.fusion_rate:
            fuse_or_split(explorer)


@merged
def _excursion(explorer: Explorer) -> None:
    schedule, walker, loose = explorer.tuning.schedule, explorer.walker, explorer.loose
    returns, cell = 0, Z_CELL
    for step in range(1, schedule.longest):
        if cell != Z_CELL:
            _move_within_sector(explorer)
        _change_sector(explorer)
        cell = cell_of(explorer, loose)
        explorer.visits[cell] += 1
        if cell == Z_CELL:
            returns += 1
            if returns == schedule.returns:
                return
        elif loose.head.term != NO_TERM:
            if loose.head.worms == 0:
                add_probes(explorer, 1 / schedule.returns)
        elif cell >= FIRST_FAMILY_CELL and uniform(walker) < schedule.g2_rate:
            family = cell - FIRST_FAMILY_CELL
            add_g2(explorer, family, family + 1, 1 / (schedule.returns * schedule.g2_rate))
        if step % STEPS_PER_REBUILD == 0:
            rebuild_all_lines(walker)
    explorer.tally.totals[ABANDONED] += 1


@merged
def _visit(explorer: Explorer, main: Walker) -> None:
    head, families = main.configuration.head, len(explorer.tuning.cutoff)
    if head.has_worm or head.ket != head.bra:
        return
    explorer.tally.totals[Z] += head.sign.real
    explorer.tally.totals[VISITS] += 1
    add_step_functions(explorer, main)
    if families or explorer.tuning.schedule.returns:
        _copy_diagram(main, explorer)
    if families:
        add_g2(explorer, 0, families, 1.0)
    if explorer.tuning.schedule.returns:
        _excursion(explorer)


@_entry_point
def run(bundles: Explorer, main: Walker, address: int, steps: int) -> int:
    """Make up to `steps` steps of the main chain and return how many: fewer if its arrays must grow first."""
    explorer, done = by_pointer(bundles), 0
    schedule, visited = explorer.tuning.schedule, by_pointer(main)
    while True:
        if schedule.to_visit <= 0:
            schedule.to_visit = schedule.steps_per_visit
            _visit(explorer, visited)
        made = _run_main(address, main, min(steps - done, schedule.to_visit)) if done < steps else 0
        if made == 0:
            return done
        done, schedule.to_visit = done + made, schedule.to_visit - made
