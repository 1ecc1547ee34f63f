"""The rarer measurements, which need both sides of the trace at every time: Sigma and the density matrix."""

import numpy as np

from hyblens.core.sampling.tally import STARVATION_BINS, STARVATION_BINS_PER_OCTAVE, STARVATION_LOWEST_OCTAVE
from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.lowlevel.lanes import LANES, conjugate, load, store
from hyblens.fast.lowlevel.linalg import Scalar, lane_count, overlap
from hyblens.fast.measures.estimators import add_green
from hyblens.fast.walker.configuration import time_before, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import COMMUTATOR, PLAIN, Walker
from hyblens.fast.weights.trace import sides_at


@kernel
def add_equation_of_motion(walker: Walker, factor: Scalar) -> None:
    """G, and the same with [c, H_loc] for c, which equals (h + Sigma) G.

    The commutator turns t into -dt / dtau_i. A derivative vanishes wherever t does at all times, so this
    misses no diagram. [c, H_int] alone would.
    """
    for operator in (PLAIN, COMMUTATOR):
        add_green(walker, walker.observables.motion[operator], factor, operator)


@kernel
def add_density(walker: Walker, z: Scalar) -> None:
    """rho = the average over tau of |ket><bra| / <bra|ket>, from one random time in each interval."""
    vertices = walker.configuration.vertices
    density = walker.observables.density
    share = uniform(walker)
    for position in range(walker.configuration.head.count + 1):
        start, block = time_before(vertices, position), walker.local.blocks[vertices[position].block]
        duration = vertices[position].tau - start
        if block.dimension == 1:
            density[block.basis_start] += z * duration
            continue
        ket, bra = walker.scratch.ket, walker.scratch.bra
        sides_at(walker, position, start + share * duration, ket, bra)
        factor, lanes = z * duration / overlap(bra, ket, block.dimension), lane_count(block.dimension)
        for lane in range(lanes):
            scaled = factor * conjugate(load(bra, LANES * lane))
            for row in range(block.dimension):
                entry = block.basis_start + LANES * (row * lanes + lane)
                store(density, entry, load(density, entry) + ket[row] * scaled)


@kernel
def add_starvation(walker: Walker, z: Scalar, cut_weight: float) -> None:
    """A histogram of sum |C_ij| / |det F|, weighted by sum |C_ij| / W, for cuts within one block of Delta."""
    worm, block_of = walker.configuration.worm, walker.bath.block_of
    across = block_of[worm[CREATOR].flavor] != block_of[worm[ANNIHILATOR].flavor]
    if cut_weight == 0 or (walker.configuration.head.has_worm and across):
        return
    position = STARVATION_BINS_PER_OCTAVE * (np.log2(cut_weight / abs(z)) - STARVATION_LOWEST_OCTAVE)
    walker.observables.starvation[int(min(max(position, 0), STARVATION_BINS - 1))] += cut_weight


@kernel
def observe(walker: Walker, z: Scalar, factor: Scalar, cut_weight: float) -> None:
    """Call it right after `measure`, with what that returned."""
    sums = walker.observables.head
    sums.z, sums.absolute_z, sums.visits = sums.z + z.real, sums.absolute_z + abs(z), sums.visits + 1
    add_starvation(walker, z, cut_weight)
    if walker.measurement.wants_sigma:
        add_equation_of_motion(walker, factor)
    if z != 0:
        add_density(walker, z)


@kernel
def observe_open(walker: Walker) -> None:
    """An open configuration is a term of rho[bra, ket]."""
    head, layout = walker.configuration.head, walker.measurement
    entry = layout.density_row_start[head.bra] + layout.density_column[head.ket]
    walker.observables.open_density[entry] += head.sign / walker.tuning.open_eta
    walker.observables.head.open_visits += 1
