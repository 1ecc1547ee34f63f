"""The statistics of the loop, on a noisy map whose fixed point is 0."""

import numpy as np
import pytest

from hyblens.lattice.fixed_point import FixedPoint

MODES = np.eye(6) + 0.25 * np.random.default_rng(0).normal(size=(6, 6))


def iterated(function, start, count, noise, seed):
    random, x, rows = np.random.default_rng(seed), start, []
    for index in range(count):
        size = noise / 1.05**index
        y = function(x) + size * MODES @ (0.7 ** np.arange(1, 7) * random.normal(size=6))
        rows.append((x, y, size))
        point = FixedPoint(*map(np.array, zip(*rows, strict=True)))
        jump = point.next_shares() @ point.outputs - y
        x = x + point.damping * (y - x) if point.damping else y + jump * 0.2 / max(np.linalg.norm(jump), 0.2)
    return point


def linear(rate):
    return (MODES @ np.diag([rate, rate / 2, -0.4, 0.1, 0, 0]) @ np.linalg.inv(MODES)).dot


@pytest.mark.parametrize("rate", [0.85, *(pytest.param(x, marks=pytest.mark.extended) for x in (0.3, -3))])
def test_the_errors_include_the_feedback(rate):
    points = [iterated(linear(rate), 0.4 * MODES[:, 0], 24, 0.003, seed) for seed in range(40)]
    slow = [point.replicas @ point.outputs @ np.linalg.inv(MODES)[0] for point in points]
    values, errors = np.transpose([(x[0], point.error(x)) for x, point in zip(slow, points, strict=True)])
    assert 0.4 < np.mean((values / errors) ** 2) < 2
    best = 0.003 * 0.7 / np.linalg.norm(1.05 ** np.arange(24)) / (1 - rate)
    assert np.median(errors) < 2.5 * best
    assert sum(point.is_settled for point in points) > 35
    assert not any(point.last_rest_elsewhere for point in points)


def test_a_loop_that_keeps_moving_has_not_settled():
    assert not iterated(lambda x: x + 0.003, np.zeros(6), 30, 0.001, 0).is_settled


def test_an_unstable_solution_is_left():
    point = iterated(lambda x: np.tanh(1.5 * x) * np.eye(6)[0], 0.01 * np.ones(6), 30, 0.001, 0)
    assert (point.replicas @ point.outputs)[0, 0] == pytest.approx(0.85856, abs=0.002)


def test_a_stay_at_another_solution_is_noticed():
    outputs = 0.01 * np.random.default_rng(0).normal(size=(31, 2)) + (np.arange(31) > 8)[:, None]
    assert FixedPoint(outputs[:-1], outputs[1:], np.full(30, 0.014)).last_rest_elsewhere == 8
