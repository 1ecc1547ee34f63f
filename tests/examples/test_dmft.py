"""The Bethe-lattice example."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from hyblens import n

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "bethe_dmft.py"))


@pytest.mark.extended
@pytest.mark.parametrize(("u", "is_metal"), [(2.0, True), (3.5, False)])
def test_the_loop_finds_the_phase_and_is_self_consistent(u, is_metal):
    *_, last = EXAMPLE["dmft"](u, iterations=6 if is_metal else 9, steps=1_400_000 if is_metal else 700_000)
    green, error = last.g_iw.value[:8, 0, 0], last.g_iw.error[:8, 0, 0]
    assert error.max() < 0.03
    assert (green[0].imag < green[1].imag) == is_metal
    assert (green[0].imag < -1.5) if is_metal else (green[0].imag > -0.1)
    # The bath carries the noise of the iteration before.
    lattice = last.model.bath.delta_iw(last.omega[:8])[:, 0, 0] / EXAMPLE["HOPPING"] ** 2
    assert (np.abs(green - lattice) < 4.5 * np.sqrt(2) * error).all()
    double = last.expectation(n("up") * n("dn"))
    assert double.error < 0.002
    assert (double.value > 0.06) == is_metal
