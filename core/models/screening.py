"""What the bosons do to H_loc at zero frequency."""

import numpy as np

from hyblens.core.models.model import Model, TwoBodyTerm


def screened_terms(model: Model) -> tuple[np.ndarray, tuple[TwoBodyTerm, ...]]:
    """Return h and the two-body terms of H_loc + 1/2 sum_ab D_ab(i nu = 0) n_a n_b.

    Since n_a n_a = n_a, the level of a gains D_aa / 2, and U_ab gains D_ab.
    """
    if not model.retarded:
        return model.h, model.two_body
    static = model.retarded.static
    pairs = np.argwhere(np.triu(static, 1)).tolist()
    added = (TwoBodyTerm(float(static[a, b]), a, b, b, a) for a, b in pairs)
    return model.h + np.diag(static.diagonal() / 2), (*model.two_body, *added)
