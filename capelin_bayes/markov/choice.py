"""Drawing states."""

import numpy as np


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(...): a state drawn in proportion to weights (..., state)."""
    running = weights.cumsum(axis=-1)
    return (running[..., :-1] <= rng.random(running.shape[:-1])[..., None] * running[..., -1:]).sum(axis=-1)
