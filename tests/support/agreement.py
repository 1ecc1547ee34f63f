"""Compare a sampled value with an exact one, in units of its error bar."""

import numpy as np

SIGMAS = 4.5
LOOSEST = 0.2  # from 1 / SIGMAS on, a result of zero would agree with anything


def distances(estimate, exact):
    """Where nothing was sampled the error is zero, and the exact value must be zero too."""
    difference = np.abs(estimate.value - exact)
    return np.where(
        difference < 1e-9 * np.abs(exact).max(), 0.0, difference / np.maximum(estimate.error, 1e-300)
    )


def assert_agrees(estimate, exact, precision):
    """`precision` bounds the largest error bar, over the largest value, so that noise cannot pass."""
    if precision > LOOSEST:
        raise ValueError(f"precision: {precision} is above {LOOSEST}, and would let a result of zero pass")
    assert np.max(estimate.error) < precision * np.abs(exact).max()
    assert distances(estimate, exact).max() < SIGMAS


def warns(result, code):
    return any(warning.code == code for warning in result.warnings)
