"""The comparison that all Monte Carlo tests rest on must be able to fail."""

import numpy as np
import pytest
from agreement import LOOSEST, assert_agrees

from hyblens import Estimate


@pytest.mark.parametrize("error", [0.01, 0.19, 0.3])
def test_zero_never_agrees_with_one(error):
    with pytest.raises(AssertionError):
        assert_agrees(Estimate(np.zeros(1), np.full(1, error)), np.ones(1), precision=LOOSEST)


def test_a_looser_precision_is_refused():
    with pytest.raises(ValueError, match="precision"):
        assert_agrees(Estimate(np.ones(1), np.full(1, 0.01)), np.ones(1), precision=0.25)
