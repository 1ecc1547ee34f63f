"""The kernels advance NumPy's generator in place."""

import gc

import numba
import numpy as np

from hyblens.fast.lowlevel.randomness import next_uniform, shared_state


@numba.njit
def draw(state, out):
    for index in range(len(out)):
        out[index] = next_uniform(state)
    return out


def test_the_numbers_and_the_state_are_those_of_numpy():
    ours, numpys = (np.random.Generator(np.random.SFC64(5)) for _ in range(2))
    state, start = shared_state(ours), ours.bit_generator.state
    expected = numpys.random(1000)
    np.testing.assert_array_equal(draw(state, np.empty(1000)), expected)
    assert ours.random() == numpys.random()
    ours.bit_generator.state = start
    np.testing.assert_array_equal(draw(state, np.empty(1000)), expected)


def test_the_state_outlives_its_generator():
    state = shared_state(np.random.Generator(np.random.SFC64(5)))
    gc.collect()
    others = [np.random.SFC64(seed) for seed in range(100)]
    np.testing.assert_array_equal(draw(state, np.empty(10)), np.random.Generator(others[5]).random(10))
