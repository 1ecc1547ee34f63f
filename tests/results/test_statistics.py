"""Error bars from batches."""

import numpy as np
import pytest

from hyblens.core.statistics import deviations, from_deviations, jackknife, pooled_with_neighbours


def estimate_with_scatter(scatter):
    noise = np.random.default_rng(1).normal(size=(16, 1))
    return jackknife(np.divide, 1 + noise * scatter, np.ones(16))


def test_a_dip_of_the_scatter_is_filled_in_the_replicas_too():
    own = estimate_with_scatter(np.where(np.arange(21) == 10, 0.1, 1.0))
    pooled = pooled_with_neighbours(own, 3)
    assert pooled.error == pytest.approx(np.full(21, own.error[0]))
    assert np.array_equal(pooled.value, own.value)
    replicas = np.array([pooled.without(batch) for batch in range(16)])
    assert from_deviations(pooled.value, deviations(replicas)).error == pytest.approx(pooled.error)


@pytest.mark.parametrize("scatter", [np.geomspace(1, 1e-6, 21), np.eye(21)[10] + 0.1, np.zeros(21)])
def test_a_steep_decay_and_a_peak_keep_their_errors(scatter):
    own = estimate_with_scatter(scatter)
    assert pooled_with_neighbours(own, 3).error == pytest.approx(own.error)


def test_pooled_errors_of_skewed_samples_hold_better():
    """Each point gets some ten events of random size. Too few make both its value and its error too small."""
    random = np.random.default_rng(2)
    own = jackknife(np.divide, random.gamma(10 / 32, 3.2, size=(32, 20_000)), np.ones(32))
    distances = [np.abs(x.value - 1) / x.error for x in (own, pooled_with_neighbours(own, 10))]
    assert np.mean(distances[0] > 4) > 0.005
    assert np.mean(distances[1] > 4) < 0.0005
    assert 0.7 < np.mean(distances[1] ** 2) < 1.1
