"""The rarer measurements, which can afford both sides of the trace at every time.

A new one needs a sum in `Observables`, and a kernel that `observe` calls. A batch gets each sum under its
name here, and `hyblens.core.results` declares what follows from it.
"""

from typing import NamedTuple

import numpy as np

from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.tally import STARVATION_BINS, STARVATION_BINS_PER_OCTAVE, STARVATION_LOWEST_OCTAVE
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, conjugate, load, store
from hyblens.fast.lowlevel.linalg import Scalar, dot, lane_count, overlap
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, record
from hyblens.fast.measures.estimators import add_green
from hyblens.fast.walker.configuration import time_before
from hyblens.fast.walker.draws import uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR, Tables
from hyblens.fast.walker.state import BRA, COMMUTATOR, NEAR, PLAIN, Walker
from hyblens.fast.weights.bosons import fill_fields
from hyblens.fast.weights.eta import density_entry, open_eta_of
from hyblens.fast.weights.sign import configuration_sign
from hyblens.fast.weights.tempering import tempering_weight
from hyblens.fast.weights.trace import sides_at, update_partial_products


class Observables(NamedTuple):
    """Sums over the observations. Divided by `observed_z`, a sum of z times a quantity is its average."""

    totals: Record  # the sums that are single numbers
    improved: np.ndarray  # [(PLAIN, COMMUTATOR), pair, bin, moment]
    # Row 0 of the next two is rho, and row 1 + c is rho times the bosons' field on the class c.
    density: np.ndarray  # laid out like the eigenvectors in LocalTables.matrices
    open_density: np.ndarray  # laid out by DensityLayout
    field_squares: np.ndarray  # [class, class]
    block_times: np.ndarray  # [block of H_loc]; see `add_block_times`
    starvation: np.ndarray


def empty_observables(tables: Tables, grid: Grid, density_entries: int) -> Observables:
    dtype, last = tables.local.matrices.dtype, tables.local.blocks[-1]
    density_size = int(last["basis_start"]) + int(last["dimension"]) * tables.local.excitations.shape[1]
    classes = len(tables.bosons.couplings)
    return Observables(
        totals=record(observed_z=float, observed_absolute_z=float, observed_open=float),
        improved=aligned_zeros((2, len(grid.pairs), grid.n_bins, MOMENTS), dtype),
        density=aligned_zeros((1 + classes, density_size), dtype),
        open_density=aligned_zeros((1 + classes, density_entries), dtype),
        field_squares=aligned_zeros((classes, classes)),
        block_times=aligned_zeros(len(tables.local.blocks)),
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
def add_block_times(walker: Walker, weight: float) -> None:
    """Record the time that the impurity spends in each block of H_loc, which needs no trace.

    Every measurement adds its share, and every observation takes its own off again. So the sum has the mean
    zero, and holds just what the measurements know better than the density matrix does.
    """
    now = 0.0
    for vertex in walker.configuration.vertices[: walker.configuration.head.count + 1]:
        walker.observables.block_times[vertex.block] += weight * (vertex.tau - now)
        now = vertex.tau


@kernel
def _fields_at(walker: Walker, position: int, tau: float, weight: float) -> None:
    """Fill `scratch.fields` at a time before vertices[position], and record their products."""
    fields, squares = walker.scratch.fields, walker.observables.field_squares
    fields[0] = 1.0
    if walker.bosons.modes:
        update_partial_products(walker, position, walker.configuration.head.count - position)
        fill_fields(walker, position, tau, fields[1:])
    for row in range(len(squares)):
        for column in range(len(squares)):
            squares[row, column] += weight * fields[1 + row] * fields[1 + column]


@inlined
def _add_projector(walker: Walker, block: Record, weight: Scalar, density: np.ndarray) -> None:
    """Add weight |ket><bra| / <bra|ket>, for the two vectors in scratch space."""
    ket, bra, lanes = walker.scratch.ket, walker.scratch.bra, lane_count(block.dimension)
    factor = weight / overlap(bra, ket, block.dimension)
    for row in range(block.dimension):
        scaled, start = factor * ket[row], block.basis_start + LANES * row * lanes
        for column in range(0, block.dimension, LANES):
            store(
                density, start + column, load(density, start + column) + scaled * conjugate(load(bra, column))
            )


@kernel
def add_density(walker: Walker, z: Scalar) -> None:
    """Record rho, the average over tau of |ket><bra| / <bra|ket>, from one random time in each interval."""
    vertices, fields, share = walker.configuration.vertices, walker.scratch.fields, uniform(walker)
    for position in range(walker.configuration.head.count + 1):
        start, block = time_before(vertices, position), walker.local.blocks[vertices[position].block]
        duration = vertices[position].tau - start
        _fields_at(walker, position, start + share * duration, z.real * duration)
        if block.dimension > 1:
            sides_at(walker, position, start + share * duration, walker.scratch.ket, walker.scratch.bra)
        for row in range(len(fields)):
            density, weight = walker.observables.density[row], z * duration * fields[row]
            if block.dimension > 1:
                _add_projector(walker, block, weight, density)
            else:
                density[block.basis_start] += weight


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
        add_block_times(walker, -z.real)


@kernel
def observe_open(walker: Walker, share: float) -> None:
    """Record an open configuration, which is a term of rho[bra, ket], as that `share` of an observation."""
    head, bosons, fields = walker.configuration.head, walker.bosons, walker.scratch.fields
    eta = open_eta_of(walker, head.ket, head.bra) * tempering_weight(walker)
    weight = share * configuration_sign(walker) / eta
    _fields_at(walker, 0, 0.0, 0.0)
    for row in range(len(bosons.couplings)):  # a field that jumps at tau = 0 counts with its mean there
        fields[1 + row] -= dot(bosons.couplings[row], walker.trace.jumps[BRA, 0, NEAR], bosons.modes)
    walker.observables.totals.observed_open += share
    for row in range(len(fields)):
        walker.observables.open_density[row, density_entry(walker, head.ket, head.bra)] += (
            weight * fields[row]
        )
