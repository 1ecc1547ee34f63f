"""Random numbers without a call: NumPy's SFC64 generator, advanced in its own memory.

The numbers are those that NumPy would give, and its `state` stays right for a checkpoint.
"""

import ctypes

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined

WORDS = 4  # of the state: three that are mixed, and a counter


def shared_state(random: np.random.Generator) -> np.ndarray:
    """Return a view of the generator's state. A generator of another kind only seeds one of this kind."""
    bits = random.bit_generator
    if not isinstance(bits, np.random.SFC64):
        bits = np.random.SFC64(random.integers(1 << 63, size=WORDS))
    memory = (ctypes.c_uint64 * WORDS).from_address(bits.ctypes.state_address)
    memory.owner = bits  # type: ignore[attr-defined]  # it must live as long as the view
    return np.asarray(memory)


@inlined
def next_uniform(state: np.ndarray) -> float:
    """Make one step of Doty-Humphrey's SFC64, and return the top 53 bits as a number in [0, 1)."""
    first, second, third, counter = state[0], state[1], state[2], state[3]
    output = first + second + counter
    state[0] = second ^ (second >> np.uint64(11))
    state[1] = third + (third << np.uint64(3))
    state[2] = ((third << np.uint64(24)) | (third >> np.uint64(40))) + output
    state[3] = counter + np.uint64(1)
    return np.int64(output >> np.uint64(11)) * 2.0**-53
