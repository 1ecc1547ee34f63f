"""A configuration as plain arrays, and the test that stored ones must pass: the kernels check no index.

The names are part of the result file's format.
"""

from itertools import product

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR, RESAMPLING
from hyblens.fast.walker.state import VERTEX, WORM, Walker
from hyblens.fast.walker.worm_sectors import UNSAMPLED

VERTEX_COLUMNS = ("tau", "creates", "flavor", "slot")


def take_snapshot(walker: Walker) -> Snapshot:
    vertices = walker.configuration.vertices[: walker.configuration.head["count"]]
    snapshot = {name: vertices[name].copy() for name in VERTEX_COLUMNS}
    for block, creates in product(np.flatnonzero(walker.compression.used), range(2)):
        own = (walker.bath.block_of[vertices["flavor"]] == block) & (vertices["creates"] == creates)
        own &= vertices["slot"] > WORM
        snapshot["slot"][own] = np.arange(own.sum())  # any order serves, since the block is sorted anew
    snapshot |= {name: np.array(walker.configuration.head[name]) for name in ("ket", "bra")}
    snapshot["slots"] = np.array(walker.lines.tau.shape[2])
    return snapshot


def stored_vertices(snapshot: Snapshot) -> np.ndarray:
    vertices = np.zeros(len(snapshot["tau"]), VERTEX)
    for name in VERTEX_COLUMNS:
        vertices[name] = snapshot[name]
    return vertices


def _has_operators_in_order(vertices: np.ndarray, n_flavors: int) -> bool:
    return bool(
        (np.diff(vertices["tau"], prepend=0.0, append=1.0) > 0).all()
        and np.isin(vertices["flavor"], range(n_flavors)).all()
        and np.isin(vertices["creates"], (ANNIHILATOR, CREATOR)).all()
    )


def _has_sampled_states(ket: int, bra: int, walker: Walker) -> bool:
    layout, charges = walker.measurement, walker.measurement.charges_of
    if not 0 <= min(ket, bra) <= max(ket, bra) < len(charges):
        return False
    entry = layout.density_row_start[bra] + layout.density_column[ket]
    return bool(ket == bra or (charges[ket] == charges[bra] and layout.open_weights[entry] > 0))


def _has_sampled_worms(free: np.ndarray, walker: Walker) -> bool:
    """Tell whether the vertices without a line form one worm that the chain can have, or two."""
    ends = sorted(zip(free["slot"].tolist(), free["creates"].tolist(), strict=True))
    one, second = ([(slot, ANNIHILATOR), (slot, CREATOR)] for slot in (WORM, WORM - 1))
    if walker.measurement.estimator == RESAMPLING or ends not in (one, second + one):
        return False
    a, b = free["flavor"][:2]
    return ends != one or walker.sectors.of_one_worm[a, b] != UNSAMPLED


def _fills_its_slots(lined: np.ndarray) -> bool:
    """Tell whether the vertices of one block of Delta number the rows and the columns of a square matrix."""
    rows, columns = (sorted(lined["slot"][lined["creates"] == kind]) for kind in (ANNIHILATOR, CREATOR))
    return rows == columns == list(range(len(rows)))


def is_well_formed(snapshot: Snapshot, walker: Walker) -> bool:
    """Tell whether a snapshot is one that this walker could be in."""
    vertices = stored_vertices(snapshot)
    ket, bra, block_of = int(snapshot["ket"]), int(snapshot["bra"]), walker.bath.block_of
    free, lined = vertices[vertices["slot"] <= WORM], vertices[vertices["slot"] > WORM]
    return bool(
        _has_operators_in_order(vertices, len(block_of))
        and _has_sampled_states(ket, bra, walker)
        and (not len(free) or (ket == bra and _has_sampled_worms(free, walker)))
        and all(_fills_its_slots(lined[block_of[lined["flavor"]] == block]) for block in set(block_of))
    )
