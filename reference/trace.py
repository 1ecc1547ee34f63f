"""2. The local trace: the impurity's share of a configuration's weight.

Weights span hundreds of decades, so each is returned as a number of modest size and a log_scale,
which stand for number * exp(log_scale).
"""

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.model import Model

from .configuration import Configuration


def closed_walks(local: LocalSpace, configuration: Configuration) -> np.ndarray:
    """Return the blocks of H_loc to which the operators lead back. Only these add to the trace."""
    starts = blocks = np.arange(len(local.states))
    for vertex in configuration.vertices:
        blocks = local.target[int(vertex.creates), vertex.flavor, blocks]
        starts, blocks = starts[blocks != NO_BLOCK], blocks[blocks != NO_BLOCK]
    return starts[starts == blocks]


def local_product(
    local: LocalSpace, configuration: Configuration, beta: float, block: int
) -> tuple[np.ndarray, float]:
    """Multiply out exp(-(beta - tau_n) H) O_n ... O_2 exp(-(tau_2 - tau_1) H) O_1 exp(-tau_1 H) on one block.

    H is H_loc, counted from its ground state, and the basis is that of its eigenstates.
    """
    product, log_scale, now = np.eye(local.dimensions[block]), 0.0, 0.0
    for vertex in [*configuration.vertices, None]:
        until = beta if vertex is None else vertex.tau
        energies = local.energies[block]
        product = np.exp(-(until - now) * (energies - energies[0]))[:, None] * product
        log_scale -= (until - now) * energies[0]
        if vertex is not None:
            product = local.matrix(vertex.creates, vertex.flavor, block) @ product
            block, now = local.target[int(vertex.creates), vertex.flavor, block], until
        if 0 < (size := np.abs(product).max()) < 1e-50:
            product, log_scale = product / size, log_scale + np.log(size)
    return product, log_scale


def local_trace(local: LocalSpace, configuration: Configuration, beta: float) -> tuple[complex, float]:
    """Compute t = Tr[exp(-beta H_loc) T prod_i c(tau_i) c+(tau'_i)], and its log_scale."""
    products = [
        local_product(local, configuration, beta, block) for block in closed_walks(local, configuration)
    ]
    traces = [(trace, scale) for product, scale in products if (trace := product.trace()) != 0]
    if not traces:
        return 0.0, 0.0
    log_scale = max(scale for _, scale in traces)
    total = sum(trace * np.exp(scale - log_scale) for trace, scale in traces)
    return configuration.time_ordering_sign() * total, log_scale


def log_boson_factor(model: Model, tau: np.ndarray, added: np.ndarray) -> float:
    """Compute sum_{i<j} s_i s_j K(|tau_i - tau_j|), the logarithm of what is left of the bosons.

    They are integrated out: `LocalSpace` holds their static part, and K'' = D gives the rest.
    added[i, flavor] is the change of the occupations at tau_i, so s_i = 1 for a creator and else -1.
    """
    if not model.retarded:
        return 0.0
    kernel = model.retarded.kernel(np.abs(tau[:, None] - tau))
    return float(np.einsum("ia,ijab,jb", added, kernel, added)) / 2
