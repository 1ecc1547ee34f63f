"""A model, frozen into the read-only arrays that the kernels use. Times are in units of beta."""

from typing import NamedTuple

import numpy as np

from hyblens.core.baths.bath import Bath
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.hilbert.coherences import coherences
from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.hilbert.local import LARGEST_EXACT_TABLE, NO_BLOCK, LocalSpace
from hyblens.core.hilbert.multiplets import Multiplets, lowest_occupations
from hyblens.core.models.charges import possible_components
from hyblens.core.models.model import Model
from hyblens.core.models.spins import spin_flip
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import ESTIMATORS, Settings
from hyblens.core.validation import TOLERANCE, InputError
from hyblens.fast.lowlevel.lanes import HALF_LANES, LANES
from hyblens.fast.lowlevel.memory import aligned_zeros, padded, padded_copy
from hyblens.fast.lowlevel.series import TERMS
from hyblens.fast.walker.symmetries import block_images, candidate_transformations, exchanging_blocks

RECONNECTION, WORM_SAMPLING, RESAMPLING = (
    ESTIMATORS.index(e) for e in ("reconnection", "worm", "resampling")
)
ANNIHILATOR, CREATOR = 0, 1  # the values of `creates`
DEGREE = TERMS - 1
DECAY_PER_INTERVAL = 0.1  # a polynomial of DEGREE then follows exp(-E tau) to 1e-12
MATRIX_MARGIN = HALF_LANES * LANES  # zeros after the last matrix, since a narrow product reads beyond it
MAX_MATRIX_BYTES = 4 << 30
MOST_MULTIPLETS = 4
OWN_CAPACITY = NO_FLIP = -1
BY_LINE, BY_WORM = 0, 1  # what joins two flavors; a flag `worm` serves as this index
ACTION = np.dtype([("target", np.int32), ("start", np.int32)], align=True)
BLOCK = np.dtype([("floor", float), ("dimension", np.int32), ("basis_start", np.int32)], align=True)


class LocalTables(NamedTuple):
    """A matrix lies in `matrices` as one row for each incoming state, padded to whole lanes."""

    blocks: np.ndarray  # BLOCK: its lowest energy, and where its eigenvectors start in `matrices`
    actions: np.ndarray  # [block, creates, flavor] ACTION: the block reached, and where the matrix starts
    excitations: np.ndarray  # [block, eigenstate]: energy above the block's floor
    matrices: np.ndarray
    rounded: np.ndarray  # if not empty, it holds the operators instead; see `weights.large_blocks`
    states: np.ndarray  # [block, index]: occupation state
    block_of: np.ndarray  # [occupation state]
    index_of: np.ndarray
    occupations: np.ndarray  # [block, flavor]: in its lowest state
    multiplet_of: np.ndarray  # [block]: one of the lowest multiplets, or else MOST_MULTIPLETS
    atom_odds: np.ndarray  # [occupation state]: running sums of the odds to propose it at order 0
    is_diagonal: bool  # every block is one state: the segment picture
    is_narrow: bool  # none has more than HALF_LANES


class BathTables(NamedTuple):
    block_of: np.ndarray  # [flavor]: block of Delta
    function_of: np.ndarray  # [creator's flavor, annihilator's flavor]; equal functions are stored once
    polynomials: np.ndarray  # [function, interval of -1 < tau < 1, power of the position within it]
    scale: np.ndarray  # [block]: largest |Delta|
    width: np.ndarray  # [block]: number of flavors


class BosonTables(NamedTuple):
    """D is a sum of modes, each with one vector g of couplings. The arrays are padded to whole lanes."""

    modes: int
    energies: np.ndarray  # [mode]: w
    signs: np.ndarray  # [mode]: -1 for one that repels, as the fit of a table may have
    echoes: np.ndarray  # [mode]: 1 / (1 - exp(-w)), the sum over the periodic images of a jump
    displacements: np.ndarray  # [block of H_loc, mode]: g n / w
    couplings: np.ndarray  # [class of flavors, mode]: sign times g, in the model's units


class PauliTables(NamedTuple):
    capacity: np.ndarray  # [block]: how far its running count can span
    suspicious_below: np.ndarray  # [block]: a determinant ratio this small is put to the exact test
    level_residues: np.ndarray
    continuum_residues: np.ndarray


class MoveTables(NamedTuple):
    partners: np.ndarray  # [(BY_LINE, BY_WORM), flavor, i]: the flavors that can be joined to this one
    partner_count: np.ndarray  # [(BY_LINE, BY_WORM), flavor]
    transformations: np.ndarray  # TRANSFORMATION: those that do not mirror come first
    permutations: np.ndarray  # [transformation, flavor]
    images: np.ndarray  # [transformation, block of H_loc]: the block that it becomes, or NO_BLOCK
    exchanges: np.ndarray  # [transformation, block of H_loc]: whether it swaps the block's own states
    exchanging: np.ndarray  # the transformations that do so in any block
    keeps_bath: np.ndarray  # [transformation]: whether it only renames lines, and leaves each as it is
    spin_flip: int  # the transformation that swaps spins which the model treats alike, or NO_FLIP
    without_mirror: int  # the number of transformations that do not mirror
    has_hopping: bool  # in H_loc


class MeasurementTables(NamedTuple):
    beta: float
    estimator: int
    capacity: int  # for the split into critical and non-critical parts, or OWN_CAPACITY
    pair_index: np.ndarray
    wants_sigma: bool
    charges_of: np.ndarray  # [occupation state]: equal for those that the density matrix can join
    density_row_start: np.ndarray
    density_column: np.ndarray
    open_weights: (
        np.ndarray
    )  # [entry of the density matrix]: for its open configurations, or 0 if it has none


class Tables(NamedTuple):
    local: LocalTables
    bath: BathTables
    bosons: BosonTables
    pauli: PauliTables
    moves: MoveTables
    measurement: MeasurementTables


def _atom_odds(local: LocalSpace, multiplets: Multiplets, beta: float) -> np.ndarray:
    """Give each of the lowest multiplets the odds 1, shared among its states as <s|exp(-beta H_loc)|s>."""
    odds = np.zeros(len(local.block_of))
    for energy, blocks in zip(multiplets.energies[:MOST_MULTIPLETS], multiplets.blocks, strict=False):
        states = np.concatenate([local.states[block] for block in blocks])
        for block in blocks:
            boltzmann = np.exp(-beta * (local.energies[block] - energy))
            odds[local.states[block]] = abs(local.eigenvectors[block]) ** 2 @ boltzmann
        odds[states] /= odds[states].sum()
    return odds.cumsum()


def put_matrix(table: np.ndarray, start: int, matrix: np.ndarray) -> int:
    """Write a matrix [outgoing, incoming] into a table from `start` on, and return where it ends."""
    outgoing, incoming = matrix.shape
    end = start + incoming * padded(outgoing)
    table[start:end].reshape(incoming, -1)[:, :outgoing] = matrix.T
    return end


def put_creator(
    tables: LocalTables, start: int, source: int, target: int, flavor: int, matrix: np.ndarray
) -> int:
    """Write the creator from one block to another, and its adjoint. Returns where they end."""
    actions, is_rounded = tables.actions, len(tables.rounded) > 0
    actions[source, CREATOR, flavor] = target, start
    end = put_matrix(tables.rounded if is_rounded else tables.matrices, start, matrix)
    actions[target, ANNIHILATOR, flavor] = source, start if is_rounded else end
    return end if is_rounded else put_matrix(tables.matrices, end, matrix.conj().T)


def _matrix_tables(local: LocalSpace, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """Make room for the eigenvectors and the operators. Returns `matrices` and `rounded`."""
    dimensions, single = local.dimensions, np.float32 if dtype is float else np.complex64
    sizes = np.where(local.target == NO_BLOCK, 0, dimensions * padded(dimensions[local.target])).sum(
        axis=(1, 2)
    )
    of_bases, row = int(dimensions @ padded(dimensions)), padded(dimensions.max())
    if sizes.sum() <= LARGEST_EXACT_TABLE:
        return aligned_zeros(of_bases + sizes.sum() + MATRIX_MARGIN, dtype), aligned_zeros(0, single)
    if (needed := sizes[CREATOR] * np.dtype(single).itemsize) > MAX_MATRIX_BYTES:
        raise InputError(
            f"local: H_loc has an invariant block of {dimensions.max()} states, whose operators need "
            f"{needed / 2**30:.0f} GiB; the fast solver's limit is {MAX_MATRIX_BYTES >> 30} GiB"
        )
    return aligned_zeros(of_bases + MATRIX_MARGIN, dtype), aligned_zeros(sizes[CREATOR] + row, single)


def _local_tables(local: LocalSpace, multiplets: Multiplets, beta: float, dtype: type) -> LocalTables:
    dimensions, (matrices, rounded) = local.dimensions, _matrix_tables(local, dtype)
    blocks, actions = (
        np.zeros(len(dimensions), BLOCK),
        np.zeros((len(dimensions), 2, local.n_flavors), ACTION),
    )
    blocks["floor"], blocks["dimension"] = [beta * energies[0] for energies in local.energies], dimensions
    actions["target"], excitations = NO_BLOCK, aligned_zeros((len(blocks), padded(dimensions.max())))
    states, start = np.zeros(excitations.shape, np.int64), 0
    for block, energies in enumerate(local.energies):
        excitations[block, : len(energies)] = beta * (energies - energies[0])
        states[block, : len(energies)] = local.states[block]
        blocks["basis_start"][block], start = start, put_matrix(matrices, start, local.eigenvectors[block])
    where = np.array(local.block_of), np.array(local.index_of)
    largest = int(dimensions.max())
    shortcuts = largest == 1, largest <= HALF_LANES
    atom = np.minimum(multiplets.of_block, MOST_MULTIPLETS), _atom_odds(local, multiplets, beta)
    arrays = blocks, actions, excitations, matrices, rounded, states, *where, lowest_occupations(local)
    tables, start = LocalTables(*arrays, *atom, *shortcuts), 0 if len(rounded) else start
    for block, flavor in np.argwhere(local.target[CREATOR].T != NO_BLOCK).tolist():
        target = local.target[CREATOR, flavor, block]
        start = put_creator(tables, start, block, target, flavor, local.matrix(True, flavor, block))
    return tables


def _bath_tables(bath: Bath, dtype: type) -> BathTables:
    """Fit beta^2 Delta(tau) piecewise at Chebyshev points. The intervals respect those of a table."""
    unit = int(np.lcm.reduce([1, *(len(table.values) - 1 for table in bath.tables)]))
    analytic = len(bath.parts) > len(bath.tables)
    needed = max(16, bath.beta * bath.largest_energy / DECAY_PER_INTERVAL) if analytic else 1
    intervals = unit * int(np.ceil(needed / unit))
    nodes = (1 - np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))) / 2
    tau = (np.arange(intervals)[:, None] + nodes) * bath.beta / intervals
    pieces = np.array_split(tau, 1 + intervals // 512)  # bounds the memory that bands need
    values = bath.beta**2 * np.concatenate([bath.delta_tau(piece)[..., bath.links] for piece in pieces])
    values = values if dtype is complex else values.real
    functions, function_of = [np.zeros(tau.shape, dtype)], np.zeros(bath.links.shape, np.int32)
    for (a, b), function in zip(np.argwhere(bath.links), np.moveaxis(values, -1, 0), strict=True):
        twins = [index for index, known in enumerate(functions) if np.array_equal(known, function)]
        function_of[a, b] = twins[0] if twins else len(functions)
        functions += [] if twins else [function]
    fits = np.linalg.solve(np.vander(nodes, increasing=True), np.reshape(functions, (-1, DEGREE + 1)).T).T
    fits = fits.reshape(len(functions), intervals, DEGREE + 1)
    block_of = np.zeros(bath.n_flavors, np.int32)
    for index, block in enumerate(bath.blocks):
        block_of[block] = index
    largest = np.abs(functions).max(axis=(1, 2))[function_of]
    scale = np.array([largest[block].max() or 1.0 for block in bath.blocks])
    polynomials = np.ascontiguousarray(np.concatenate([-fits, fits], axis=1))
    return BathTables(block_of, function_of, polynomials, scale, np.array([len(b) for b in bath.blocks]))


def _boson_tables(model: Model, local: LocalSpace) -> BosonTables:
    """Split each matrix of weights into modes g_a g_b. A coupled charge is a mere number on each block."""
    retarded = model.retarded
    weights, vectors = np.linalg.eigh(retarded.weights)
    energy, vector = np.nonzero(np.abs(weights) > TOLERANCE * np.abs(weights).max(axis=1, keepdims=True))
    signs, energies = np.sign(weights[energy, vector]), retarded.energies[energy]
    g = vectors[energy, :, vector].T * np.sqrt(np.abs(weights[energy, vector]))
    displacements = lowest_occupations(local) @ g / energies if retarded else g
    classes = np.unique(retarded.class_of, return_index=True)[1][: len(g) * bool(retarded)]
    echoes = -1 / np.expm1(-model.beta * energies)
    arrays = model.beta * energies, signs, echoes, displacements, signs * g[classes]
    return BosonTables(len(signs), *map(padded_copy, arrays))


def _pauli_tables(bath: Bath) -> PauliTables:
    rule = PauliRule(bath)
    continuous = rule.continuum_residues.any(axis=0)
    # Round-off is far below both bounds. The test for one flavor is cheap, so it can be asked more often.
    bounds = [0.0 if continuous[np.ix_(b, b)].all() else 1e-2 if len(b) == 1 else 1e-6 for b in bath.blocks]
    residues = rule.level_residues, rule.continuum_residues
    return PauliTables(rule.capacity, np.array(bounds), *residues)


def partner_tables(by_line: np.ndarray, by_worm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `partners` and `partner_count`, from two matrices [a, b] of the flavors that can be joined."""
    joinable = np.array([by_line, by_worm])
    return np.argsort(~joinable, axis=-1, kind="stable").astype(np.int32), joinable.sum(axis=-1)


def worm_components(model: Model, settings: Settings) -> np.ndarray:
    """Tell for each [a, b] whether the chain of G has such a worm."""
    # A long worm of a flavor without a bath is best reached through off-diagonal ones, measured or not.
    if not (settings.diagonal and model.bath.links.diagonal().all()):
        return possible_components(model)
    in_block = np.array([np.isin(range(len(model.flavors)), block) for block in model.bath.blocks])
    return in_block.T @ in_block


def _move_tables(model: Model, local: LocalSpace, settings: Settings, bath: BathTables) -> MoveTables:
    same_block = bath.block_of[:, None] == bath.block_of
    transformations, permutations = candidate_transformations(model.flavors, same_block)
    images = block_images(local, transformations, permutations)
    keeps_delta = [(bath.function_of[np.ix_(p, p)] == bath.function_of).all() for p in permutations]
    only_permutes = ~transformations["holes"] & ~transformations["mirrors"]
    keeps_bath = keeps_delta & only_permutes
    exchanges = exchanging_blocks(local, permutations, images) & only_permutes[:, None]
    without_mirror = int(np.count_nonzero(~transformations["mirrors"]))
    flips = np.flatnonzero(keeps_bath & (permutations == spin_flip(model)).all(axis=1))
    has_hopping = bool(np.triu(model.h, 1).any())
    return MoveTables(
        *partner_tables(same_block, worm_components(model, settings)),
        transformations,
        permutations,
        images,
        exchanges,
        np.flatnonzero(exchanges.any(axis=1)),
        keeps_bath,
        int(flips[0]) if len(flips) else NO_FLIP,
        without_mirror,
        has_hopping,
    )


def build_tables(
    model: Model,
    local: LocalSpace,
    grid: Grid,
    settings: Settings,
    density: DensityLayout,
    multiplets: Multiplets,
) -> Tables:
    dtype = float if model.is_real else complex
    bath = _bath_tables(model.bath, dtype)
    is_open, _, sizes = coherences(model, density)
    measurement = MeasurementTables(
        beta=model.beta,
        estimator=ESTIMATORS.index(settings.estimator),
        capacity=OWN_CAPACITY if settings.capacity is None else settings.capacity,
        pair_index=grid.pair_index(len(model.flavors)),
        wants_sigma=bool(len(grid.pairs) == possible_components(model).sum()),
        charges_of=density.sector,
        density_row_start=density.row_start,
        density_column=density.column,
        open_weights=is_open / sizes,
    )
    moves = _move_tables(model, local, settings, bath)
    return Tables(
        _local_tables(local, multiplets, model.beta, dtype),
        bath,
        _boson_tables(model, local),
        _pauli_tables(model.bath),
        moves,
        measurement,
    )
