"""Single chains of the fast solver, and their configurations as the reference solver sees them."""

from dataclasses import replace

import numpy as np

from hyblens import fast, reference
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import ROTATE, WORM
from hyblens.reference.trace import local_product, log_boson_factor

IDLE = ROTATE  # as an entry of a table of local moves, it does nothing
RARE_MOVES = (
    "two_pair_moves_per_sweep",
    "cluster_shifts_per_sweep",
    "permutations_per_measurement",
    "interval_moves_per_sweep",
    "exchange_moves_per_sweep",
    "centred_updates_per_window",
    "cluster_shifts_per_centred_update",
)


def fast_chain(model, seed=5, **options):
    local, settings = LocalSpace(model), Settings(**options)
    setup = fast.Setup(model, local, Grid.for_model(model, local, settings), settings)
    return fast.Chain(setup, np.random.Generator(np.random.SFC64(seed)))


def warm_chain(model, seed=5, **options):
    chain = fast_chain(model, seed, **options)
    chain.warm_up(lambda: False)
    return chain


def with_parameters(monkeypatch, **changes):
    monkeypatch.setattr(fast.Setup, "parameters", replace(fast.Setup.parameters, **changes))


def compress_always(monkeypatch):
    """Compress the bath matrices at any order, where it gains nothing."""
    with_parameters(monkeypatch, fewest_compressed_lines=0, least_compression_gain=0)


def worm_count(walker):
    return int(walker.configuration.worms.head["count"])


def vertices_of(walker):
    return walker.configuration.vertices[: walker.configuration.head["count"]].copy()


def as_reference(vertices, model):
    """The fermionic ones among the vertices of a walker or a snapshot."""
    columns = (np.asarray(vertices[name]).tolist() for name in ("tau", "creates", "flavor", "slot"))
    return reference.Configuration(
        reference.Vertex(model.beta * tau, bool(creates), flavor, slot <= WORM)
        for tau, creates, flavor, slot in zip(*columns, strict=True)
        if flavor < len(model.flavors)
    )


def reference_trace(walker, model, local):
    """<bra| ... |ket>, its log_scale with the bosons' factor, and the largest entry of the product."""
    ket, bra = (int(walker.configuration.head[side]) for side in ("ket", "bra"))
    x = as_reference(vertices_of(walker), model)
    product, log_scale = local_product(local, x, model.beta, local.block_of[ket])
    left, right = (local.eigenvectors[local.block_of[state]][local.index_of[state]] for state in (bra, ket))
    flavors = np.arange(len(model.flavors))
    added = np.vstack([(2 * x.creates - 1)[:, None] * (x.flavor[:, None] == flavors), ket >> flavors & 1])
    added[-1] -= bra >> flavors & 1  # an open configuration jumps back at tau = beta
    log_scale += log_boson_factor(model, np.append(x.tau, model.beta), added)
    return left @ product @ right.conj(), log_scale, np.abs(product).max()


def reference_log_determinant(walker, model):
    """ln |det F| of the lines, in the fast solver's units."""
    lines = reference.Configuration(
        x for x in as_reference(vertices_of(walker), model).vertices if not x.worm
    )
    return np.linalg.slogdet(model.beta**2 * reference.bath_matrix(model.bath, lines)).logabsdet


def reference_eta(walker):
    """For up to two worms that are not bound to each other, from the vertices alone."""
    vertices, sectors = vertices_of(walker), walker.sectors
    pairs = [vertices[vertices["slot"] == WORM - row] for row in range(2)]
    pairs = [pair[np.argsort(pair["creates"])] for pair in pairs if len(pair)]
    if not pairs:
        return 1.0
    flavors = tuple(pair["flavor"][kind] for pair in pairs for kind in (CREATOR, ANNIHILATOR))
    sector = (sectors.of_one_worm if len(pairs) == 1 else sectors.of_two_worms)[flavors]
    length = pairs[0]["tau"][ANNIHILATOR] - pairs[0]["tau"][CREATOR]
    return sectors.eta[sector, int(np.floor(length * LENGTH_BINS))]


def reference_weight(walker, model, local):
    trace, log_scale, _ = reference_trace(walker, model, local)
    return abs(trace) * np.exp(log_scale + reference_log_determinant(walker, model)) * reference_eta(walker)
