"""How long the set-up and the warm-up will take, from the sizes alone and before either has begun."""

import numpy as np

from hyblens.fast.tuning.parameters import Parameters

# Rough seconds on one core. They decide nothing but whether a user is told to expect a wait.
SET_UP_PER_CUBED_DIMENSION, PRODUCT_PER_ENTRY, PLAIN_STEP, STEP_PER_LINE = 4e-9, 4e-10, 4e-7, 1e-8
RISING_ROUNDS = 8


def preparation_seconds(dimensions: np.ndarray, order: float, blocks_of_delta: int, is_real: bool) -> float:
    """Estimate that time roughly, for blocks of H_loc of these dimensions."""
    parameters, cubes = Parameters(), float((dimensions.astype(float) ** 3).sum())
    step = PLAIN_STEP + PRODUCT_PER_ENTRY * cubes / dimensions.sum() + STEP_PER_LINE * order / blocks_of_delta
    steps = (RISING_ROUNDS + parameters.settling_rounds) * parameters.steps_per_line * order
    return (SET_UP_PER_CUBED_DIMENSION * cubes + steps * step) * (1 if is_real else 2)
