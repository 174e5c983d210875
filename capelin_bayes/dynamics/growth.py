"""Growth in length, on a grid of length classes."""

import numpy as np


def grow(numbers: np.ndarray, edges: np.ndarray, increment: float) -> np.ndarray:
    """Move fish (..., length), spread evenly in each class, up by `increment` cm. The last class is open."""
    below = np.clip((edges[None, :] - edges[:-1, None] - increment) / np.diff(edges)[:, None], 0, 1)
    below[:, 0], below[:, -1] = 0, 1
    return numbers @ np.diff(below, axis=1)
