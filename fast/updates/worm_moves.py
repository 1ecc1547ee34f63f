"""Moves that only change which operators have lines. The trace stays as it is."""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import modulus
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.configuration import set_vertex
from hyblens.fast.walker.draws import random_index, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.proposal import begin, keep_vertices
from hyblens.fast.walker.state import ADD_LINE, DROP_LINE, MOVE_LINE, MOVED, WORM, Walker
from hyblens.fast.weights.determinant import fill_border, solve_border
from hyblens.fast.weights.eta import eta_of


@inlined
def _read_slot(walker: Walker, block: int, creates: int, slot: int, out: Record) -> None:
    """Copy the time and the flavor of the operator in a slot."""
    out.tau, out.flavor = walker.lines.tau[block, creates, slot], walker.lines.flavor[block, creates, slot]


@kernel
def propose_cut(walker: Walker) -> float:
    """Propose to turn one of a block's k^2 pairs into a further worm."""
    block = random_index(walker, len(walker.lines.size))
    size, worms, row = walker.lines.size[block], walker.proposal.worms, walker.configuration.worms.head.count
    if size == 0:
        return 0.0
    begin(walker, DROP_LINE, True)
    keep_vertices(walker)
    for creates in range(2):
        end = walker.proposal.ends[creates]
        end.creates, end.slot = creates, random_index(walker, size)
        _read_slot(walker, block, creates, end.slot, end)
        set_vertex(worms.operators[row, creates], end.tau, creates, end.flavor, WORM - row)
    worms.head.count = row + 1
    return float(len(walker.lines.size) * size**2)


@kernel
def propose_join(walker: Walker) -> float:
    """Propose to give the last worm a line."""
    row = walker.configuration.worms.head.count - 1
    pair = walker.configuration.worms.operators[row]
    block = walker.bath.block_of[pair[ANNIHILATOR].flavor]
    if block != walker.bath.block_of[pair[CREATOR].flavor]:
        return 0.0
    size = walker.lines.size[block]
    begin(walker, ADD_LINE, True)
    keep_vertices(walker)
    walker.proposal.worms.head.count = row
    for creates in range(2):
        set_vertex(walker.proposal.ends[creates], pair[creates].tau, creates, pair[creates].flavor, size)
    return 1 / (len(walker.lines.size) * (size + 1) ** 2)


@kernel
def propose_replacement(walker: Walker) -> float:
    """Propose that an operator of a worm takes the line of another operator, which takes its place.

    A heat bath chooses among all operators of that kind in the block, so the proposal ratio is the inverse of
    the weight's ratio, and the move is always accepted.
    """
    worms, odds, end = walker.proposal.worms, walker.scratch.odds, walker.proposal.ends[MOVED]
    begin(walker, MOVE_LINE, True)
    keep_vertices(walker)
    creates = random_index(walker, 2)
    successor = worms.operators[random_index(walker, worms.head.count), creates]
    set_vertex(end, successor.tau, creates, successor.flavor, 0)
    block, ratios = walker.bath.block_of[end.flavor], walker.scratch.solved[creates]
    fill_border(walker, block, end)
    solve_border(walker, block, creates)
    total = staying = eta_of(walker, worms)
    for slot in range(walker.lines.size[block]):
        _read_slot(walker, block, creates, slot, successor)
        total += eta_of(walker, worms) * modulus(ratios[slot])
        odds[slot] = total
    draw = uniform(walker) * total
    if not staying < draw < total:
        return 0.0
    while odds[end.slot] <= draw:
        end.slot += 1
    _read_slot(walker, block, creates, end.slot, successor)
    return staying / (eta_of(walker, worms) * modulus(ratios[end.slot]))
