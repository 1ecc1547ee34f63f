"""The rarer measurements, which can afford both sides of the trace at every time.

A new one needs a sum in `Observables`, and a kernel that `observe` calls. A batch gets each sum under its
name here, and `hyblens.core.results` declares what follows from it.
"""

from typing import NamedTuple

import numpy as np

from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.tally import STARVATION_BINS, STARVATION_BINS_PER_OCTAVE, STARVATION_LOWEST_OCTAVE
from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.lowlevel.lanes import LANES, conjugate, load, store
from hyblens.fast.lowlevel.linalg import Scalar, lane_count, overlap
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, record
from hyblens.fast.measures.estimators import add_green
from hyblens.fast.walker.configuration import time_before
from hyblens.fast.walker.draws import uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR, Tables
from hyblens.fast.walker.state import COMMUTATOR, PLAIN, Walker
from hyblens.fast.weights.sign import configuration_sign
from hyblens.fast.weights.tempering import tempering_weight
from hyblens.fast.weights.trace import sides_at


class Observables(NamedTuple):
    """Sums over the observations. Divided by `observed_z`, a sum of z times a quantity is its average."""

    totals: Record  # the sums that are single numbers
    improved: np.ndarray  # [(PLAIN, COMMUTATOR), pair, bin, moment]
    density: np.ndarray  # laid out like the eigenvectors in LocalTables.matrices
    open_density: np.ndarray  # laid out by DensityLayout
    starvation: np.ndarray


def empty_observables(tables: Tables, grid: Grid, density_entries: int) -> Observables:
    dtype, last = tables.local.matrices.dtype, tables.local.blocks[-1]
    density_size = int(last["basis_start"]) + int(last["dimension"]) * tables.local.excitations.shape[1]
    return Observables(
        totals=record(observed_z=float, observed_absolute_z=float),
        improved=aligned_zeros((2, len(grid.pairs), grid.n_bins, MOMENTS), dtype),
        density=aligned_zeros(density_size, dtype),
        open_density=aligned_zeros(density_entries, dtype),
        starvation=aligned_zeros(STARVATION_BINS),
    )


@kernel
def add_improved_estimator(walker: Walker, factor: Scalar) -> None:
    """Record G, and the same with [c, H_loc] for c, which equals (h + Sigma) G.

    The commutator turns t into -dt / dtau_i. A derivative vanishes wherever t does at all times, so this
    misses no diagram. [c, H_int] alone would.
    """
    for operator in (PLAIN, COMMUTATOR):
        add_green(walker, walker.observables.improved[operator], factor, operator)


@kernel
def add_density(walker: Walker, z: Scalar) -> None:
    """Record rho, the average over tau of |ket><bra| / <bra|ket>, from one random time in each interval."""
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
    """Record sum |C_ij| / |det F| with the weight sum |C_ij| / W, for cuts within one block of Delta."""
    worms, block_of = walker.configuration.worms, walker.bath.block_of
    across = block_of[worms.operators[0, CREATOR].flavor] != block_of[worms.operators[0, ANNIHILATOR].flavor]
    if cut_weight == 0 or (worms.head.count and across):
        return
    position = STARVATION_BINS_PER_OCTAVE * (np.log2(cut_weight / abs(z)) - STARVATION_LOWEST_OCTAVE)
    walker.observables.starvation[int(min(max(position, 0), STARVATION_BINS - 1))] += cut_weight


@kernel
def observe(walker: Walker, z: Scalar, factor: Scalar, cut_weight: float) -> None:
    """Make all these measurements, right after `measure` and with what it returned.

    z is the configuration's share of the partition function, with its sign.
    """
    totals = walker.observables.totals
    totals.observed_z += z.real
    totals.observed_absolute_z += abs(z)
    add_starvation(walker, z, cut_weight)
    if walker.measurement.wants_sigma:
        add_improved_estimator(walker, factor)
    if z != 0:
        add_density(walker, z)


@kernel
def observe_open(walker: Walker) -> None:
    """Record an open configuration, which is a term of rho[bra, ket]."""
    head, layout = walker.configuration.head, walker.measurement
    entry = layout.density_row_start[head.bra] + layout.density_column[head.ket]
    weight = walker.schedule.open_eta * tempering_weight(walker)
    walker.observables.open_density[entry] += configuration_sign(walker) / weight
