"""What the bosons do to H_loc at zero frequency."""

import numpy as np

from hyblens.core.models.model import Model, TwoBodyTerm, density_repulsion

NOTED_MISFIT = 1e-6  # of a table, as a share of its largest value

Terms = tuple[np.ndarray, tuple[TwoBodyTerm, ...]]


def static_terms(model: Model) -> Terms:
    """Return 1/2 sum_ab D_ab(i nu = 0) n_a n_b, as a one-body matrix and two-body terms.

    Since n_a n_a = n_a, the level of a gains D_aa / 2, and U_ab gains D_ab.
    """
    static = model.retarded.static
    pairs = np.argwhere(np.triu(static, 1)).tolist()
    return np.diag(static.diagonal() / 2), tuple(
        TwoBodyTerm(float(static[a, b]), a, b, b, a) for a, b in pairs
    )


def screened_terms(model: Model) -> Terms:
    """Return h and the two-body terms of the statically screened H_loc, which includes `static_terms`."""
    if not model.retarded:
        return model.h, model.two_body
    shift, added = static_terms(model)
    return model.h + shift, model.two_body + added


def _span(values: np.ndarray) -> str:
    low, high = (f"{round(float(x), 10) + 0.0:.4g}" for x in (values.min(), values.max()))
    return low if low == high else f"{low} .. {high}"


def screening_notes(model: Model) -> list[str]:
    """Tell what the bare U and the levels become at zero frequency, and how well each table is fitted."""
    retarded = model.retarded
    if not retarded:
        return []
    effects, pairs = [], np.triu(retarded.static, 1) != 0
    if pairs.any():
        bare = density_repulsion(model)[pairs]
        screened = bare + retarded.static[pairs]
        effects.append(f"screen U_ab from {_span(bare)} to {_span(screened)}")
    effects.append(f"shift the levels by {_span(retarded.static.diagonal() / 2)}")
    notes = [
        f"h and the interaction are taken as bare: at zero frequency the bosons {', and '.join(effects)}"
    ]
    for i, modes in enumerate(retarded.part_modes):
        if modes.limit is not None:
            limit = _span(modes.limit[np.isfinite(modes.limit)])
            notes.append(f"boson[{i}]: U(i nu) tends to {limit}, and only its difference from that is added")
        if modes.misfit > NOTED_MISFIT:
            count = f"{len(modes.energies)} mode{'s' * (len(modes.energies) > 1)}"
            notes.append(f"boson[{i}]: the table is fitted by {count}, to {modes.misfit:.0e} of its size")
    return notes
