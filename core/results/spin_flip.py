"""Is a model exactly the same with its spins exchanged? Then G_up - G_dn is pure noise."""

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.models.operators import two_body_operator
from hyblens.core.validation import TOLERANCE

TIMES = 33


def _keeps(flip: np.ndarray, matrices: np.ndarray) -> bool:
    change = matrices[..., flip[:, None], flip] - matrices
    return bool(np.abs(change).max() <= TOLERANCE * np.abs(matrices).max())


def _keeps_interaction(flip: np.ndarray, model: Model) -> bool:
    new = [model.flavors[a] for a in flip]
    flipped = two_body_operator(
        (value, new[a], new[b], new[c], new[d]) for value, a, b, c, d in model.two_body
    )
    scale = max((abs(term.value) for term in model.two_body), default=0.0)
    return all(abs(value) <= TOLERANCE * scale for value in (flipped - model.interaction).terms.values())


def spin_flip(model: Model) -> np.ndarray | None:
    """[a]: the partner of each flavor, for spin as the fast index or the slow one. None if neither holds."""
    size = len(model.flavors)
    if size % 2:
        return None
    delta = model.bath.delta_tau(np.linspace(0, model.beta, TIMES))
    matrices = [model.h, delta, *(table.values for table in model.bath.tables)]
    for flip in (np.arange(size) ^ 1, np.roll(np.arange(size), size // 2)):
        if all(_keeps(flip, x) for x in matrices) and _keeps_interaction(flip, model):
            return flip
    return None
